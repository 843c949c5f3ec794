"""An orbit as the terminal shows it, from a summary."""

from typing import Any


def orbit_lines(summary: dict[str, Any]) -> list[str]:
    return [
        f"  period {summary['period']:.7g}, frequency {summary['frequency']:.7g}, "
        f"amplitude {summary['amplitude']:.4g}, residual {summary['residual']:.1e}",
        f"  mean flow, beside the snapshots: {summary['mean_flow']}",
    ]


def multiplier_rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    return [
        {
            "multiplier": str(number),
            **{name: f"{own[name]:.6g}" for name in ("real", "imag", "modulus")},
            **{name: f"{own[name]:.1e}" for name in ("residual", "uncertainty")},
            "": own["kind"].replace("_", " ") if own["converged"] else "NOT converged",
        }
        for number, own in enumerate(summary.get("multipliers", ()), 1)
    ]
