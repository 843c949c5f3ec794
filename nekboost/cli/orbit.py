from typing import Any

import click

from nekboost.cli.options import POSITIVE, basis_option, run_options_but
from nekboost.cli.serving import WITH_SOLVER, serve, solver_options
from nekboost.nek.case_settings import resolve_settings
from nekboost.server.orbit import Orbit

_OF_STEADY_STATES = ("tol", "stepping", "stride", "every", "step_length", "long_steps")


@click.command(context_settings=WITH_SOLVER)
@click.option(
    "--period", metavar="T", callback=POSITIVE, help="A guess; with --forced, the forcing's own."
)
@click.option("--forced", is_flag=True, help="The forcing or the boundaries depend on the time.")
@click.option(
    "--floquet",
    type=click.IntRange(1, 200),
    metavar="K",
    help="Find so many multipliers, counting the 1 of a free orbit; a conjugate pair is one.",
)
@click.option(
    "--tol",
    metavar="X",
    callback=POSITIVE,
    help="RMS change over one period, as a share of the fields' size.  [default: 1e-6]",
)
@click.option(
    "--floquet-tol",
    metavar="X",
    callback=POSITIVE,
    help="Residual of each multiplier, as a share of its modulus.  [default: 1e-4]",
)
@click.option(
    "--snapshots",
    type=click.IntRange(1, 10_000),
    metavar="N",
    help="Fields to write over one period.  [default: 32]",
)
@basis_option
@run_options_but(*_OF_STEADY_STATES, "run_past_end")
@solver_options
def command(
    flags: dict[str, Any], solver: tuple[str, ...], wait: float, sharded: bool, **options: Any
) -> None:
    """Find a periodic flow, stable or not, and its Floquet multipliers.

    \b
        nekboost orbit --floquet 2 -- mpirun -np 4 ./nek5000

    It starts from the mode of an `eig` in the same --out, or else marches from the case's own
    start until the flow nearly repeats. With --period it always starts from the case's own start.
    Without a command it waits for the solver, as `serve` does.
    """
    serve(resolve_settings(flags), solver, wait, sharded, Orbit(**options))
