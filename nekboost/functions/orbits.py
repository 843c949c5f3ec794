"""`orbit`: a periodic solution of any step function, and its Floquet multipliers."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.functions.messages import in_python_terms
from nekboost.functions.solver import FunctionSolver
from nekboost.jobs.modes.search import usual_window
from nekboost.jobs.orbit.floquet import Floquet
from nekboost.jobs.orbit.job import PATIENCE, OrbitSearch, Target
from nekboost.jobs.orbit.multiplier import Multiplier, verdict
from nekboost.maps.trajectories import Trajectories
from nekboost.outcomes import RunEnded
from nekboost.settings import Settings
from nekboost.state.messages import Order, Report, Vector


@dataclass(frozen=True)
class Orbit:
    """How `orbit` ended. If it found none, the numbers are NaN and the arrays are empty."""

    period: float
    residual: float
    times: NDArray[np.float64] = field(repr=False)
    states: NDArray[Any] = field(repr=False)
    """At those times, which divide one period equally. Each is shaped like x0."""
    mean: NDArray[Any] = field(repr=False)
    multipliers: NDArray[np.complex128]
    """By falling modulus. A conjugate pair is listed once."""
    kinds: list[str]
    """Of each: "time_shift", "real", "period_doubling" or "torus"."""
    uncertainties: NDArray[np.float64]
    modes: NDArray[np.complex128] = field(repr=False)
    """At the first time. For a complex multiplier they need a real x0."""
    status: str
    """As in the table of outcomes: "converged", "stalled", "diverged" or "max_steps"."""
    message: str
    steps: int
    """Calls of the step function."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"


class _TimedSolver(FunctionSolver):
    """Its step is told the time, and keeps its Δt."""

    _since = 0

    def execute(self, order: Order) -> Report:
        if order.clock:
            self._value, self._since = order.clock[0], self.calls
        return super().execute(Order(order.steps, order.state, order.return_state))

    def _argument(self) -> float:
        return self._value + (self.calls - self._since) * self._dt


def orbit(
    step: Callable[..., ArrayLike],
    x0: ArrayLike,
    *,
    dt: float = 1.0,
    period: float | None = None,
    forced: bool = False,
    floquet: int = 0,
    tol: float = 1e-9,
    floquet_tol: float = 1e-6,
    snapshots: int = 32,
    weights: ArrayLike | None = None,
    patience: int = PATIENCE,
    max_steps: int = 10_000_000,
) -> Orbit:
    """Find a periodic solution of x ← step(x), stable or not.

    Args:
        step: One time step. It gets a copy of the state and, if `forced`, the time before the step.
        x0: Where to start, at time 0: an array of any shape, real or complex.
        dt: The time that one step spans.
        period: A guess. With it, x0 may lie near an unstable orbit.
        forced: The step depends on the time, with exactly this period.
        floquet: How many multipliers to find, counting the 1 of an orbit that is not forced.
        tol: The change over one period, as a share of the state's norm.
        floquet_tol: The residual of each multiplier, as a share of its modulus.
        snapshots: How many states to return.
        weights: Positive weights of the inner product, shaped like x0.
        patience: The most plain steps in which to look for a start.
        max_steps: The most calls of `step`.
    """
    if period is not None:
        period = arguments.real_number("period", period, zero=False)
    elif forced:
        raise ValueError("a forced orbit needs the period of its forcing")
    count = arguments.whole_number("floquet", floquet, 0)
    floquet_tol = arguments.real_number("floquet_tol", floquet_tol, zero=False)
    settings = Settings(patience=arguments.whole_number("patience", patience, 1))
    solver = _TimedSolver(
        step if forced else lambda x, _: step(x), x0, 0.0, dt, tol, weights, max_steps
    )
    target = Target(solver.tol, period, forced, arguments.whole_number("snapshots", snapshots, 1))
    solver.stay()
    if not (solver.base.size and np.isfinite(solver.base).all()):
        raise ValueError("x0 must hold finite numbers")
    trajectories, search = Trajectories(solver.spans, solver.norms), None
    job = OrbitSearch(trajectories, target, settings, solver)
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            job.begin(solver.base, 0.0)
            found = job.run()
            status, message = "converged", f"The period is {found.period:.8g}."
            if count:
                window = usual_window(count)
                search = Floquet(trajectories, found, forced, count, floquet_tol, window, solver)
                search.run(job.goal(found))
                message += f" {verdict(search.multipliers())}"
        except RunEnded as end:
            status, message = end.status.label, in_python_terms(str(end))
    return _result(solver, job, search.multipliers() if search else [], status, message)


def _result(
    solver: FunctionSolver,
    job: OrbitSearch,
    multipliers: Sequence[Multiplier],
    status: str,
    message: str,
) -> Orbit:
    like, portrait = solver.shaped(solver.base), job.portrait

    def stacked(states: Sequence[Vector]) -> NDArray[Any]:
        return np.array([*map(solver.shaped, states)], like.dtype).reshape(len(states), *like.shape)

    states = stacked(portrait.snapshots if portrait else [])
    shot = portrait.shot if portrait else None
    real, imaginary = (
        stacked([part(m.vector) for m in multipliers]) for part in (np.real, np.imag)
    )
    return Orbit(
        shot.period if shot else math.nan,
        shot.residual if shot else math.nan,
        np.linspace(0, shot.period if shot else 0, len(states), endpoint=False),
        states,
        solver.shaped(portrait.mean) if portrait else np.empty(0),
        np.array([own.value for own in multipliers], complex),
        [own.kind for own in multipliers],
        np.array([own.uncertainty for own in multipliers]),
        real + 1j * imaginary,
        status,
        message,
        solver.calls,
    )
