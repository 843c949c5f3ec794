"""An onset on the Jacobian, or a neutral curve, as a table and as JSON."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import read_index, write_index, write_table

FOLDER, TABLE, INDEX = "neutral", "neutral.csv", "neutral.json"


def write_curve(out: Path, curve: Mapping[str, Any]) -> None:
    write_index(out / FOLDER / INDEX, curve)
    write_table(out / TABLE, (row | {"extremum": int(row["extremum"])} for row in curve["points"]))


def read_curve(out: Path) -> dict[str, Any] | None:
    return read_index(out / FOLDER / INDEX)
