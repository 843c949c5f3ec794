import shlex
import sys
from pathlib import Path
from typing import Any

import click

from nekboost import quantities
from nekboost.cli.display import display, show_summary
from nekboost.cli.options import run_options
from nekboost.nek.case_settings import resolve_settings
from nekboost.server.server import Observer, Server, Supervisor
from nekboost.state.shards import MpiShards, Shards
from nekboost.wire import connection


class _Invitation(Supervisor):
    def __init__(self, wait: float, observer: Observer) -> None:
        super().__init__(wait)
        self._observer = observer

    def start(self, connection_file: Path) -> None:
        value = shlex.quote(str(connection_file))
        self._observer.note(f"start the solver with {connection.VARIABLE}={value}")


@click.command()
@run_options
@click.option("--wait", default="1h", metavar="TIME", show_default=True, help="For the solver.")
@click.option("--sharded", is_flag=True, help="Be one of the shards that an MPI launcher starts.")
def command(flags: dict[str, Any], wait: str, sharded: bool) -> None:
    """Run the server alone, for job scripts.

    Start the solver, before or after, with NEKBOOST_CONNECTION=OUT/connection.
    The exit code is 0 only if the run converged.
    """
    try:
        seconds = quantities.duration(wait)
    except ValueError as error:
        raise click.BadParameter(f"{wait!r} {error}.", param_hint="--wait") from None
    settings = resolve_settings(flags)
    shards = MpiShards() if sharded else Shards()
    with display() as observer:
        summary = Server(settings, observer, _Invitation(seconds, observer), shards).run()
    if shards.leads:
        show_summary(summary)
    sys.exit(summary["exit_code"])
