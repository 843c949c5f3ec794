from pathlib import Path

import click

from nekboost.mocks.demo import run_demo, unused_folder
from nekboost.mocks.experiments import TOLERANCE, Run

_ROW = "{:<12}{:<11}{:<11}{:>7}{:>11}{:>10}"


def _show(run: Run) -> None:
    residual = f"{run.residuals[-1]:.1e}"
    click.echo(_ROW.format(run.problem, run.method, run.status, run.steps, residual, run.rejected))


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="nekboost-demo",
    show_default=True,
    metavar="DIR",
    help="Folder for the runs and figures. If it is in use, a new one is made inside it.",
)
def command(out: Path) -> None:
    """Try BoostConv on two small problems; no Nek5000 needed.

    A linear system, on which Richardson crawls and Jacobi diverges, and Burgers' equation each go
    through a real server: plain, then with classical and with robust BoostConv.
    """
    folder = unused_folder(out)
    click.echo(f"Each run stops at a residual of {TOLERANCE:g}, or at its limit of steps.\n")
    click.echo(_ROW.format("problem", "method", "status", "steps", "residual", "rejected"))
    figures = run_demo(folder, _show)
    click.echo(f"\nFigures: {', '.join(map(click.format_filename, figures))}")
