"""Add the shim to a case: plan every change first, so that a refusal leaves the case untouched."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from nekboost import resources
from nekboost.errors import NekboostError
from nekboost.nek.file_change import FileChange
from nekboost.nek.par import case_files, session_name
from nekboost.nek.text import decode
from nekboost.nek.usr_hook import (
    CALL,
    Userchk,
    call_insertions,
    find_userchk,
    first_actions,
    step_calls,
)
from nekboost.nek.usr_source import Include, Source, flatten
from nekboost.resources import SHIM_NAME

_INCLUDE_LINE = f'#include "{SHIM_NAME}"'
_NEW_USERCHK = ["c" + "-" * 71, "      subroutine userchk", CALL, "      return", "      end"]
# makenek adds an empty userchk unless a line of the .usr, even a comment, matches this.
_MAKENEK_SEES_USERCHK = re.compile(rb"subroutine.*userchk", re.I)


@dataclass(frozen=True)
class InitPlan:
    """What `nekboost init` would write, and what the user should know."""

    usr: Path
    changes: list[FileChange]
    notes: list[str]

    def apply(self) -> list[Path | None]:
        """Make the changes. Returns the backup of each."""
        for change in self.changes:
            change.check_writable()
        if self.changes and all(change.path != self.usr for change in self.changes):
            os.utime(self.usr)  # makenek recompiles for a newer .usr, not for what it includes
        return [change.apply() for change in self.changes]


def plan_init(location: Path | str) -> InitPlan:
    """Plan for a case folder, or for one `.usr` file in it. Writes nothing."""
    return _Planner(_find_usr(Path(location))).plan()


def _find_usr(location: Path) -> Path:
    if location.is_file() and location.suffix == ".usr":
        return location
    if not location.is_dir():
        problem = "is neither a folder nor a .usr file" if location.exists() else "does not exist"
        raise NekboostError(f"{location} {problem}. Name the folder of a Nek5000 case.")
    candidates = case_files(location, ".usr")
    if not candidates:
        raise NekboostError(
            f"{location.resolve()} holds no .usr file. Name the folder of a Nek5000 case, "
            "or write a new case with `nekboost case`."
        )
    if len(candidates) == 1:
        return candidates[0]
    for name in (_last_built(location), session_name(location)):
        if name and (usr := location / f"{name}.usr") in candidates:
            return usr
    raise NekboostError(
        f"{location.resolve()} holds several .usr files: {', '.join(p.name for p in candidates)}. "
        f"Name the one you build, as in `nekboost init {candidates[0]}`."
    )


def _last_built(folder: Path) -> str | None:
    found = re.search(r"^CASENAME\s*=[ \t]*(\S+)", _text_if_any(folder / "makefile"), re.M)
    return found[1] if found else None


def _text_if_any(path: Path) -> str:
    return decode(path.read_bytes()) if path.is_file() else ""


class _Planner:
    def __init__(self, usr: Path) -> None:
        self._folder = usr.parent
        self._usr = Source(usr, usr.read_bytes())
        self._sources = {usr.resolve(): self._usr}
        self._insertions: dict[Source, list[tuple[int, list[str]]]] = {}
        self._notes: list[str] = []

    def plan(self) -> InitPlan:
        self._open_includes_of(self._usr)
        self._add_include()
        self._add_calls()
        changes = self._shim_change()
        # The .usr comes last: until then, an interrupted run leaves it as it was.
        for source in sorted(self._insertions, key=lambda source: source is self._usr):
            after = source.with_insertions(self._insertions[source])
            changes.append(FileChange(source.path, source.data, after))
        self._notes += [
            f"{change.path} is a link to {change.path.resolve()}. Run `nekboost init` in every "
            "other case that shares this file, and rebuild them."
            for change in changes
            if change.path.is_symlink() and not self._in_case(change.path.resolve())
        ]
        return InitPlan(self._usr.path, changes, self._notes)

    def _shim_change(self) -> list[FileChange]:
        path, shim = self._folder / SHIM_NAME, resources.shim()
        before = path.read_bytes() if path.exists() else None
        return [] if before == shim else [FileChange(path, before, shim)]

    def _add_include(self) -> None:
        present = False
        for source in self._sources.values():
            for node in flatten(source.nodes):
                if not (isinstance(node, Include) and Path(node.name).name == SHIM_NAME):
                    continue
                present = True
                if not node.preprocessed:
                    raise NekboostError(
                        f"{source.where(node.line)}: a plain `include` skips the preprocessor, "
                        "which the shim needs. Delete the line and run `nekboost init` again."
                    )
                if Path(node.name) != Path(SHIM_NAME):
                    self._notes.append(
                        f"{source.where(node.line)} includes {node.name}, which is not kept up to "
                        f"date. Write {_INCLUDE_LINE} to use the copy in the case."
                    )
        if not present:
            # The top is outside every routine and #if, and ahead of the user's macros.
            # An editor's mode line works only as the first line.
            mode_line = bool(self._usr.lines and re.match(r"[cC*!].*-\*-", self._usr.lines[0]))
            self._insertions.setdefault(self._usr, []).append((int(mode_line), [_INCLUDE_LINE]))

    def _add_calls(self) -> None:
        routines = self._userchk_definitions() or self._userchk_compiled_apart()
        inside = [call for routine in routines for call in step_calls(routine.body)]
        for source in self._sources.values():
            for call in step_calls(source.nodes):
                if not any(call is known for known in inside):
                    self._notes.append(
                        f"{source.where(call.line)} already calls nekboost_step, so no call was "
                        "added. Make sure that userchk gets there once per step, on every rank."
                    )
                    return
        for routine in routines:
            self._add_call(routine)
        if not routines:
            self._append_userchk()

    def _add_call(self, routine: Userchk) -> None:
        source = routine.source
        actions = first_actions(routine, self._open_include)
        if calls := step_calls(routine.body):
            if calls[0] not in flatten(actions[:1]) or calls[0].text.startswith("if"):
                self._notes.append(
                    f"{source.where(calls[0].line)}: the call of nekboost_step is left where it "
                    "is. Make sure that userchk gets there once per step, on every rank."
                )
            return
        insertions = call_insertions(source, actions)
        if not self._in_case(source.path):
            raise NekboostError(
                f"userchk is defined in {source.path}, outside the case, where other cases may "
                f"use it. Copy that file into the case, or add the line `{CALL.strip()}` above "
                f"its line {insertions[0][0] + 1}; then run `nekboost init` again."
            )
        self._insertions.setdefault(source, []).extend(insertions)

    def _append_userchk(self) -> None:
        self._insertions.setdefault(self._usr, []).append((len(self._usr.lines), _NEW_USERCHK))
        if _MAKENEK_SEES_USERCHK.search(self._usr.data):
            self._notes.append(
                "No active userchk was found, so one was added. If yours is in a file outside "
                "the case, remove the new one and move its call to the start of yours."
            )

    def _userchk_definitions(self) -> list[Userchk]:
        return [routine for source in self._sources.values() for routine in find_userchk(source)]

    def _userchk_compiled_apart(self) -> list[Userchk]:
        """Definitions in the extra sources that makefile_usr.inc names."""
        if not _MAKENEK_SEES_USERCHK.search(self._usr.data):
            return []
        rules = re.sub("#.*", "", _text_if_any(self._folder / "makefile_usr.inc"))
        for name in re.findall(r"(?:\$\(CASEDIR\)/)?([\w./-]+\.[fF])\b", rules):
            if name != f"{self._usr.path.stem}.f":  # makenek's own copy of the .usr
                self._open(self._folder / name)
        return self._userchk_definitions()

    def _open_includes_of(self, source: Source) -> None:
        for node in flatten(source.nodes):
            if isinstance(node, Include):
                self._open_include(source, node)

    def _open_include(self, source: Source, include: Include) -> Source | None:
        if Path(include.name).name == SHIM_NAME:
            return None
        return self._open(source.path.parent / include.name) or self._open(
            self._folder / include.name
        )

    def _open(self, path: Path) -> Source | None:
        if not path.is_file():
            return None
        key = path.resolve()
        if key not in self._sources:
            self._sources[key] = Source(path, path.read_bytes())
            self._open_includes_of(self._sources[key])
        return self._sources[key]

    def _in_case(self, path: Path) -> bool:
        return path.parent.resolve().is_relative_to(self._folder.resolve())
