"""The index of the modes' sensitivities, and the table of their energy budgets."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from nekboost.storage.tables import MODES, _read_index, _write_index, _write_table

INDEX, TABLE = "sensitivity.json", "energy_budget.csv"


def write_sensitivities(out: Path, index: Mapping[str, Any]) -> None:
    rows = [
        {name: mode[name] for name in ("mode", "growth_rate")} | mode.get("energy_budget", {})
        for mode in index["modes"]
    ]
    _write_index(out / MODES / INDEX, index)
    _write_table(out / MODES / TABLE, rows)


def read_sensitivities(out: Path) -> dict[str, Any] | None:
    return _read_index(out / MODES / INDEX)
