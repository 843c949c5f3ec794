"""Runs a mock solver against a server, its own or another's."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from nekboost.errors import NekboostError
from nekboost.server.local import local_server
from nekboost.settings import Settings, flag
from nekboost.storage import checkpoint
from nekboost.wire import connection
from nekboost.wire.client import Client

Vector = NDArray[Any]
#: Sees the state at every step, from step 0 on.
Watcher = Callable[[Vector], object]


class Problem(Protocol):
    """An iteration x ← x + B r(x)."""

    name: str
    #: What a run of its own takes for the settings that the user leaves out.
    defaults: Mapping[str, Any]
    #: What a resumed run must share with its checkpoint to keep the history.
    parameters: Mapping[str, Any]
    #: The time that an iteration spans.
    dt: float

    def start(self) -> Vector: ...

    def residual(self, x: Vector) -> Vector: ...

    def norm(self, residual: Vector) -> float:
        """What the history records and the tolerance judges."""

    def precondition(self, xi: Vector) -> Vector:
        """B ξ."""


class Outcome(NamedTuple):
    state: Vector
    status: str
    message: str
    exit_code: int
    #: Both are empty if the server was another program's, which then reports them.
    summary: Mapping[str, Any] = {}
    notes: Sequence[str] = ()


def run_mock(problem: Problem, flags: Mapping[str, Any], connect: Path | None = None) -> Outcome:
    """Uses the server at `connect` or in the environment, and otherwise starts one."""
    server = connect or os.environ.get(connection.VARIABLE)
    if not server:
        return run_alone(problem, flags)
    if flags:
        raise NekboostError(
            f"this mock joins the server of {server}, which has its own settings. Give "
            f"{', '.join(map(flag, flags))} to `nekboost run` or `nekboost serve` instead."
        )
    return _iterate(problem, Path(server), None)


def run_alone(problem: Problem, flags: Mapping[str, Any], watch: Watcher | None = None) -> Outcome:
    settings = Settings.from_given(flags, **problem.defaults)
    if settings.resume and any((settings.out / checkpoint.FOLDER).glob("*/manifest.json")):
        # The checkpoint's window outranks the paper's.
        settings = Settings.from_given(flags, **{**problem.defaults, "window": None})
    with local_server(settings) as server:
        outcome = _iterate(problem, server.connection, watch)
    return outcome._replace(summary=server.summary, notes=server.notes)


def _iterate(problem: Problem, server: Path, watch: Watcher | None) -> Outcome:
    x = problem.start()
    # A diverging iteration overflows; the server sees that and says so.
    with (
        Client(server, name=problem.name, parameters=problem.parameters, dt=problem.dt) as client,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        problem.parameters = client.parameters
        while True:
            if watch:
                watch(x)
            residual = problem.residual(x)
            xi = client.update(residual, state=x, norm=problem.norm(residual))
            if client.exit_code is not None:
                return Outcome(x, client.status, client.message, client.exit_code)
            x += problem.precondition(xi)
