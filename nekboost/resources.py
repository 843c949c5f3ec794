"""Files that ship beside the code: the Fortran shim and the case templates."""

import re
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout keeps them at its top level.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

SHIM_NAME = "nekboost.inc"
SHIM_SOURCES = _ROOT / "fortran_shim"
CASE_TEMPLATES = _ROOT / "cases"


def shim() -> bytes:
    """The one file that users get, with its parts written out."""

    def part(include: re.Match[bytes]) -> bytes:
        return b"c" + b"-" * 71 + b"\n" + (SHIM_SOURCES / include[1].decode()).read_bytes()

    return re.sub(rb'(?m)^#include "(.*)"\n', part, (SHIM_SOURCES / SHIM_NAME).read_bytes())
