"""Split preprocessed fixed-form Fortran into statements, without changing a byte of it."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.text import decode, wide_encoding

_LINE = re.compile(r"[^\r\n]*(?:\r*\n|\r)|[^\r\n]+")
_DIRECTIVE = re.compile(r"#\s*(\w*)\s*(.*)", re.S)
_TAB_FORM = re.compile(r"[ \d]{0,5}\t([1-9]?)(.*)")
_INCLUDE = re.compile(r"""\s*include\s*['"]([^'"]+)['"]""", re.I)
_TEXT_COLUMNS = 66  # columns 7 to 72; the compiler drops the rest


@dataclass
class Statement:
    """`text` is in lower case, without label, blanks, comments and the content of strings."""

    line: int
    text: str
    starts_line: bool = True


@dataclass
class Include:
    """An `#include` if `preprocessed`, else Fortran's `include`."""

    line: int
    name: str
    preprocessed: bool


@dataclass
class Conditional:
    """An `#if` block: the content of each branch that can be compiled."""

    line: int
    branches: list[list["Node"]] = field(default_factory=list)


Node = Statement | Include | Conditional


class Source:
    """A Fortran file. `lines` keep their endings, one character per byte; they count from 0."""

    def __init__(self, path: Path, data: bytes) -> None:
        if wide_encoding(data) or b"\0" in data:
            raise NekboostError(
                f"{path} is {wide_encoding(data) or 'binary'}, which Fortran compilers cannot "
                "read. Save it as UTF-8 or ASCII text and run `nekboost init` again."
            )
        self.path = path
        self.data = data
        self._mark = codecs.BOM_UTF8 if data.startswith(codecs.BOM_UTF8) else b""
        self.lines: list[str] = _LINE.findall(data[len(self._mark) :].decode("latin-1"))
        self.nodes = _Parser(self).parse()

    def where(self, line: int) -> str:
        return f"{self.path}, line {line + 1}"

    def with_insertions(self, insertions: list[tuple[int, list[str]]]) -> bytes:
        """The file with new lines before the given ones, ended like their neighbours."""
        lines = self.lines.copy()
        for index, new in sorted(insertions, key=lambda insertion: insertion[0])[::-1]:
            endings = (_ending(line) for line in reversed(self.lines[: index + 1]))
            ending = next(filter(None, endings), "\n")
            if index and not _ending(lines[index - 1]):
                lines[index - 1] += ending
            lines[index:index] = [line + ending for line in new]
        return self._mark + "".join(lines).encode("latin-1")


def is_comment(line: str) -> bool:
    """Whether the compiler ignores this line. A `!` in column 6 marks a continuation."""
    text = line.lstrip(" \t\f\r\n\x1a")
    return not text or line[0] in "cC*dD" or (text[0] == "!" and not line.startswith("     !"))


def flatten(nodes: list[Node]) -> Iterator[Statement | Include]:
    """Statements and includes in the order of the file, through all branches."""
    for node in nodes:
        if isinstance(node, Conditional):
            for branch in node.branches:
                yield from flatten(branch)
        else:
            yield node


def _ending(line: str) -> str:
    return line[len(line.rstrip("\r\n")) :]


class _Parser:
    def __init__(self, source: Source) -> None:
        self._source = source
        self._nodes: list[Node] = []
        self._open: list[tuple[Conditional, list[Node]]] = []  # each with the list around it
        self._statement = Statement(0, "")
        self._quote = ""

    def parse(self) -> list[Node]:
        for index, line in self._uncommented_lines():
            if directive := _DIRECTIVE.match(line):
                self._directive(index, directive[1], directive[2].strip())
            elif not is_comment(line):
                self._code(index, line)
        if self._open:
            raise NekboostError(
                f"{self._source.where(self._open[-1][0].line)}: this #if has no #endif. Add it."
            )
        return self._nodes

    def _uncommented_lines(self) -> Iterator[tuple[int, str]]:
        """The lines without /* */ comments and without the continuations of directives."""
        in_comment = in_directive = False
        for index, line in enumerate(self._source.lines):
            line = line.rstrip("\r\n")
            if in_directive:
                in_directive = line.rstrip().endswith("\\")
                continue
            if not in_comment and line.lstrip().startswith("/*"):
                in_comment, line = True, line.lstrip()[2:]
            if in_comment:
                _, closed, line = line.partition("*/")
                in_comment = not closed
            in_directive = line.startswith("#") and line.rstrip().endswith("\\")
            yield index, line

    def _directive(self, index: int, word: str, argument: str) -> None:
        if word == "include":
            name = re.match(r'["<]([^">]*)', argument)
            self._add_include(index, name[1] if name else argument, preprocessed=True)
            return
        if word in ("if", "ifdef", "ifndef"):
            self._nodes.append(conditional := Conditional(index))
            self._open.append((conditional, self._nodes))
        elif word not in ("elif", "else", "endif"):
            return
        elif not self._open:
            raise NekboostError(f"{self._source.where(index)}: #{word} has no #if. Correct it.")
        if word == "endif":
            self._nodes = self._open.pop()[1]
            return
        self._nodes = []
        if word == "else" or not re.match(r"0\s*($|/\*|!)", argument):  # `#if 0` is a comment
            self._open[-1][0].branches.append(self._nodes)

    def _add_include(self, index: int, name: str, preprocessed: bool) -> None:
        self._nodes.append(Include(index, decode(name.encode("latin-1")), preprocessed))

    def _code(self, index: int, line: str) -> None:
        if include := _INCLUDE.match(line):
            self._add_include(index, include[1], preprocessed=False)
            return
        if tabbed := _TAB_FORM.match(line):
            continued, text = bool(tabbed[1]), tabbed[2]
        else:
            continued, text = line[5:6] not in ("", " ", "0"), line[6:]
        if not continued:
            self._quote = ""
            self._begin(Statement(index, ""))
        for character in text[:_TEXT_COLUMNS]:
            if self._quote:
                self._quote = "" if character == self._quote else self._quote
            elif character in "'\"":
                self._quote = character
            elif character == "!":
                break
            elif character == ";":
                self._begin(Statement(index, "", starts_line=False))
            elif not character.isspace() and character != "&":
                self._statement.text += character.lower()

    def _begin(self, statement: Statement) -> None:
        self._statement = statement
        self._nodes.append(statement)
