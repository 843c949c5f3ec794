"""The 3D modes of a 2D flow, as rows of its report."""

from typing import Any

from nekboost.state.wavenumbers import wave_in_words


def wave_rows(report: dict[str, Any]) -> list[tuple[str, str]]:
    """One for each mode that has files. The others are in the figure and in the run's table."""
    if not (waves := report["stability"].get("waves")):
        return []
    rows = [("3D verdict", waves["verdict"] or "The search is not over. Go on with --resume.")]
    for mode in waves["modes"]:
        if "number" in mode:
            omega, where = mode["angular_frequency"], mode["wavenumber"]
            sign = "±" if not (waves["swirl"] and where) else "-" if omega < 0 else "+"
            value = f"{mode['growth_rate']:.7g}" + f" {sign} {abs(omega):.7g}i" * bool(omega)
            rows.append(
                (
                    f"3D mode {mode['number']}",
                    f"{value} at {wave_in_words(where, waves['axisymmetric'])}, "
                    f"uncertainty {mode['uncertainty']:.2g}",
                )
            )
    return rows
