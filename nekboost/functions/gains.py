"""`growth` and `resolvent`: what a fixed point of any step function amplifies most."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.functions.messages import in_python_terms
from nekboost.functions.solver import FunctionSolver
from nekboost.functions.step_matrix import Dense, DenseGrowth, DenseResolvent, step_matrix
from nekboost.jobs.gains.amplifier import Optimum
from nekboost.jobs.gains.energy import Energy
from nekboost.jobs.gains.gain import Gain, verdict
from nekboost.jobs.gains.job import Gains, Request
from nekboost.outcomes import RunEnded

Step = Callable[[NDArray[Any]], ArrayLike]

#: The step's matrix is dense, so the state may have so many real numbers.
_LARGEST = 5000


@dataclass(frozen=True)
class Amplification:
    """How `growth` or `resolvent` ended. The arrays have an entry for each gain.

    They go by rising value, and then by falling gain.
    """

    values: NDArray[np.float64]
    """The times, or the angular frequencies."""
    gains: NDArray[np.float64]
    """Of energy, the weighted sum of squares."""
    residuals: NDArray[np.float64]
    inputs: NDArray[Any] = field(repr=False)
    """Each is shaped like x0, with an energy of 1. If x0 is complex and the step treats its real
    and imaginary parts unlike each other, a last axis holds those two."""
    responses: NDArray[Any] = field(repr=False)
    x: NDArray[Any] = field(repr=False)
    """The fixed point."""
    peak: float | None
    """The value at which the gain is largest, if that was asked for and found."""
    status: str
    """Unless it is "converged", gains are missing: "max_steps", "stalled", "diverged"."""
    message: str
    steps: int
    """Calls of the step function."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def growth(
    step: Step,
    x0: ArrayLike,
    times: ArrayLike,
    *,
    dt: float = 1.0,
    count: int = 1,
    peak: bool = False,
    input_mask: ArrayLike | None = None,
    response_mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    base_tol: float = 1e-10,
    max_steps: int = 10_000_000,
) -> Amplification:
    """Find the disturbances of the fixed point near x0 whose energy grows most in given times.

    Args:
        step: One time step. It gets a copy of the state, which it may overwrite.
        x0: At or near the fixed point: an array of up to 5000 real or 2500 complex numbers.
        times: One or several, each a whole number of steps.
        dt: The time that one step spans.
        count: How many gains to find at each time.
        peak: Whether to find the time of the largest gain too.
        input_mask: Where the disturbance may lie, as booleans shaped like x0.
        response_mask: Where its energy counts at the end.
        weights: Positive weights of the energy, shaped like x0.
        tol: The relative residual of each gain.
        base_tol: The norm of step(x) - x at the fixed point, as `tol` of `solve`.
        max_steps: The most calls of `step`.
    """
    solver = FunctionSolver(lambda x, _: step(x), x0, 0.0, dt, base_tol, weights, max_steps)
    request = _request("times", times, count, tol, peak)
    counts = np.array(request.values) / dt
    if not ((counts > 0.5) & np.isclose(counts, counts.round(), rtol=1e-9, atol=0)).all():
        raise ValueError(f"times must be positive multiples of dt = {dt:g}, not {times!r}")
    return _find(DenseGrowth, solver, x0, request, weights, input_mask, response_mask)


def resolvent(
    step: Step,
    x0: ArrayLike,
    omegas: ArrayLike,
    *,
    dt: float = 1.0,
    count: int = 1,
    peak: bool = False,
    input_mask: ArrayLike | None = None,
    response_mask: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    tol: float = 1e-6,
    base_tol: float = 1e-10,
    max_steps: int = 10_000_000,
) -> Amplification:
    """Find the forces f exp(iωt) to which the fixed point near x0 responds most.

    The force adds dt f / 2 to the state before each step and after it, which is the trapezoidal
    rule for dx/dt = ... + f. `omegas` are the angular frequencies, below π/dt in size. The other
    arguments are those of `growth`. The message warns of an unstable fixed point.
    """
    solver = FunctionSolver(lambda x, _: step(x), x0, 0.0, dt, base_tol, weights, max_steps)
    request = _request("omegas", omegas, count, tol, peak)
    if max(map(abs, request.values)) * dt >= np.pi:
        raise ValueError(f"omegas must lie below π/dt = {np.pi / dt:g} in size, not {omegas!r}")
    return _find(DenseResolvent, solver, x0, request, weights, input_mask, response_mask)


def _request(name: str, values: ArrayLike, count: int, tol: float, peak: bool) -> Request:
    given = arguments.numeric(name, values).ravel()
    if given.dtype.kind == "c" or not (given.size and np.isfinite(given).all()):
        raise ValueError(f"{name} must be one or more finite real numbers, not {values!r}")
    count = arguments.whole_number("count", count, 1)
    tol = arguments.real_number("tol", tol, zero=False, below=0.1)
    return Request(given.tolist(), count, tol, bool(peak))


def _shares(name: str, mask: ArrayLike | None, shape: tuple[int, ...]) -> NDArray[np.bool_]:
    shares = np.ones(shape, bool) if mask is None else np.asarray(mask)
    if shares.dtype != bool or shares.shape != shape or not shares.any():
        raise ValueError(f"{name} must be booleans of the shape {shape}, and not all false")
    return shares.ravel()


def _find(
    kind: type[Dense],
    solver: FunctionSolver,
    x0: ArrayLike,
    request: Request,
    weights: ArrayLike | None,
    *masks: ArrayLike | None,
) -> Amplification:
    shape, names = np.shape(x0), ("input_mask", "response_mask")
    shares = [_shares(name, mask, shape) for name, mask in zip(names, masks, strict=True)]
    if (size := arguments.flat(arguments.numeric("x0", x0)).size) > _LARGEST:
        raise ValueError(f"x0 may hold {_LARGEST} real numbers for a dense matrix, not {size}")
    base, found = solver.converge(), list[tuple[Gain, Optimum]]()
    if not base.converged:
        return _result(solver, found, base.status, f"No fixed point was found. {base.message}")

    def keep(gain: Gain, optimum: Optimum) -> Gain:
        found.extend([(gain, optimum)] * (not gain.doubt))
        return gain

    try:
        with np.errstate(over="ignore", invalid="ignore"):
            matrix = step_matrix(solver)
            whole = np.ones(shares[0].size) if weights is None else np.ravel(weights).astype(float)
            parts = whole, *(whole * own for own in shares)
            energy = Energy.of(*(np.repeat(own, len(matrix) // whole.size) for own in parts))
            amplifier = kind(matrix, solver.spans.dt, energy)
            job = Gains(amplifier, request, solver, keep)
            job.run()
    except RunEnded as end:
        return _result(solver, found, end.status.label, in_python_terms(str(end)))
    message = verdict(job.gains, kind.VARIABLE) + amplifier.warning()
    peak = next((gain.value for gain in job.gains if gain.is_peak), None)
    return _result(solver, found, "converged", message, peak)


def _result(
    solver: FunctionSolver,
    found: Sequence[tuple[Gain, Optimum]],
    status: str,
    message: str,
    peak: float | None = None,
) -> Amplification:
    found, x = (
        sorted(found, key=lambda own: (own[0].value, own[0].order)),
        solver.shaped(solver.base),
    )
    is_split = bool(found) and found[0][1].input.size > x.size
    columns = [np.array([getattr(g, n) for g, _ in found]) for n in ("value", "gain", "residual")]
    inputs, responses = (
        np.array([own[side] for _, own in found]).reshape(len(found), *x.shape, *[2] * is_split)
        for side in (0, 1)
    )
    values, gains, residuals = columns
    return Amplification(
        values, gains, residuals, inputs, responses, x, peak, status, message, solver.calls
    )
