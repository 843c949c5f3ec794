"""A scratch copy of a case with other parameters, in which the solver can start afresh."""

import os
import re
import shutil
from collections.abc import Mapping
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.par import find_par, session_name

_PAR_SECTIONS = {"viscosity": "VELOCITY", "conductivity": "TEMPERATURE"}
#: Counted from 0: the parameters of a .rea follow four lines of titles.
_REA_LINES = {"viscosity": 5, "conductivity": 11}
_FIELD_FILE = re.compile(r"\.(f\d{5}|fld\d*)$")
#: Smaller files are copied, since the solver may write to them.
_LARGE = 2**24


def copy_case(source: Path, target: Path, changes: Mapping[str, float]) -> None:
    """Raises NekboostError if the case has no file that holds those parameters."""
    name, par = session_name(source), find_par(source)
    inputs = par or source / f"{name}.rea"
    if not (inputs.is_file() and (par or changes.keys() <= _REA_LINES.keys())):
        raise NekboostError("the working directory has no .par or .rea with that parameter")
    text = inputs.read_bytes()
    mentioned = text + b"".join(path.read_bytes() for path in source.glob("*.usr"))
    for path in source.iterdir():
        is_field = bool(_FIELD_FILE.search(path.name))
        if path.name in (inputs.name, "SESSION.NAME") or not path.exists():
            continue
        if is_field and os.fsencode(path.name) not in mentioned:
            continue
        is_large = not path.is_file() or path.stat().st_size > _LARGE
        if is_large and not (is_field or path.suffix == ".his"):
            (target / path.name).symlink_to(path.absolute())
        else:
            shutil.copy(path, target)
    (target / "SESSION.NAME").write_text(f"{name or inputs.stem}\n./\n")
    (target / inputs.name).write_bytes((_par if par else _rea)(text, changes))


def _par(text: bytes, changes: Mapping[str, float]) -> bytes:
    """The last of a repeated key wins."""
    lines = (f"\n[{_PAR_SECTIONS.get(k, 'GENERAL')}]\n{k} = {v:.17g}" for k, v in changes.items())
    return text + b"\n" + "".join(lines).encode() + b"\n"


def _rea(text: bytes, changes: Mapping[str, float]) -> bytes:
    lines = text.split(b"\n")
    for key, value in changes.items():
        lines[_REA_LINES[key]] = f" {value:.17g}  {key}".encode()
    return b"\n".join(lines)
