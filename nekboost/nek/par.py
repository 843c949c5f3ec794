"""Find and read a case's `.par` file."""

import re
from collections.abc import Iterator
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.text import decode, plain_lines, split_lines

_OUR_SECTION = "_nekboost"
_QUOTED = re.compile(r""""([^"]*)"|'([^']*)'""")


def read_par(path: Path | str) -> dict[str, dict[str, str]]:
    """The sections of a `.par` file, with section names and keys in lower case.

    As in Nek5000: `#` and `;` start a comment except within a quoted value, a backslash joins
    two lines, a repeated section continues the earlier one, and the last of a repeated key wins.
    (`configparser` differs on indented keys, quotes and comments without a space before them.)
    """
    sections: dict[str, dict[str, str]] = {}
    section = ""
    stray: NekboostError | None = None
    for number, line in _logical_lines(Path(path)):
        key, equals, value = (part.strip() for part in line.partition("="))
        if line.startswith("["):
            section = line[1:].partition("]")[0].strip().lower()
            sections.setdefault(section, {})
            stray = None
        elif key and equals:
            if section != _OUR_SECTION and value[:1] in ("'", '"'):
                value += value[0]  # Nek5000 does not miss a closing quote
            sections.setdefault(section, {})[key.lower()] = _unquoted(value)
            stray = None
        else:
            stray = NekboostError(
                f"{path}, line {number}: {line[:60]!r} is neither '[SECTION]' nor 'key = value'. "
                "Correct it, or start it with '#' to make it a comment."
            )
            # Nek5000 skips such a line unless it is the last. Skipping one of ours would
            # silently drop a setting.
            if section == _OUR_SECTION:
                break
    if stray:
        raise stray
    return sections


def find_par(directory: Path | str) -> Path | None:
    """The `.par` of the case that SESSION.NAME names, else the only one in the folder.

    Several candidates are an error only if the choice could change nekboost's settings.
    """
    directory = Path(directory)
    candidates = case_files(directory, ".par")
    if name := session_name(directory):
        if (named := directory / f"{name}.par").is_file():
            return named
        if (directory / f"{name}.rea").is_file():
            return None
    if len(candidates) == 1:
        return candidates[0]
    if ours := [path.name for path in candidates if _has_our_section(path)]:
        raise NekboostError(
            f"{directory} holds several .par files ({', '.join(p.name for p in candidates)}), "
            f"with [_NEKBOOST] settings in {', '.join(ours)}. Write the name of the case on the "
            "first line of SESSION.NAME, and its folder on the second."
        )
    return None


def case_files(directory: Path, suffix: str) -> list[Path]:
    """The files with this suffix, without the hidden ones that editors and macOS leave."""
    found = directory.glob(f"*{suffix}")
    return sorted(path for path in found if path.is_file() and not path.name.startswith("."))


def session_name(directory: Path) -> str | None:
    """The case that SESSION.NAME names, if the folder has that file."""
    path = directory / "SESSION.NAME"
    if not path.is_file():
        return None
    lines = [line.strip() for line in split_lines(decode(path.read_bytes())) if line.strip()]
    # The longer layout opens with the number of sessions, and for several a line of T or F.
    if len(lines) > 2 and lines[0].isdigit():
        lines = lines[2:] if lines[1].upper() in ("T", "F") and len(lines) > 3 else lines[1:]
    return lines[0].strip("'\"") if lines and "\0" not in lines[0] else None


def _logical_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Each line that is not blank or a comment, with the number it starts on."""
    try:
        lines = plain_lines(path.read_bytes())
    except OSError as error:
        raise NekboostError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    joined, first = "", 1
    for number, line in enumerate([*lines, ""], start=1):
        if "\0" in line:
            raise NekboostError(
                f"{path}, line {number}: binary data. A .par file is text: save it as UTF-8."
            )
        joined += line.rstrip()
        if joined.endswith("\\"):
            joined = joined[:-1]
            continue
        joined = joined.strip()
        if joined and joined[0] not in "#;":
            yield first, joined
        joined, first = "", number + 1


def _unquoted(value: str) -> str:
    if quoted := _QUOTED.match(value):
        return quoted[1] or quoted[2] or ""
    return re.split("[#;]", value, maxsplit=1)[0].strip()


def _has_our_section(path: Path) -> bool:
    # Not read_par: a fault in a file that the case may not use must not stop the run.
    lines = split_lines(decode(path.read_bytes()))
    return any(re.match(rf"\s*\[\s*{_OUR_SECTION}\s*(\]|$)", line, re.I) for line in lines)
