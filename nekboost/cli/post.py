"""`nekboost post`: the numbers, figures and exports of a base flow."""

from pathlib import Path
from typing import Any

import click
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from nekboost.post.reports.report import write_report
from nekboost.post.reports.rows import sections

_PATH = click.Path(path_type=Path)
_MOST_ROWS = 16


@click.command("post")
@click.argument("source", metavar="[FIELD | OUT]", type=_PATH, default="nekboost.out")
@click.option(
    "--out",
    type=_PATH,
    metavar="DIR",
    help="Folder of the report.  [default: ./FIELD.post, or OUT/post]",
)
@click.option(
    "--re",
    type=float,
    help="Reynolds number 1/ν, as in the .par.  [default: the run's, or that of the .par or .rea]",
)
@click.option(
    "--mesh", type=_PATH, metavar="FILE", help="The .re2 or .rea, or a field with coordinates."
)
@click.option(
    "--export",
    "exports",
    multiple=True,
    metavar="LIST",
    help="Also write restart, vortex, vtu, npz or all; separate them by commas.",
)
@click.option(
    "--ref-velocity", "reference_velocity", type=float, help="U in Cd.  [default: the inflow's]"
)
@click.option(
    "--ref-area",
    "reference_area",
    type=float,
    help="A in Cd; a length in 2D.  [default: the frontal area]",
)
@click.option(
    "--ref-length",
    "reference_length",
    type=float,
    help="L in Nu.  [default: the body's height, or the gap from hot wall to cold wall]",
)
@click.option(
    "--ref-delta-t",
    "reference_delta_t",
    type=float,
    help="ΔT in Nu.  [default: from the wall to the inflow, or from hot wall to cold wall]",
)
@click.option(
    "--roughness/--no-roughness",
    default=None,
    help="Report on the boundary layer of a plate.  [default: if a bump stands on one]",
)
@click.option("--axisymmetric", is_flag=True, help="The 2D field is a meridian plane; y is radius.")
@click.option("--swirl", is_flag=True, help="It is axisymmetric, and T is the azimuthal velocity.")
@click.option("--figures/--no-figures", default=True, help="Draw the figures.  [default: yes]")
@click.option(
    "--view",
    type=float,
    nargs=4,
    metavar="XMIN XMAX YMIN YMAX",
    help="What the figures show.  [default: the body and its wake, or where the flow turns]",
)
@click.option("--lambda2", type=float, help="Level of the vortex surfaces, below zero.")
@click.option("--overwrite", is_flag=True, help="Replace files that are not this field's report.")
def command(source: Path, out: Path | None, **options: Any) -> None:
    """Report on a Nek5000 field, or on the base flow of the run in the folder OUT.

    Writes report.json, report.html, tables as CSV, and figures as PNG and PDF.
    """
    out = out or (source / "post" if source.is_dir() else Path(f"{source.name}.post"))
    console = Console(stderr=True)
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn()
    with Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
    ) as bar:
        task = bar.add_task("", total=1.0)
        report = write_report(
            source,
            out,
            progress=lambda doing, done: bar.update(task, description=doing, completed=done),
            **options,
        )
    for title, rows in sections(report):
        click.secho(title, bold=True)
        for label, value in rows[:_MOST_ROWS]:
            click.echo(f"  {label:<24}{click.format_filename(value)}")
        if len(rows) > _MOST_ROWS:
            click.echo(f"  and {len(rows) - _MOST_ROWS} more in the report")
    for note in report["notes"]:
        click.echo(f"Note: {click.format_filename(note)}")
    click.echo(f"Report: {click.format_filename(out / 'report.html')}")
