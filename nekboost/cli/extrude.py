"""`nekboost extrude`: a 3D mode of a 2D flow, as 3D fields."""

from pathlib import Path

import click

from nekboost.cli.options import NUMBER
from nekboost.nek.case_settings import resolve_settings
from nekboost.post.reports.extruded import write_extruded

_PATH = click.Path(path_type=Path)


@click.command("extrude")
@click.argument("run", type=_PATH, required=False)
@click.option(
    "--mode",
    type=click.IntRange(1),
    metavar="K",
    help="Its number in wavenumbers.csv. The most unstable, if unset.",
)
@click.option(
    "--layers",
    type=click.IntRange(1, 256),
    metavar="N",
    help="Elements along z, or around the axis. Four to a wavelength, if unset.",
)
@click.option(
    "--disturb",
    metavar="A",
    callback=NUMBER,
    help="Also write the base flow plus A times the mode, for startFrom.",
)
@click.option("--out", type=_PATH, metavar="DIR", help="[default: waves/extrudedK in RUN]")
def command(
    run: Path | None, mode: int | None, layers: int | None, disturb: float | None, out: Path | None
) -> None:
    """Write a mode of `eig --wavenumber` as a 3D field, over one wavelength or a whole turn.

    RUN is that run's folder: nekboost.out, if unset.
    """
    folder, names, mesh = write_extruded(
        run or resolve_settings({}).out, mode, layers, disturb, out
    )
    where = "around the x axis" if mesh.axisymmetric else f"from z = 0 to {mesh.length:.10g}"
    click.echo(f"{mesh.layers} layers {where}, in {folder}:")
    for name in names:
        click.echo(f"  {name}0.f00001 for startFrom, {name}.nek5000 for ParaView")
