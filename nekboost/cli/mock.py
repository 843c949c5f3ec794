import sys
from pathlib import Path
from typing import Any

import click

from nekboost.cli.display import show_summary
from nekboost.cli.options import run_options
from nekboost.mocks.bratu import Bratu
from nekboost.mocks.burgers import Burgers
from nekboost.mocks.driver import Problem, run_mock
from nekboost.mocks.ginzburg_landau import GinzburgLandau
from nekboost.mocks.linear import DEFAULT_RIGHT_HAND_SIDE, SCHEMES, read_system

_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)
_connect = click.option(
    "--connect",
    type=click.Path(path_type=Path),
    metavar="OUT",
    help="Join the server with this output folder or connection file.",
)


@click.group()
def command() -> None:
    """Run a small solver through a real server, in place of Nek5000.

    A mock starts a server of its own, unless it is launched under `nekboost run` or given
    --connect. The exit code is 0 only if the run converged.
    """


@command.command()
@click.argument("matrix", type=_FILE)
@click.option("--rhs", type=_FILE, help="The right-hand side. A times a vector of ones if unset.")
@click.option(
    "--scheme",
    type=click.Choice(SCHEMES, case_sensitive=False),
    default="jacobi",
    show_default=True,
)
@_connect
@run_options
def linear(
    matrix: Path, rhs: Path | None, scheme: str, connect: Path | None, flags: dict[str, Any]
) -> None:
    """Solve A x = b, given as Matrix Market files, from x = 0.

    The residual is |b - Ax| / |b|. Unless set, --window is 3 and --max-steps 10000.
    """
    system = read_system(matrix, rhs, scheme)
    if rhs is None:
        click.echo(f"No --rhs: the right-hand side is {DEFAULT_RIGHT_HAND_SIDE}.")
    _run(system, flags, connect)


@command.command()
@click.option("--nu", default=0.1, show_default=True, help="Viscosity.")
@click.option("--points", default=200, show_default=True, help="Grid points, both ends included.")
@click.option("--dt", default=1e-4, show_default=True, help="Time step.")
@_connect
@run_options
def burgers(nu: float, points: int, dt: float, connect: Path | None, flags: dict[str, Any]) -> None:
    """March Burgers' equation to its steady state by explicit Euler.

    The residual is the largest |du/dt|. Unless set, --window is 5 and --max-steps 20000.
    """
    problem = Burgers(nu, points, dt)
    if dt > problem.longest_stable_dt:
        click.echo(
            f"Plain Euler is unstable here: it needs --dt {problem.longest_stable_dt:.3g} or less."
        )
    _run(problem, flags, connect)


@command.command("ginzburg-landau")
@click.option("--mu", default=0.41, show_default=True, help="Gain; unstable above 0.3977.")
@_connect
@run_options
def ginzburg_landau(mu: float, connect: Path | None, flags: dict[str, Any]) -> None:
    """A model wake whose spectrum is known exactly. Its parameter is mu.

    \b
        nekboost eig --count 3 -- nekboost mock ginzburg-landau
    """
    _run(GinzburgLandau(mu), flags, connect)


@command.command()
@click.option("--lambda", "strength", default=1.0, show_default=True, help="Of the source.")
@click.option("--points", default=101, show_default=True, help="Grid points, both ends included.")
@_connect
@run_options
def bratu(strength: float, points: int, connect: Path | None, flags: dict[str, Any]) -> None:
    """Bratu's problem, whose branch folds. Its parameter is lambda.

    \b
        nekboost branch --param lambda --to 4 -- nekboost mock bratu
    """
    _run(Bratu(strength, points), flags, connect)


def _run(problem: Problem, flags: dict[str, Any], connect: Path | None) -> None:
    outcome = run_mock(problem, flags, connect)
    for note in outcome.notes:
        click.echo(note)
    if outcome.summary:
        show_summary(dict(outcome.summary))
    else:
        click.echo(f"{problem.name}: {outcome.status}")
    sys.exit(outcome.exit_code)
