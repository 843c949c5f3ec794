from typing import Any

import click

from nekboost.cli.options import run_options
from nekboost.cli.serving import WITH_SOLVER, serve
from nekboost.nek.case_settings import resolve_settings


@click.command(context_settings=WITH_SOLVER)
@run_options
@click.argument("solver", nargs=-1, required=True, type=click.UNPROCESSED, metavar="-- COMMAND...")
def command(flags: dict[str, Any], solver: tuple[str, ...]) -> None:
    """Run the server and the solver together.

    \b
        nekboost run --tol 1e-8 -- mpirun -np 4 ./nek5000

    Options may also stand in the [_NEKBOOST] section of the case's .par; a flag wins.
    The exit code is 0 only if the run converged.
    """
    serve(resolve_settings(flags), solver)
