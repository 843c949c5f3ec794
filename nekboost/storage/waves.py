"""The 3D modes of a 2D flow, as a table and as JSON."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from nekboost.storage.tables import read_index, write_index, write_table

FOLDER, TABLE, INDEX = "waves", "wavenumbers.csv", "waves.json"


def write_waves(out: Path, about: Mapping[str, Any], modes: Sequence[Mapping[str, Any]]) -> None:
    rows = [
        {name: mode[name] for name in ("wavenumber", "growth_rate", "angular_frequency")}
        | {"frequency": mode["angular_frequency"] / (2 * math.pi)}
        | {name: mode.get(name) for name in ("slope", "uncertainty", "unresolved", "number")}
        | {"maximum": int("maximum_of" in mode)}
        for mode in modes
    ]
    write_index(out / FOLDER / INDEX, {**about, "modes": modes})
    write_table(out / TABLE, rows)


def read_waves(out: Path) -> dict[str, Any] | None:
    return read_index(out / FOLDER / INDEX)
