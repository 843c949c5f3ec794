"""Find `userchk` in a Fortran source, and the place of its first executable statement."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from nekboost.errors import NekboostError
from nekboost.nek.usr_source import (
    Conditional,
    Include,
    Node,
    Source,
    Statement,
    flatten,
    is_comment,
)

CALL = "      call nekboost_step"
# Where #if blocks mix declarations and actions, the first action depends on the macros defined.
_GUARDED_CALL = ["#ifndef NEKBOOST_STEP_CALLED", "#define NEKBOOST_STEP_CALLED", CALL, "#endif"]

_NAME = r"[a-z_][\w$]*"
_HEADER = re.compile(r"(recursive)?subroutineuserchk(\(.*)?")
_END = re.compile(rf"end(subroutine({_NAME})?)?")
_CALL = re.compile(r"(if\(.*\))?callnekboost_step(\(\))?")
_INTERFACE = re.compile(rf"(abstract)?interface({_NAME}(\(.*\))?)?")
_ASSIGNMENT = re.compile(rf"{_NAME}(\(\)|%{_NAME})*=")
_STATEMENT_FUNCTION = re.compile(rf"({_NAME})\((?:{_NAME}(?:,{_NAME})*)?\)=")
_ACTION = re.compile(
    r"allocate\(|assign|associate\(|backspace|block$|call|close\(|contains$|continue|deallocate\("
    r"|do(?!uble(precision|complex))|end($|subroutine|file)|(error)?stop|flush|forall\(|goto|if\("
    rf"|inquire\(|nullify\(|open\(|pause|print|read|return|rewind|select|where\(|write\(|{_NAME}:\w"
)
_DECLARER = re.compile(
    r"(integer|real|logical|complex|character|byte|double(precision|complex)|dimension|common)"
    r"(\*\d+|\*?\(\))?"
)
_COMPILER_DIRECTIVE = re.compile(r"([c*]|\s*!)(\$|(dir|dec|gcc)\$)", re.I)
_DECLARING_DIRECTIVE = re.compile(
    r"threadprivate|declare|routine|attributes|\$\s+(use|include|integer|real|logical|external)\b",
    re.I,
)

# The content of an included file, or None if it is not at hand, as with Nek5000's own.
Opener = Callable[[Source, Include], Source | None]


@dataclass
class Userchk:
    """One definition of the routine; `#if` branches may hold several."""

    source: Source
    line: int
    body: list[Node]


def find_userchk(source: Source) -> list[Userchk]:
    return list(_definitions(source, source.nodes, []))


def step_calls(nodes: list[Node]) -> list[Statement]:
    """The statements that call `nekboost_step`."""
    return [n for n in flatten(nodes) if isinstance(n, Statement) and _CALL.fullmatch(n.text)]


def first_actions(userchk: Userchk, open_include: Opener) -> list[Node]:
    """Each node that, for some choice of macros, opens the executable part of the routine."""
    actions = _Classifier(open_include).first_actions(userchk.source, userchk.body)
    if not actions:
        raise NekboostError(f"{userchk.source.where(userchk.line)}: userchk has no `end`. Add it.")
    return actions


def call_insertions(source: Source, actions: list[Node]) -> list[tuple[int, list[str]]]:
    """The lines to insert so that `nekboost_step` runs once, before any of `actions`."""
    for action in actions:
        if isinstance(action, Statement) and not action.starts_line:
            raise NekboostError(
                f"{source.where(action.line)}: the first executable statement of userchk follows "
                "a ';'. Move it to a line of its own and run `nekboost init` again."
            )
    call = [CALL] if len(actions) == 1 else _GUARDED_CALL
    return [(_above_its_comments(source.lines, action.line), call) for action in actions]


def _definitions(source: Source, nodes: list[Node], after: list[Node]) -> Iterator[Userchk]:
    nodes = _without_interfaces(nodes)
    for index, node in enumerate(nodes):
        if isinstance(node, Conditional):
            for branch in node.branches:
                yield from _definitions(source, branch, nodes[index + 1 :] + after)
        elif isinstance(node, Statement) and _HEADER.fullmatch(node.text):
            body = []
            for member in nodes[index + 1 :] + after:
                body.append(member)
                if isinstance(member, Statement) and _END.fullmatch(member.text):
                    break
            yield Userchk(source, node.line, body)


def _without_interfaces(nodes: list[Node]) -> list[Node]:
    """An interface block counts as one declaration: its `subroutine` and `end` are not real."""
    kept, depth = [], 0
    for node in nodes:
        text = node.text if isinstance(node, Statement) else ""
        if _INTERFACE.fullmatch(text):
            depth += 1
        elif depth and text.startswith("endinterface"):
            depth -= 1
        if not depth:
            kept.append(node)
    return kept


def _above_its_comments(lines: list[str], index: int) -> int:
    """Keep a statement together with the directives and the paragraph of comment above it."""
    top = attached = index
    while top and lines[top - 1].strip() and is_comment(lines[top - 1]):
        top -= 1
        if _COMPILER_DIRECTIVE.match(lines[top]):
            if _DECLARING_DIRECTIVE.search(lines[top]):
                return attached
            attached = top
    # Comments that directly follow the declarations are often declarations switched off.
    return top if top and not lines[top - 1].strip() else attached


def _without_arguments(text: str) -> str:
    """`a(i,f(j))%b=1` becomes `a()%b=1`."""
    kept, depth = [], 0
    for character in text:
        depth -= character == ")"
        if depth <= 0:
            kept.append(character)
        depth += character == "("
    return "".join(kept)


class _Classifier:
    """Tells declarations from actions. What it does not know (a macro, say) counts as a
    declaration, since a call placed too late still compiles and one placed too early does not."""

    def __init__(self, open_include: Opener) -> None:
        self._open_include = open_include
        self._arrays: set[str] = set()
        self._declarations = 0
        self._including: list[Source] = []

    def first_actions(self, source: Source, nodes: list[Node]) -> list[Node]:
        actions: list[Node] = []
        # The first #if block of nothing but actions since the last declaration, with the number
        # of actions before it: one call above that block serves all that follows.
        leader: tuple[Conditional, int] | None = None
        for node in _without_interfaces(nodes):
            declarations = self._declarations
            if isinstance(node, Conditional):
                inner = [a for branch in node.branches for a in self.first_actions(source, branch)]
                if self._declarations > declarations:
                    leader = None
                elif inner and not leader:
                    leader = (node, len(actions))
                actions += inner
            elif self._is_action(source, node):
                return [*actions[: leader[1]], leader[0]] if leader else [*actions, node]
            elif self._declarations > declarations:
                leader = None
        return actions

    def _is_action(self, source: Source, node: Statement | Include) -> bool:
        if isinstance(node, Include):
            return self._includes_only_actions(source, node)
        outline = _without_arguments(node.text)
        if _ASSIGNMENT.match(outline):
            # `f(x) = ...` defines a statement function unless f is an array.
            function = _STATEMENT_FUNCTION.match(node.text)
            if not function or function[1] in self._arrays:
                return True
        elif _ACTION.match(outline):
            return True
        elif declarer := _DECLARER.match(outline):
            attributes, _, names = outline[declarer.end() :].rpartition("::")
            shaped = "" if "dimension" in attributes else r"\("
            self._arrays.update(re.findall(f"({_NAME}){shaped}", names))
        self._declarations += bool(outline)
        return False

    def _includes_only_actions(self, source: Source, include: Include) -> bool:
        included = self._open_include(source, include)
        if included is None or included in self._including:
            self._declarations += 1
            return False
        declarations = self._declarations
        self._including.append(included)
        actions = self.first_actions(included, included.nodes)
        self._including.pop()
        if actions and self._declarations > declarations and _returns(included):
            raise NekboostError(
                f"{included.where(actions[0].line)}: the executable part of userchk starts in "
                f"this included file, which may return early. Add the line `{CALL.strip()}` above "
                "this one and run `nekboost init` again."
            )
        return bool(actions) and self._declarations == declarations


def _returns(source: Source) -> bool:
    statements = (node for node in flatten(source.nodes) if isinstance(node, Statement))
    return any(re.search(r"(^|\))(return$|goto)", statement.text) for statement in statements)
