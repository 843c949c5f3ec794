"""`nekboost diff`: how far apart two fields are."""

import json
import math
from pathlib import Path
from typing import Any

import click

from nekboost.errors import NekboostError
from nekboost.nek.field_writer import write_field
from nekboost.post import compare_fields
from nekboost.post.reports.rows import number

_PATH = click.Path(path_type=Path)


@click.command("diff")
@click.argument("first", metavar="A", type=_PATH)
@click.argument("second", metavar="B", type=_PATH)
@click.option(
    "--tol",
    type=float,
    help="Exit with code 1 if the velocity or a scalar differs by more than this at any node.",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of a table.")
@click.option("--out", type=_PATH, metavar="FILE", help="Write A - B as a new field file.")
def command(first: Path, second: Path, tol: float | None, as_json: bool, out: Path | None) -> None:
    """Compare two fields of one mesh by global element.

    A and B are field files or runs' output folders. They may differ in element order, precision,
    byte order and polynomial order.
    """
    if tol is not None and not 0 <= tol < math.inf:
        raise NekboostError(f"--tol must be zero or a positive number, not {tol:g}.")
    if out is not None and out.exists():
        raise NekboostError(f"{out} exists. Remove it, or choose another name for --out.")
    comparison = compare_fields(first, second)
    if out is not None:
        write_field(out, comparison.difference)
    if as_json:
        click.echo(json.dumps(comparison.quantities, indent=2))
    else:
        _print_table(comparison.quantities)
    if tol is not None and comparison.largest > tol:
        click.echo(f"The fields differ by {comparison.largest:.3g}, more than {tol:g}.", err=True)
        click.get_current_context().exit(1)


def _print_table(quantities: dict[str, Any]) -> None:
    row = "{:<5}{:>11}{:>11}{:>14}  {}".format
    click.echo(row("", "max", "RMS", "RMS / RMS(B)", "largest in"))
    for name, found in quantities["variables"].items():
        values = (
            "n/a" if found[key] is None else f"{found[key]:.3e}"
            for key in ("max", "rms", "relative")
        )
        where = f" at {number(found['at'], 4)}" if found["at"] else ""
        click.echo(row(name, *values, f"element {found['element']}{where}"))
    if pressure := quantities["variables"].get("p"):
        click.echo(
            f"p differs by {pressure['mean']:.3e} on average, "
            f"and by at most {pressure['max_about_mean']:.3e} about that."
        )
    if quantities["coordinates_max"]:
        click.echo(f"The coordinates differ by at most {quantities['coordinates_max']:.3e}.")
    for note in quantities["notes"]:
        click.echo(f"Note: {click.format_filename(note)}")
