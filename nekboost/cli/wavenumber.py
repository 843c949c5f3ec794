"""What the commands share that can disturb a 2D flow in 3D."""

from typing import Any

import click

from nekboost.cli.options import reading
from nekboost.state.wavenumbers import Wavenumbers

wavenumber_option = click.option(
    "--wavenumber",
    metavar="B",
    callback=reading(Wavenumbers.parse),
    help="Disturb a 2D flow by exp(iBz), or an axisymmetric one by exp(iBθ). "
    "A number, a list 1,2,3, or a range FROM:TO[:SAMPLES].",
)


def curve_rows(summary: dict[str, Any]) -> list[dict[str, str]]:
    """A neutral curve as the terminal shows it."""
    curve, rows = summary.get("curve", {}), []
    for point in curve["points"] if curve.get("over") else ():
        row = {
            curve["over"]: f"{point['over']:.7g}",
            curve["parameter"]: f"{point['parameter']:.7g}",
        }
        if curve["wavenumbers"] and curve["over"] != "wavenumber":
            row["wavenumber"] = f"{point['wavenumber']:.5g}"
        row |= {"kind": point["kind"], "angular frequency": f"{point['angular_frequency']:.6g}"}
        marks = ["extremum"] * point["extremum"] + ["others grow"] * bool(point["unstable"])
        rows.append(row | {"": ", ".join(marks)})
    return rows
