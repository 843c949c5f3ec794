from pathlib import Path

import click

from nekboost.nek.case_settings import resolve_settings
from nekboost.post.figures.convergence import plot_runs
from nekboost.post.figures.diagram import plot_branches
from nekboost.storage.tables import read_branch


@click.command()
@click.argument("outs", nargs=-1, metavar="[OUT]...", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A new .png, .pdf or .svg file.  [default: history.png or branch.png in the first OUT]",
)
@click.option("--history", is_flag=True, help="Draw the first base flow's history, not the branch.")
def command(outs: tuple[Path, ...], output: Path | None, history: bool) -> None:
    """Draw the residual history of one run or several, or their branches; finished or not."""
    outs = outs or (resolve_settings({}).out,)
    branches = [(out, branch) for out in outs if not history and (branch := read_branch(out))]
    is_diagram = len(branches) == len(outs)
    click.echo(plot_branches(branches, output) if is_diagram else plot_runs(outs, output))
