import sys
from typing import Any

import click

from nekboost.cli.display import display, show_summary
from nekboost.cli.options import run_options
from nekboost.nek.case_settings import resolve_settings
from nekboost.nek.launch import Launch
from nekboost.server.server import Server


@click.command(context_settings={"allow_interspersed_args": False})
@run_options
@click.argument("solver", nargs=-1, required=True, type=click.UNPROCESSED, metavar="-- COMMAND...")
def command(flags: dict[str, Any], solver: tuple[str, ...]) -> None:
    """Run the server and the solver together.

    \b
        nekboost run --tol 1e-8 -- mpirun -np 4 ./nek5000

    Options may also stand in the [_NEKBOOST] section of the case's .par; a flag wins.
    The exit code is 0 only if the run converged.
    """
    settings = resolve_settings(flags)
    launch = Launch(solver, settings.out)
    try:
        with display() as observer:
            summary = Server(settings, observer, launch).run()
    finally:
        launch.stop()
    show_summary(summary)
    sys.exit(summary["exit_code"])
