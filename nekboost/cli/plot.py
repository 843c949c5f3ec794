from pathlib import Path
from typing import Any

import click

from nekboost import quantities
from nekboost.cli.options import reading
from nekboost.errors import NekboostError
from nekboost.nek.case_settings import resolve_settings
from nekboost.post.figures.convergence import plot_runs
from nekboost.post.figures.diagram import plot_branches
from nekboost.post.quantities.diagram import QUANTITIES, Choice, measured
from nekboost.storage.tables import read_branch, write_shown


@click.command()
@click.argument("outs", nargs=-1, metavar="[OUT]...", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="A new .png, .pdf or .svg file.  [default: history.png or branch.png in the first OUT]",
)
@click.option("--history", is_flag=True, help="Draw the first base flow's history, not the branch.")
@click.option(
    "--show",
    type=click.Choice(QUANTITIES, case_sensitive=False),
    help="What a diagram shows; u to T need --probe.  [default: amplitude where branches meet]",
)
@click.option(
    "--probe", metavar="X,Y[,Z]", callback=reading(quantities.reals), help="A place in the flow."
)
@click.option(
    "--event",
    type=click.IntRange(1),
    metavar="K",
    help="Whose mode gives the amplitude.  [default: the first]",
)
def command(outs: tuple[Path, ...], output: Path | None, history: bool, **shown: Any) -> None:
    """Draw the residual history of one run or several, or their branches; finished or not."""
    outs = outs or (resolve_settings({}).out,)
    branches = [(out, branch) for out in outs if not history and (branch := read_branch(out))]
    if len(branches) < len(outs):
        if any(shown.values()):
            raise NekboostError(
                "--show, --probe and --event need the output of `branch` or `onset`."
            )
        return click.echo(plot_runs(outs, output))
    branches = [(out, measured(out, branch, Choice(**shown))) for out, branch in branches]
    figure = plot_branches(branches, output)
    for out, branch in branches:
        for sentence in filter(
            None, (quantities.origin_of(b, branch) for b in branch.get("branches", ()))
        ):
            click.echo(sentence)
        if branch["quantity"] != "energy":
            click.echo(write_shown(out, branch))
    click.echo(figure)
