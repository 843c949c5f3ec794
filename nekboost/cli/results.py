"""Modes and branches as the terminal shows them, from a summary."""

import math
from collections.abc import Sequence
from typing import Any


def result_lines(summary: dict[str, Any]) -> list[str]:
    rows = [_mode_row(k, mode) for k, mode in enumerate(summary.get("modes", ()), 1)]
    verdict = summary.get("verdict")
    return [*_table(rows), *([verdict] if verdict else [])]


def _mode_row(number: int, mode: dict[str, Any]) -> dict[str, str]:
    row = {
        "mode": str(number),
        "growth rate": f"{mode['growth_rate']:.7g}",
        "angular frequency": f"{mode['angular_frequency']:.7g}",
        "frequency": f"{mode['angular_frequency'] / (2 * math.pi):.6g}",
        "residual": f"{mode['residual']:.1e}",
    }
    if adjoint := mode.get("adjoint"):
        gaps = (adjoint[name] - mode[name] for name in ("growth_rate", "angular_frequency"))
        row["adjoint differs by"] = f"{math.hypot(*gaps):.1e}"
    return row | {"": "" if mode["converged"] else "NOT converged"}


def _table(rows: Sequence[dict[str, str]]) -> list[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, *([row.get(name, "") for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(["", *map(str.rjust, line, widths)]).rstrip() for line in cells if rows]
