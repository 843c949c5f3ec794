"""The results of `growth` and `resolvent`, each in a folder of that name."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import read_index, write_index, write_table

KINDS = ("growth", "resolvent")
TABLE, INDEX = "gains.csv", "gains.json"
_COLUMNS = ("gain", "residual", "order", "checked_gain", "time_error", "unresolved")


def write_gains(folder: Path, index: Mapping[str, Any]) -> None:
    variable, rows = index["variable"], []
    for gain in index["gains"]:
        row = {name: gain[name] for name in (variable, *_COLUMNS)}
        if variable != "time":
            del row["time_error"]
        row |= {name: int(gain[name]) for name in ("converged", "peak")}
        row |= {"wavenumber": gain["wavenumber"]} if "wavenumber" in gain else {}
        rows.append(row | gain["files"])
    write_index(folder / INDEX, index)
    write_table(folder / TABLE, rows)


def read_gains(out: Path, kind: str) -> dict[str, Any] | None:
    return read_index(out / kind / INDEX)
