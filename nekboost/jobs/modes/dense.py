"""All modes of a step function whose state is so small that its Jacobian can be written down."""

import cmath

import numpy as np
from scipy import linalg

from nekboost.jobs.modes.inspection import upright
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.spans import Spans
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.noise import uniform
from nekboost.state.scales import Scales

#: Up to this size, the columns cost less than a Krylov search.
_LARGEST = 100
#: Differences shrink by this factor, up to so many times, until two agree to the third.
_FINER, _MOST_REFINEMENTS, _AGREED = 10, 12, 1e-8
#: Unless a tolerance is given, a rate is zero below this share of the typical one.
_USUAL_TOLERANCE = 1e-6


def is_small(norms: Scales) -> bool:
    description = norms.layout.description
    is_plain = len(description.with_role("field")) == len(description.blocks)
    return is_plain and norms.shards.count == 1 and norms.layout.size <= _LARGEST


def all_modes(
    spans: Spans, norms: Scales, base: Vector, sizes: list[float], tol: float | None
) -> list[Mode]:
    """Most unstable first. Each is uncertain by what the columns' errors do to it."""
    weights = norms.weights(sizes)
    typical = np.maximum(np.abs(base), sizes[0] * np.sqrt(weights.min() / weights))
    precision = norms.layout.description.precision or float(np.finfo(float).eps)
    columns = [_column(spans, base, k, typical[k], precision) for k in range(base.size)]
    matrix, errors = np.transpose(columns, (1, 2, 0))
    values, vectors = linalg.eig(matrix)
    keys = np.arange(2 * matrix.size).reshape(2, *matrix.shape)
    moved = [linalg.eigvals(matrix + errors * np.sign(draw)) for draw in uniform(keys + 1)]
    slow = np.abs(values - 1)
    tolerance = tol or _USUAL_TOLERANCE * float(np.clip(np.median(slow), 1e-4, 1)) / spans.dt
    modes = []
    for value, vector in zip(values, vectors.T, strict=True):
        error = 3 * max(np.abs(others - value).min() for others in moved) + 10 * precision
        if 0 < abs(value.imag) <= error:
            # Errors have split a double real eigenvalue.
            value, vector = complex(value.real), vector.real + vector.imag
        if value.imag >= 0:
            rate = cmath.log(complex(value.real or 1e-300, abs(value.imag))) / spans.dt
            error /= (abs(value) or 1e-300) * spans.dt
            vector = upright(vector.astype(complex), weights, norms.shards)
            modes.append(Mode(rate, 0.0, True, tolerance=tolerance, bias=error, vector=vector))
    return sorted(modes, key=lambda mode: -mode.growth_rate)


def _column(
    spans: Spans, base: Vector, entry: int, size: float, precision: float
) -> tuple[Vector, Vector]:
    """By central differences, with its error. No unit is known, so their length is sought."""

    def difference(step: float) -> tuple[Vector, Vector]:
        states = np.array([base, base])
        states[:, entry] += step, -step
        ahead, behind = (spans.run(state, 1, ()) for state in states)
        if ahead is None or behind is None:
            return np.full(base.size, np.nan), np.zeros(base.size)
        width = states[0, entry] - states[1, entry]
        return (ahead - behind) / width, precision * (np.abs(ahead) + np.abs(behind)) / width

    step, least = _FINER * precision ** (1 / 3) * size, np.inf
    coarse, best = difference(step)[0], None
    for _ in range(_MOST_REFINEMENTS):
        fine, rounding = difference(step := step / _FINER)
        gap = np.abs(fine - coarse)
        if (error := gap / _FINER + rounding).max() < least:
            best, least = (fine, error), error.max()
        if (gap <= _FINER * rounding + _AGREED * np.abs(fine).max()).all():
            break
        if rounding.max() > least:
            break
        coarse = fine
    if best is None:
        raise RunEnded(Status.DIVERGED, "a step from beside the steady state is not finite.")
    return best
