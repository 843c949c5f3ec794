from pathlib import Path

import click

from nekboost.nek.case_settings import resolve_settings
from nekboost.post.figures.convergence import plot_runs


@click.command()
@click.argument("outs", nargs=-1, metavar="[OUT]...", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A new .png, .pdf or .svg file.  [default: history.png in the first OUT]",
)
def command(outs: tuple[Path, ...], output: Path | None) -> None:
    """Draw the residual history of one run or several, finished or not."""
    click.echo(plot_runs(outs or (resolve_settings({}).out,), output))
