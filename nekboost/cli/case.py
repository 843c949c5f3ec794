"""`nekboost case`: write a complete Nek5000 case."""

from pathlib import Path

import click

from nekboost.cases import cylinder

_folder = click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))


@click.group("case")
def command() -> None:
    """Write a complete Nek5000 case, with its mesh and the shim."""


@command.command("cylinder")
@_folder
@click.option("--re", "reynolds", default=100.0, show_default=True, help="U∞ D / ν.")
@click.option(
    "--size",
    type=click.Choice(list(cylinder.SIZES)),
    default="quick",
    show_default=True,
    help="quick runs in a minute or two; accurate has a wide domain and a finer mesh.",
)
def write_cylinder(folder: Path, reynolds: float, size: str) -> None:
    """Two-dimensional flow past a cylinder, unstable above Re ≈ 47."""
    case = cylinder.write_cylinder(folder, reynolds, size)
    click.echo(
        f"Cylinder at Re = {reynolds:g}: {case['elements']:,} elements, lx1 = {case['lx1']}, "
        f"{case['points']:,} points, Δt = {case['dt']:g}"
    )
    _say_what_follows(folder)


def _say_what_follows(folder: Path) -> None:
    click.echo(
        f"Written to {folder}. Build it there as you always do, then:\n"
        "    nekboost run -- mpirun -np 2 ./nek5000"
    )
