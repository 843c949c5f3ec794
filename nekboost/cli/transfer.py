"""`nekboost transfer`: a start for one case from the field of another."""

import os
from pathlib import Path

import click

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_grid import sibling_with_coordinates, with_coordinates
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.nek.mesh_nodes import case_nodes
from nekboost.post.calculus.transfer import extent, transfer_field
from nekboost.post.reading.loading import locate_field

_PATH = click.Path(path_type=Path)
_NAME = "start0.f00001"


@click.command("transfer")
@click.argument("source", type=_PATH)
@click.argument("target", type=_PATH, default=".")
@click.option(
    "--out", type=_PATH, metavar="FILE", help=f"The new file.  [default: {_NAME} beside the target]"
)
@click.option(
    "--lx1",
    type=click.IntRange(2, 32),
    metavar="N",
    help="Points along an element's edge. The target's own, if unset.",
)
@click.option(
    "--mesh",
    type=_PATH,
    metavar="FILE",
    help="For a SOURCE without coordinates: a field that has them, or its .re2 or .rea.",
)
def command(
    source: Path, target: Path, out: Path | None, lx1: int | None, mesh: Path | None
) -> None:
    """Carry a field to another mesh or order, to start from it.

    SOURCE is a field file, or the folder of a run. TARGET is a case's folder (this one, if unset),
    its .re2 or .rea, or a field that it wrote, which a case that moves its mesh in usrdat2 needs.
    """
    folder = target if target.is_dir() else target.parent
    out = out or folder / _NAME
    if os.path.lexists(out):
        raise NekboostError(f"{out} exists. Remove it, or choose another name with --out.")
    nodes = case_nodes(target, lx1)
    if not out.parent.is_dir():
        raise NekboostError(f"There is no folder {out.parent} for --out. Create it.")
    path, run = locate_field(source)
    field = _with_nodes(path, mesh)
    carried = transfer_field(field, nodes)
    write_field(out, carried.field, word_size=8)

    assert field.coordinates is not None
    for word, name, grid in (("from", path, field.coordinates), ("to  ", out, nodes)):
        size = f"{grid.shape[1]:,} elements, lx1 = {grid.shape[-1]}"
        click.echo(f"{word} {click.format_filename(name)}: {size}, {extent(grid)}")
    click.echo(f"Carried {', '.join(field.variables())}.")
    if run and not run.converged:
        click.echo("The source is from a run that did not converge.")
    if beyond := int(carried.outside.sum()):
        click.echo(
            f"{beyond:,} of {carried.outside.size:,} nodes lie outside the source, "
            "and took its nearest values."
        )
    start = click.format_filename(os.path.relpath(out, folder))
    click.echo(f"To use it, set `startFrom = {start}` under [GENERAL] in the case's .par.")


def _with_nodes(path: Path, mesh: Path | None) -> Field:
    field = read_field(path)
    if not field.variables():
        raise NekboostError(f"{path} holds only coordinates. Give an output with a solution.")
    if field.coordinates is not None:
        return field
    if donor := mesh or sibling_with_coordinates(path, field):
        return with_coordinates(field, donor)
    raise NekboostError(
        f"{path} holds no coordinates, and no output of the same case beside it does. "
        "Give --mesh with a field file that has them (often case0.f00001) or the .re2 or .rea."
    )
