"""An orbit's index, and the table of its multipliers."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import read_index, write_index, write_table

ORBIT, MULTIPLIERS, ORBIT_INDEX = "orbit", "multipliers.csv", "orbit.json"
_COLUMNS = (
    "real",
    "imag",
    "modulus",
    "residual",
    "converged",
    "uncertainty",
    "kind",
    "growth_rate",
)


def write_orbit(out: Path, orbit: Mapping[str, Any]) -> None:
    write_index(out / ORBIT / ORBIT_INDEX, orbit)
    rows = [
        {name: row[name] for name in _COLUMNS} | {"converged": int(row["converged"])}
        for row in orbit["multipliers"]
    ]
    if rows:
        write_table(out / MULTIPLIERS, rows)
    else:
        (out / MULTIPLIERS).unlink(missing_ok=True)


def read_orbit(out: Path) -> dict[str, Any] | None:
    return read_index(out / ORBIT / ORBIT_INDEX)
