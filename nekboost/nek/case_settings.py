"""A run's settings from the `[_NEKBOOST]` section of the case's `.par`, and from flags."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.nek.par import find_par, read_par
from nekboost.settings import Settings, read_section


def settings_in_par(directory: Path) -> tuple[dict[str, Any], dict[str, str]]:
    par = find_par(directory)
    sections = read_par(par) if par else {}
    if "nekboost" in sections:
        raise NekboostError(f"{par}: Nek5000 refuses [NEKBOOST]. Rename the section [_NEKBOOST].")
    return read_section(sections.get("_nekboost", {}), f"[_NEKBOOST] of {par}")


def resolve_settings(flags: Mapping[str, Any], **defaults: Any) -> Settings:
    """A flag wins over the `.par` in the working directory, and that over `defaults`."""
    values, places = settings_in_par(Path())
    places = {name: place for name, place in places.items() if name not in flags}
    return Settings.from_given({**values, **flags}, places=places, **defaults)
