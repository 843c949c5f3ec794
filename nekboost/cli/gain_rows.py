"""Gains and energy budgets as the terminal shows them, from a summary."""

import math
from typing import Any


def gain_rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    gains, rows = summary.get("gains", ()), []
    for gain in gains:
        names = [name for name in ("wavenumber", summary["variable"]) if name in gain]
        row = {name.replace("_", " "): f"{gain[name]:.6g}" for name in names}
        if any(other["order"] > 1 for other in gains):
            row["order"] = str(gain["order"])
        row |= {"energy gain": f"{gain['gain']:.7g}", "residual": f"{gain['residual']:.1e}"}
        for name, label, form in (
            ("time_error", "error in time", ".1e"),
            ("checked_gain", "by the case's own steps", ".6g"),
        ):
            if gain[name] is not None and math.isfinite(gain[name]):
                row[label] = format(gain[name], form)
        rows.append(row | {"": "peak" * gain["peak"] if gain["converged"] else "NOT converged"})
    return rows


def budget_rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    """The terms of each add up to the mode's growth rate."""
    return [
        {"energy budget of mode": str(mode["mode"])}
        | {name: f"{term + 0.0:.5g}" for name, term in mode["energy_budget"].items()}
        for mode in summary.get("sensitivities", ())
        if "energy_budget" in mode
    ]
