"""The index of the modes' sensitivities, and the table of their energy budgets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import MODES, read_index, write_index, write_table

INDEX, TABLE = "sensitivity.json", "energy_budget.csv"


def write_sensitivities(out: Path, index: Mapping[str, Any]) -> None:
    rows = [
        {name: mode[name] for name in ("mode", "growth_rate")} | mode.get("energy_budget", {})
        for mode in index["modes"]
    ]
    write_index(out / MODES / INDEX, index)
    write_table(out / MODES / TABLE, rows)


def read_sensitivities(out: Path) -> dict[str, Any] | None:
    return read_index(out / MODES / INDEX)
