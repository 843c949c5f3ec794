"""Runs a mock solver against a server, its own or another's."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from nekboost.coupling import checkpoint, connection
from nekboost.coupling.client import Client
from nekboost.coupling.local import local_server
from nekboost.coupling.settings import Settings, flag
from nekboost.errors import NekboostError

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

    def start(self) -> Vector: ...

    def residual(self, x: Vector) -> Vector: ...

    def norm(self, residual: Vector) -> float:
        """What the history records and the tolerance judges."""

    def precondition(self, xi: Vector) -> Vector:
        """B ξ."""


@dataclass(frozen=True)
class Outcome:
    state: Vector
    status: str
    message: str
    exit_code: int
    #: Both are empty if the server was another program's, which then reports them.
    summary: dict[str, Any]
    notes: list[str]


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
    state, client = _iterate(problem, Path(server), None)
    return _outcome(state, client, {}, [])


def run_alone(problem: Problem, flags: Mapping[str, Any], watch: Watcher | None = None) -> Outcome:
    settings = Settings.from_given(flags, **problem.defaults)
    if settings.resume and any((settings.out / checkpoint.FOLDER).glob("*/manifest.json")):
        # The checkpoint's window outranks the paper's.
        settings = Settings.from_given(flags, **{**problem.defaults, "window": None})
    with local_server(settings) as server:
        state, client = _iterate(problem, server.connection, watch)
    return _outcome(state, client, server.summary, server.notes)


def _iterate(problem: Problem, server: Path, watch: Watcher | None) -> tuple[Vector, Client]:
    x = problem.start()
    # A diverging iteration overflows; the server sees that and says so.
    with (
        Client(server, name=problem.name, parameters=problem.parameters) as client,
        np.errstate(over="ignore", invalid="ignore"),
    ):
        while True:
            if watch:
                watch(x)
            residual = problem.residual(x)
            xi = client.update(residual, state=x, norm=problem.norm(residual))
            if not client.running:
                return x, client
            x += problem.precondition(xi)


def _outcome(state: Vector, client: Client, summary: dict[str, Any], notes: list[str]) -> Outcome:
    assert client.exit_code is not None
    return Outcome(state, client.status, client.message, client.exit_code, summary, notes)
