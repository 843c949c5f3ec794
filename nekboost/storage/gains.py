"""The results of `growth` and `resolvent`, each in a folder of that name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import _read_index, _write_index, _write_table

#: Each folder's name, and that of its variable.
VARIABLES = {"growth": "time", "resolvent": "angular_frequency"}
TABLE, INDEX = "gains.csv", "gains.json"
_COLUMNS = ("gain", "residual", "order", "checked_gain", "time_error", "unresolved")


def write_gains(folder: Path, index: Mapping[str, Any]) -> None:
    variable, rows = index["variable"], []
    for gain in index["gains"]:
        row = {name: gain[name] for name in (variable, *_COLUMNS)}
        if variable != "time":
            del row["time_error"]
        row |= {name: int(gain[name]) for name in ("converged", "peak")}
        rows.append(row | {name: index[name] for name in ["wavenumber"] if name in index})
        rows[-1] |= gain["files"]
    _write_index(folder / INDEX, index)
    _write_table(folder / TABLE, rows)


def read_gains(out: Path) -> dict[str, dict[str, Any]]:
    """The index of each kind that the run has."""
    indices = {name: _read_index(out / name / INDEX) for name in VARIABLES}
    return {name: index for name, index in indices.items() if index}
