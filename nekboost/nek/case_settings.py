"""A run's settings from the `[_NEKBOOST]` section of the case's `.par`, and from flags."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.nek.par import case_files, find_par, read_par, session_name
from nekboost.settings import Settings, read_section

_STARTS_RANS = re.compile(rb"(?:^|\r)[ \t\d][^!\r\n]*\bcall\s*rans_\w*init", re.I | re.M)


def settings_in_par(directory: Path) -> tuple[dict[str, Any], dict[str, str]]:
    par = find_par(directory)
    sections = read_par(par) if par else {}
    if "nekboost" in sections:
        raise NekboostError(f"{par}: Nek5000 refuses [NEKBOOST]. Rename the section [_NEKBOOST].")
    return read_section(sections.get("_nekboost", {}), f"[_NEKBOOST] of {par}")


def require_changeable(parameter: str, directory: Path) -> None:
    """Nek5000's RANS models copy the viscosity as they start, where no shim can reach it."""
    if parameter.strip().lower() not in ("re", "viscosity"):
        return
    name = session_name(directory)
    for usr in case_files(directory, ".usr"):
        if name in (None, usr.stem) and _STARTS_RANS.search(usr.read_bytes()):
            raise NekboostError(
                f"{usr} starts a RANS model, which reads the viscosity only once. Use "
                "`nekboost run` at each value, each from the last one's base flow."
            )


def resolve_settings(flags: Mapping[str, Any], **defaults: Any) -> Settings:
    """A flag wins over the `.par` in the working directory, and that over `defaults`."""
    values, places = settings_in_par(Path())
    places = {name: place for name, place in places.items() if name not in flags}
    return Settings.from_given({**values, **flags}, places=places, **defaults)
