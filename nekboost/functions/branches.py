"""`branch` and `onset`, for any step function with a parameter."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.functions.messages import in_python_terms
from nekboost.functions.modes import mode_request
from nekboost.functions.solver import FunctionSolver, Step
from nekboost.jobs.branch.job import Branch
from nekboost.jobs.branch.onset import Onset
from nekboost.jobs.branch.route import Route
from nekboost.jobs.branch.solver import PointSolver
from nekboost.maps.family import Family
from nekboost.outcomes import RunEnded
from nekboost.settings import Settings
from nekboost.state.parameter import Parameter

_NAME = "p"
_WINDOW = 300


@dataclass(frozen=True)
class Diagram:
    """How `branch` or `onset` ended. The arrays have one entry for each point."""

    parameters: NDArray[np.float64]
    states: NDArray[Any] = field(repr=False)
    residuals: NDArray[np.float64] = field(repr=False)
    eigenvalues: NDArray[np.complex128] = field(repr=False)
    """The leading one, with a frequency that is not negative; NaN where it was not sought."""
    events: list[dict[str, Any]]
    """Each has a `kind` ("fold", "steady" or "hopf"), a `bifurcation` (which names a steady one
    "pitchfork" or "transcritical"), `parameter`, `uncertainty`, `angular_frequency`,
    `multiplicity`, `supercritical` and `branch`, and as arrays its `state` and its `modes`."""
    status: str
    """As in the table of outcomes: "converged", "turned_back", "no_crossing", "stalled"..."""
    message: str
    steps: int
    """Calls of the step function."""
    critical_value: float | None = None
    """What `onset` found."""
    branches: NDArray[np.int64] = field(default_factory=lambda: np.empty(0, int), repr=False)
    """The branch that each point lies on, counted from 1."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def branch(
    step: Step,
    x0: ArrayLike,
    start: float,
    to: float,
    *,
    at: Iterable[float] = (),
    eig: bool = False,
    count: int = 1,
    dt: float = 1.0,
    tol: float = 1e-8,
    eig_tol: float | None = None,
    weights: ArrayLike | None = None,
    max_points: int = 200,
    max_steps: int = 10_000_000,
    switch: bool = False,
    within: float | None = None,
    longest_step: float = 1 / 16,
) -> Diagram:
    """Follow the fixed point of x ← step(x, p) from p = `start` to `to`, round its folds.

    Args:
        step: One time step at the parameter p. It gets a copy of the state.
        x0: Near the fixed point at `start`.
        at: Values to land on as well.
        eig: Track the `count` leading modes, and all unstable ones, as `eigenmodes` does.
        dt: The time that one step spans.
        tol: The norm of step(x, p) - x at each point.
        eig_tol: As `tol` of `eigenmodes`.
        weights: Positive weights of the inner product, shaped like x0.
        max_points: The most points on a branch.
        max_steps: The most calls of `step`.
        switch: Also follow the branches that leave each steady bifurcation. It implies `eig`.
        within: The uncertainty of each event; 1e-4 of the range if unset.
        longest_step: As a share of the range. What happens within a step may go unseen.

    A branch that comes back to `start` ends there, as "turned_back". Raises NekboostError if the
    parameter has no effect.
    """
    start, to = _finite("start", start), _finite("to", to)
    goals = [*(_finite("at", value) for value in at), to]
    if not all(min(start, to) <= goal <= max(start, to) for goal in goals):
        raise ValueError("every value of at must lie between start and to")
    modes = replace(mode_request(count, eig_tol, None), all_above=0.0) if eig or switch else None
    route = Route(
        _NAME,
        start,
        goals,
        arguments.whole_number("max_points", max_points, 1),
        modes,
        _uncertainty(within),
        switch=bool(switch),
        longest=min(arguments.real_number("longest_step", longest_step, zero=False), 1),
    )
    solver = FunctionSolver(step, x0, start, dt, tol, weights, max_steps)
    return _follow(solver, Branch, route)


def onset(
    step: Step,
    x0: ArrayLike,
    between: tuple[float, float],
    *,
    within: float | None = None,
    dt: float = 1.0,
    tol: float = 1e-8,
    eig_tol: float | None = None,
    weights: ArrayLike | None = None,
    max_steps: int = 10_000_000,
) -> Diagram:
    """Find the p at which the fixed point of x ← step(x, p) changes its stability.

    x0 is near the fixed point at the first value of `between`. `within` is the uncertainty to
    reach, 0.1% of the value if unset. The other arguments are those of `branch`.
    """
    ends = [_finite("between", value) for value in between]
    if len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError("between must be two different numbers")
    route = Route(
        _NAME, ends[0], ends, modes=mode_request(1, eig_tol, None), within=_uncertainty(within)
    )
    solver = FunctionSolver(step, x0, ends[0], dt, tol, weights, max_steps)
    return _follow(solver, Onset, route)


def _uncertainty(within: float | None) -> float | None:
    return None if within is None else arguments.real_number("within", within, zero=False)


def _finite(name: str, value: Any) -> float:
    if not (isinstance(value, numbers.Real) and math.isfinite(value)):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def _follow(solver: FunctionSolver, kind: type[Branch], route: Route) -> Diagram:
    first = solver.converge()
    family = Family(solver.spans, solver.norms, Parameter(_NAME, _NAME))
    point_solver = PointSolver(family, Settings(tol=solver.tol), _WINDOW, solver)
    job = kind(family, point_solver, route, solver, lambda state, *_: solver.shaped(state))
    status, message = str(first.status), f"No fixed point was found at the start. {first.message}"
    if first.converged:
        with np.errstate(over="ignore", invalid="ignore"):
            try:
                job.begin(solver.base, first.residual)
                end = job.run()
            except RunEnded as early:
                end = early
        status, message = end.status.label, in_python_terms(str(end))
    figures = job.figures()
    points = figures["points"]
    leading = [(point["modes"] or [{}])[0] for point in points]
    return Diagram(
        np.array([point["parameter"] for point in points]),
        np.array([point["field"] for point in points]).reshape(len(points), *first.x.shape),
        np.array([point["residual"] for point in points]),
        np.array(
            [
                complex(mode.get("growth_rate", math.nan), mode.get("angular_frequency", math.nan))
                for mode in leading
            ],
            complex,
        ),
        [_with_arrays(event) for event in figures["events"]],
        status,
        message,
        solver.calls,
        figures.get("critical_value"),
        np.array([point["branch"] for point in points], int),
    )


def _with_arrays(event: dict[str, Any]) -> dict[str, Any]:
    modes = [mode["re"] + 1j * mode["im"] for mode in event["modes"]]
    plain = {name: value for name, value in event.items() if name != "field"}
    return plain | {"state": event["field"], "modes": [m / np.linalg.norm(m) for m in modes]}
