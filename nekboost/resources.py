"""Files that ship beside the code: the Fortran shim and the case templates."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries them inside the package; a checkout keeps them at its top level.
_ROOT = _PACKAGE / "_data" if (_PACKAGE / "_data").is_dir() else _PACKAGE.parent

SHIM = _ROOT / "fortran_shim" / "nekboost.inc"
CASE_TEMPLATES = _ROOT / "cases"
