"""Runs a server from the command line: beside a solver that it launches, or waiting for one."""

import gc
import shlex
import sys
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NoReturn

import click

from nekboost import quantities
from nekboost.cli.display import display, show_summary
from nekboost.cli.options import reading
from nekboost.nek.launch import Launch
from nekboost.server.analysis import Analysis
from nekboost.server.server import Observer, Server, Supervisor
from nekboost.settings import Settings
from nekboost.state.shards import MpiShards, Shards
from nekboost.wire import connection

#: All after the first word that is no option belongs to the solver.
WITH_SOLVER = {"allow_interspersed_args": False}


class _Invitation(Supervisor):
    def __init__(self, wait: float, observer: Observer) -> None:
        super().__init__(wait)
        self._observer = observer

    def start(self, connection_file: Path) -> None:
        value = shlex.quote(str(connection_file))
        self._observer.note(f"start the solver with {connection.VARIABLE}={value}")
        if warning := connection.export_warning():
            self._observer.note(warning)


def waiting_options(command: Callable[..., Any]) -> Callable[..., Any]:
    click.option(
        "--sharded", is_flag=True, help="Be one of the shards that an MPI launcher starts."
    )(command)
    return click.option(
        "--wait",
        default="1h",
        metavar="TIME",
        show_default=True,
        callback=reading(quantities.duration),
        help="For a solver that is started apart.",
    )(command)


def solver_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Passes `solver`, `wait` and `sharded`."""
    argument = click.argument("solver", nargs=-1, type=click.UNPROCESSED, metavar="[-- COMMAND...]")
    return waiting_options(argument(command))


def serve(
    settings: Settings,
    solver: Sequence[str] = (),
    wait: float = 0.0,
    sharded: bool = False,
    analysis: Analysis | None = None,
) -> NoReturn:
    if solver and sharded:
        raise click.UsageError(
            "--sharded launches no solver. Leave the command out, and start it apart."
        )
    # The imported modules stay, and the collector would walk through them all again at the end.
    gc.freeze()
    shards = MpiShards() if sharded else Shards()
    launch = Launch(solver, settings.out) if solver else None
    try:
        with display() as observer:
            supervisor = launch or _Invitation(wait, observer)
            summary = Server(settings, observer, supervisor, shards, analysis).run()
    finally:
        if launch:
            launch.stop()
    if shards.leads:
        show_summary(summary)
    sys.exit(summary["exit_code"])
