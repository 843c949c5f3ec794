"""`solve`: BoostConv around any fixed-point map."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import arguments
from nekboost.acceleration.boostconv import BoostConv
from nekboost.acceleration.rows import Array
from nekboost.acceleration.space import NonFiniteResidual, all_finite, length

Status = Literal["converged", "max_steps", "diverged", "stalled"]

_GROWN, _PATIENCE = 1e3, 50
_MESSAGES = {
    "converged": "The residual met the tolerance.",
    "max_steps": "The residual did not meet the tolerance within max_steps. Raise max_steps or "
    "the window, or loosen the tolerance if the history has levelled off near round-off.",
    "stalled": "The residual has reached the rounding errors of a map with fewer than 64 bits. "
    "Loosen the tolerance, or give the map more precision.",
    "diverged": "The iteration reached NaN, infinity, or values so large that a step is lost in "
    "their rounding. See that there is a fixed point; start closer to it, or try a step_length "
    "below 1 or a later start.",
}


@dataclass(frozen=True)
class Result:
    """How a `solve` ended."""

    x: NDArray[Any] = field(repr=False)
    """The iterate with the smallest residual."""
    status: Status
    residual: float
    """The norm of step(x) - x at that iterate."""
    steps: int
    """Iterations taken; the map was called once more than this."""
    history: Array = field(repr=False)
    """The residual norm at iterations 0 to `steps`."""
    rejected: int

    @property
    def converged(self) -> bool:
        return self.status == "converged"

    @property
    def message(self) -> str:
        return _MESSAGES[self.status]


def solve(
    step: Callable[[NDArray[Any]], ArrayLike],
    x0: ArrayLike,
    *,
    tol: float = 1e-8,
    rtol: float = 0.0,
    max_steps: int = 1000,
    norm: Callable[[NDArray[Any]], float] | None = None,
    callback: Callable[[int, NDArray[Any], float], object] | None = None,
    **options: Any,
) -> Result:
    """Find x = step(x), even where repeating `step` diverges.

    Args:
        step: The map. It gets a copy of the iterate, which it may overwrite.
        x0: The start: an array of any shape, real or complex. It is left unchanged.
        tol: Stop when the norm of step(x) - x is at most this,
        rtol: or at most this share of its first value.
        max_steps: The most iterations to take.
        norm: The norm for those tests; Euclidean and unweighted by default.
        callback: Called with the iteration, the iterate and its residual norm.
        options: Passed to `BoostConv`: window, tau, weights, method, every, start, step_length.
    """
    tol = arguments.real_number("tol", tol, zero=True)
    rtol = arguments.real_number("rtol", rtol, zero=True)
    max_steps = arguments.whole_number("max_steps", max_steps, 0)
    if "reduce" in options:
        raise ValueError("solve works on whole arrays; for shards, call BoostConv.update yourself")
    accelerator = BoostConv(**options)
    x = arguments.numeric("x0", x0).copy()
    if x.size == 0 or not all_finite(arguments.flat(x)):
        raise ValueError("x0 must hold at least one number, and no NaN or infinity")

    history: list[float] = []
    start, best, smallest = x, x, math.inf
    status: Status = "diverged"
    while all_finite(arguments.flat(x)):
        residual, precision = _residual(step, x)
        if residual.dtype != x.dtype:  # the map has left the real line, and the history with it
            x, accelerator = x.astype(residual.dtype), BoostConv(**options)
        size = float(norm(residual)) if norm else length(arguments.flat(residual))
        history.append(size)
        if callback:
            callback(len(history) - 1, x.copy(), size)
        if not (math.isfinite(size) and all_finite(arguments.flat(residual))):
            break
        converged = size <= (goal := max(tol, rtol * history[0]))
        if converged and _is_lost_in_rounding(step, x, start, goal):
            break
        if size < smallest:
            best, smallest = x, size
        if converged or len(history) > max_steps:
            status = "converged" if converged else "max_steps"
            break
        if (
            precision > np.finfo(float).eps
            and smallest <= 4 * precision * length(arguments.flat(best))
            and len(history) > _PATIENCE + np.argmin(history)
        ):
            status = "stalled"
            break
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                x = np.asarray(x + accelerator.update(residual, out=residual))
        except NonFiniteResidual:
            break
    return Result(best, status, smallest, len(history) - 1, np.array(history), accelerator.rejected)


def _is_lost_in_rounding(
    step: Callable[[NDArray[Any]], ArrayLike], x: NDArray[Any], start: NDArray[Any], tol: float
) -> bool:
    """Whether entries have grown until they cannot resolve `tol`, and the map ignores them."""
    spacing = np.spacing(np.abs(x))
    grown = (spacing > tol) & (np.abs(x) > _GROWN * np.abs(start))
    if not grown.any():
        return False
    answer, _ = _residual(step, np.asarray(x + grown * x / _GROWN))
    return bool((np.abs(answer) <= 2 * spacing)[grown].all())


def _residual(
    step: Callable[[NDArray[Any]], ArrayLike], x: NDArray[Any]
) -> tuple[NDArray[Any], float]:
    """And the relative precision of what the map returns."""
    returned = step(x.copy())
    if returned is None:
        raise ValueError("step returned None; it must return the next iterate")
    image = arguments.numeric("the result of step", returned)
    if image.shape != x.shape:
        raise ValueError(f"step returned shape {image.shape} for an iterate of shape {x.shape}")
    with np.errstate(over="ignore", invalid="ignore"):
        kind = np.asarray(returned).dtype
        return np.asarray(image - x), float(np.finfo(kind).eps) if kind.kind in "fc" else 0.0
