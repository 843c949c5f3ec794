from typing import Any

import click

from nekboost.cli.options import run_options
from nekboost.cli.serving import serve, waiting_options
from nekboost.nek.case_settings import resolve_settings


@click.command()
@run_options
@waiting_options
def command(flags: dict[str, Any], wait: float, sharded: bool) -> None:
    """Run the server alone, for job scripts.

    Start the solver, before or after, with NEKBOOST_CONNECTION=OUT/connection.
    The exit code is 0 only if the run converged.
    """
    serve(resolve_settings(flags), wait=wait, sharded=sharded)
