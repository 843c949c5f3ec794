"""A flow's gains and sensitivities, as sections of its report."""

from collections.abc import Callable
from typing import Any

from nekboost.state.wavenumbers import wave_in_words

Row = tuple[str, str]

_TITLES = {"growth": "Transient growth", "resolvent": "Response to forcing"}


def gain_sections(
    report: dict[str, Any], position: Callable[[list[float], dict[str, Any]], str]
) -> list[tuple[str, list[Row]]]:
    found = [(title, _gain_rows(report[name])) for name, title in _TITLES.items() if name in report]
    rows = []
    for mode in report.get("sensitivities", ()):
        if terms := mode.get("energy_budget"):
            parts = ", ".join(f"{name} {term + 0.0:.4g}" for name, term in terms.items())
            rows.append((f"Energy budget {mode['mode']}", parts))
        if peak := mode.get("growth_by_force"):
            where = f"at most {peak['max']:.3g}, at {position(peak['max_at'], report)}"
            rows.append((f"Growth by a force {mode['mode']}", where))
    return [*found, ("Sensitivity", rows)]


def _gain_rows(found: dict[str, Any]) -> list[Row]:
    rows = [("Verdict", found["verdict"] or "No gain has converged.")]
    if weights := found["scalar_weights"]:
        rows.append(("Scalar weights", ", ".join(f"{name} {w:g}" for name, w in weights.items())))
    for name in ("input", "response"):
        if box := found[f"{name}_box"]:
            ranges = zip("xyz", box[::2], box[1::2], strict=False)
            rows.append(
                (f"Box of the {name}", ", ".join(f"{a:g} ≤ {x} ≤ {b:g}" for x, a, b in ranges))
            )
    for gain in found["gains"]:
        label = f"{'t' if found['variable'] == 'time' else 'ω'} = {gain[found['variable']]:.6g}"
        parts = [f"energy gain {gain['gain']:.6g}"]
        if "wavenumber" in gain:
            parts[0] += f" at {wave_in_words(gain['wavenumber'], found['axisymmetric'])}"
        if gain["checked_gain"] is not None:
            parts.append(f"{gain['checked_gain']:.6g} by the case's own steps")
        parts += ["the peak"] * (gain["peak"] and gain["order"] == 1)
        parts += ["NOT converged"] * (not gain["converged"])
        rows.append((label + f", gain {gain['order']}" * (gain["order"] > 1), ", ".join(parts)))
    return rows
