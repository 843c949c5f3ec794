"""`eigenmodes`: the stability of a fixed point of any step function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.functions.messages import in_python_terms
from nekboost.functions.solver import FunctionSolver
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Mode, verdict
from nekboost.jobs.modes.search import Request, shortest_window, usual_window
from nekboost.outcomes import RunEnded

_UNLIKE = 100


@dataclass(frozen=True)
class Spectrum:
    """How `eigenmodes` ended. The arrays have one entry for each mode, most unstable first."""

    eigenvalues: NDArray[np.complex128]
    """Growth rate + i angular frequency, per unit of time. A conjugate pair is listed once."""
    residuals: NDArray[np.float64]
    modes: NDArray[np.complex128] = field(repr=False)
    """Each is shaped like x0."""
    x: NDArray[Any] = field(repr=False)
    """The fixed point."""
    status: str
    """Unless it is "converged", the modes are estimates: "max_steps", "stalled", "diverged"."""
    message: str
    steps: int
    """Calls of the step function."""
    uncertainties: NDArray[np.float64] = field(default_factory=lambda: np.empty(0))
    """Estimates, for the eigenvalues. They far exceed the residuals where the map is not normal."""

    @property
    def converged(self) -> bool:
        return self.status == "converged"


def eigenmodes(
    step: Callable[[NDArray[Any]], ArrayLike],
    x0: ArrayLike,
    *,
    dt: float = 1.0,
    count: int = 1,
    tol: float | None = None,
    base_tol: float = 1e-10,
    basis: int | None = None,
    weights: ArrayLike | None = None,
    max_steps: int = 10_000_000,
) -> Spectrum:
    """Find the leading modes of x ← step(x) about its fixed point near x0.

    Args:
        step: One time step. It gets a copy of the state, which it may overwrite.
        x0: At or near the fixed point: an array of any shape, real or complex.
        dt: The time that one step spans.
        count: How many modes to find.
        tol: The residual of each mode, in the units of a growth rate. Automatic if unset.
        base_tol: The norm of step(x) - x at the fixed point, as `tol` of `solve`.
        basis: How many Krylov vectors to keep.
        weights: Positive weights of the inner product, shaped like x0.
        max_steps: The most calls of `step`.
    """
    request = mode_request(count, tol, basis)
    solver = FunctionSolver(lambda x, _: step(x), x0, 0.0, dt, base_tol, weights, max_steps)
    base = solver.converge()
    if not base.converged:
        return _spectrum(solver, [], base.status, f"No fixed point was found. {base.message}")
    job = Modes(solver.spans, solver.norms, solver.base, request, solver)
    with np.errstate(over="ignore", invalid="ignore"):
        try:
            job.find_direct()
            modes, status, message = job.direct, "converged", verdict(job.direct)
        except RunEnded as end:
            solver.lift_limit()
            modes, status, message = job.estimates(), end.status.label, in_python_terms(str(end))
    is_clear = status == "converged" and abs(modes[0].growth_rate) > modes[0].uncertainty
    sizes = np.abs(solver.base[solver.base != 0])
    if not is_clear and weights is None and sizes.size and sizes.max() > _UNLIKE * sizes.min():
        message += " If the unknowns have unlike units, give weights of 1/size² for them."
    return _spectrum(solver, modes, status, message)


def mode_request(count: int, tol: float | None, basis: int | None) -> Request:
    count = arguments.whole_number("count", count, 1)
    tol = None if tol is None else arguments.real_number("tol", tol, zero=False)
    window = usual_window(count) if basis is None else basis
    return Request(count, tol, arguments.whole_number("basis", window, shortest_window(count)))


def signed(solver: FunctionSolver, mode: Mode) -> tuple[complex, NDArray[np.complex128]]:
    """A complex state turns one way or the other, and the stronger way is its mode."""
    real, imaginary = solver.shaped(mode.vector.real), solver.shaped(mode.vector.imag)
    forward, backward = real + 1j * imaginary, real - 1j * imaginary
    if np.iscomplexobj(real) and np.linalg.norm(backward) > np.linalg.norm(forward):
        return mode.eigenvalue.conjugate(), backward / np.linalg.norm(backward)
    return mode.eigenvalue, forward / (np.linalg.norm(forward) or math.inf)


def _spectrum(solver: FunctionSolver, modes: Sequence[Mode], status: str, message: str) -> Spectrum:
    pairs, x = [signed(solver, mode) for mode in modes], solver.shaped(solver.base)
    return Spectrum(
        np.array([value for value, _ in pairs], complex),
        np.array([mode.residual for mode in modes]),
        np.array([vector for _, vector in pairs], complex).reshape(len(pairs), *x.shape),
        x,
        status,
        message,
        solver.calls,
        np.array([mode.uncertainty for mode in modes]),
    )
