"""Modes and branches as the terminal shows them, from a summary."""

import math
from collections.abc import Sequence
from typing import Any

from nekboost.cli.gain_rows import budget_rows, gain_rows
from nekboost.cli.orbit_results import multiplier_rows, orbit_lines
from nekboost.cli.wavenumber import curve_rows
from nekboost.quantities import origin_of


def result_lines(summary: dict[str, Any]) -> list[str]:
    if summary.get("points"):
        name = summary["parameter"]
        rows = [_point_row(name, point) for point in summary["points"]]
        lines = [_sentence(name, event) for event in summary["events"]]
        if len(branches := summary.get("branches", ())) > 1:
            rows = [
                {"branch": str(p["branch"])} | row
                for p, row in zip(summary["points"], rows, strict=True)
            ]
            lines = [
                f"Branch {e['branch']}: {s}" for e, s in zip(summary["events"], lines, strict=True)
            ]
            lines += filter(None, (origin_of(branch, summary) for branch in branches))
        return [*_table(rows), *lines]
    rows = [_mode_row(k, mode) for k, mode in enumerate(summary.get("modes", ()), 1)]
    rows += gain_rows(summary)
    rows += curve_rows(summary)
    verdict = summary.get("verdict")
    rows += multiplier_rows(summary)
    lines = orbit_lines(summary) if summary.get("period") else []
    return [*lines, *_table(rows), *_table(budget_rows(summary)), *([verdict] if verdict else [])]


def _mode_row(number: int, mode: dict[str, Any]) -> dict[str, str]:
    row = {"mode": str(number)}
    if "wavenumber" in mode:
        row = {"mode": str(mode.get("number", "")), "wavenumber": f"{mode['wavenumber']:.6g}"}
    row |= {
        "growth rate": f"{mode['growth_rate']:.7g}",
        "angular frequency": f"{mode['angular_frequency']:.7g}",
        "frequency": f"{mode['angular_frequency'] / (2 * math.pi):.6g}",
        "residual": f"{mode['residual']:.1e}",
    }
    if mode["converged"] and "uncertainty" in mode:
        row["uncertainty"] = f"{mode['uncertainty']:.1e}"
    if mode.get("time_step_error") is not None:
        row["error of the case's Δt"] = f"{mode['time_step_error']:.1e}"
    if (adjoint := mode.get("adjoint")) and adjoint["growth_rate"] != mode["growth_rate"]:
        gaps = (adjoint[name] - mode[name] for name in ("growth_rate", "angular_frequency"))
        row["adjoint differs by"] = f"{math.hypot(*gaps):.1e}"
    return row | {
        "": "neutral" * mode.get("neutral", False) if mode["converged"] else "NOT converged"
    }


def _point_row(name: str, point: dict[str, Any]) -> dict[str, str]:
    row = {
        f"{name} ": f"{point['parameter']:.8g} ",
        "residual": f"{point['residual']:.1e}",
        "steps": str(point["steps"]),
        "kinetic energy": f"{point['kinetic_energy']:.7g}",
    }
    for mode in (point["modes"] or [])[:1]:
        row["growth rate"] = f"{mode['growth_rate']:.6g}"
        row["angular frequency"] = f"{mode['angular_frequency']:.6g}"
    return row


def _sentence(name: str, event: dict[str, Any]) -> str:
    value, error, omega = event["parameter"], event["uncertainty"], event["angular_frequency"]
    digits = math.ceil(math.log10(abs(value) / error)) + 1 if value and error else 10
    where = f"{name} = {value:.{min(max(digits, 3), 10)}g}"
    if event["kind"] == "fold":
        return f"The branch folds at {where}."
    what = ("The branch turns", "Stability changes", "A further mode crosses")[
        min(event["order"], 2)
    ]
    side = {True: "supercritical ", False: "subcritical ", None: ""}[event.get("supercritical")]
    how = f"a {side}{event.get('bifurcation', 'steady')} bifurcation"
    if event["kind"] == "hopf":
        how = f"a Hopf bifurcation, at angular frequency {omega:.5g} "
        how += f"(frequency {omega / (2 * math.pi):.5g})"
    if (count := event.get("multiplicity", 1)) > 1:
        how += f", of {count} modes at once"
    return f"{what} at {where} ± {error:.2g}: {how}."


def _table(rows: Sequence[dict[str, str]]) -> list[str]:
    names = list(dict.fromkeys(name for row in rows for name in row))
    cells = [names, *([row.get(name, "") for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(["", *map(str.rjust, line, widths)]).rstrip() for line in cells if rows]
