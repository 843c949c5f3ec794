"""Couples a Python solver to a server."""

import math
import os
import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded
from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello, Order, Report, ReportFlag, Vector
from nekboost.wire import connection
from nekboost.wire.link import Link


class Client:
    """Hands each residual of an iteration x ← x + B r to a server, and returns ξ in its place.

        with Client() as client:
            while client.running:
                x += B(client.update(residual(x), state=x))

    Args:
        connect: A connection file or a run's output folder. NEKBOOST_CONNECTION if unset.
        weights: Positive weights of the least-squares norm, shaped like the residual.
        name: What the summary calls this problem.
        parameters: JSON values that identify the problem. A resumed run whose parameters
            differ keeps the state and drops the history. `branch` and `onset` change one of them:
            read it from the attribute `parameters` at every step.
        dt: The time that one iteration spans, which gives `eig` its units.
    """

    def __init__(
        self,
        connect: str | os.PathLike[str] | None = None,
        *,
        weights: ArrayLike | None = None,
        name: str = "python",
        parameters: Mapping[str, Any] | None = None,
        dt: float = 1.0,
    ) -> None:
        if not 0 < dt < math.inf:
            raise ValueError(f"dt must be a positive number, not {dt!r}")
        connect = connect or os.environ.get(connection.VARIABLE)
        if not connect:
            raise NekboostError(
                "no server is configured. Launch this program under `nekboost run`, or set "
                f"{connection.VARIABLE} to the file that `nekboost serve` prints."
            )
        path = Path(connect)
        self._path = path / connection.FILE_NAME if path.is_dir() else path
        self._weights, self._name, self._dt = weights, name, float(dt)
        self.parameters = dict(parameters or {})
        self._link: Link | None = None
        self._sizes: list[int] = []
        self._order = Order()
        self._records: list[tuple[float, ...]] = []
        self._solver_seconds = self._coupling_seconds = self._left = 0.0
        self._end: RunEnded | None = None

    @property
    def running(self) -> bool:
        """False once the server has ended the run."""
        return self._end is None

    @property
    def status(self) -> str:
        """As in summary.json: "running", "converged", "max_steps"..."""
        return self._end.status.label if self._end else "running"

    @property
    def message(self) -> str:
        """Why the run ended, and what to do about it."""
        return str(self._end or "")

    @property
    def exit_code(self) -> int | None:
        return self._end.exit_code if self._end else None

    def update(
        self, r: ArrayLike, state: NDArray[Any] | None = None, norm: float | None = None
    ) -> NDArray[Any]:
        """Return ξ for the residual `r`, or zeros once the run is over.

        `state` is the x that `r` belongs to. The server overwrites it in place to resume, to
        roll back and at strides above 1, none of which works without it. `norm` is what the
        history records and --tol judges; the 2-norm of `r` if unset.
        Raises NekboostError if the server cannot be reached, is lost or refuses the run.
        """
        entered = time.perf_counter()
        xi = np.array(r, dtype=np.result_type(np.asarray(r), np.float64), order="C")
        if self._end:
            return np.zeros_like(xi)
        blocks = [_flat(xi)] if state is None else [_flat(_checked(state)), _flat(xi)]
        with np.errstate(over="ignore", invalid="ignore"):
            norm = float(np.linalg.norm(blocks[-1]) if norm is None else norm)
        try:
            if self._link is None:
                self._link = Link(self._path, self._hello(blocks, norm))
                entered = time.perf_counter()
                self._obey(self._link, blocks)
            else:
                self._solver_seconds += entered - self._left
                self._after_step(self._link, blocks, norm)
        except RunEnded as end:
            self._end = end
            self.close()
            if not end.status.orderly:
                raise
            return np.zeros_like(xi)
        self._left = time.perf_counter()
        self._coupling_seconds += self._left - entered
        return xi

    def close(self) -> None:
        if self._link:
            self._link.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _hello(self, blocks: list[Vector], norm: float) -> Hello:
        self._sizes = [block.size for block in blocks]
        if not (all(self._sizes) and norm >= 0 and all(np.isfinite(b).all() for b in blocks)):
            raise ValueError("the first residual, its norm and the state must be finite numbers")
        mass = np.empty(0)
        if self._weights is not None:
            mass = np.array(self._weights, np.float64).ravel()
            mass = np.repeat(mass, 2) if 2 * mass.size == self._sizes[-1] else mass
            if set(self._sizes) != {mass.size} or not (np.isfinite(mass) & (mass > 0)).all():
                raise ValueError("weights must be positive, one for each entry of r and of state")
        named = [Block("state", "field", "state", self._sizes[0])] if len(blocks) > 1 else []
        description = Description(
            kind="python",
            blocks=(*named, Block("residual", "residual", "", self._sizes[-1])),
            launch=secrets.randbits(31),
            mass_points=mass.size,
            initial_residual=norm,
            parameters=dict(self.parameters),
            capabilities=["set"],
            time_step=self._dt,
        )
        one_element = np.ones(1, np.int64)
        where = self._name, str(Path.cwd())
        return Hello(0, 1, description, *where, one_element, 1, np.zeros((1, 3)), mass)

    def _after_step(self, link: Link, blocks: list[Vector], norm: float) -> None:
        if [block.size for block in blocks] != self._sizes:
            raise ValueError("the residual and the state must keep the sizes of the first call")
        self._records.append((0.0, 1.0, 0.0, norm))
        finite = math.isfinite(norm) and np.isfinite(blocks[-1]).all()
        if finite and len(self._records) < self._order.steps:
            link.require_server()
            return
        self._report(link, blocks, ReportFlag(0) if finite else ReportFlag.NOT_FINITE)
        self._obey(link, blocks)

    def _obey(self, link: Link, blocks: list[Vector]) -> None:
        """Carries out orders until one needs a step."""
        while True:
            self._order, self._records = link.next_order(), []
            self.parameters.update([self._order.setting] if self._order.setting else ())
            if self._order.state is not None:
                parts = np.split(self._order.state, np.cumsum(self._sizes)[:-1])
                for block, part in zip(blocks, parts, strict=True):
                    block[:] = part
            if self._order.steps:
                return
            self._report(link, blocks, ReportFlag(0))

    def _report(self, link: Link, blocks: list[Vector], trouble: ReportFlag) -> None:
        with_state = self._order.return_state and not trouble
        report = Report(
            np.array(self._records, np.float64),
            ReportFlag.HAS_STATE if with_state else trouble,
            solver_seconds=self._solver_seconds,
            coupling_seconds=self._coupling_seconds,
        )
        link.report(report, blocks if with_state else ())


def _checked(state: NDArray[Any]) -> NDArray[Any]:
    if not (
        isinstance(state, np.ndarray)
        and state.dtype in (np.float64, np.complex128)
        and (state.flags.c_contiguous or state.flags.f_contiguous)
        and state.flags.writeable
    ):
        raise ValueError(
            "state is overwritten in place, so it must be a contiguous, writable array of "
            "float64 or complex128"
        )
    return state


def _flat(array: NDArray[Any]) -> Vector:
    return array.reshape(-1, order="A").view(np.float64)
