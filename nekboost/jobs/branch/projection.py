"""The best guess within the span of known points, which beats any polynomial through them."""

from collections.abc import Sequence

import numpy as np

from nekboost.jobs.branch.points import NODES, Metric, Point
from nekboost.maps.family import Family
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

#: Each direction is tried with this many times the residual, and resolved to this share of that.
_TRIAL, _RESOLUTION = 10, 0.01
#: A direction of which less than this share is new holds only the errors of the points.
_NEW = 1e-7


def bettered(
    guess: Point,
    known: Sequence[Point],
    family: Family,
    metric: Metric,
    expected: float,
    shards: Shards,
) -> Point:
    """One Gauss-Newton step, at one application of the map for each direction."""
    nearest = sorted(known, key=lambda point: abs(point.value - guess.value))[: NODES + 1]
    directions = _orthonormal([(point - nearest[0]).state for point in nearest[1:]], metric)
    if not directions:
        return guess
    change = family.change(guess.state, guess.value, metric.sizes, _RESOLUTION * expected / 10)
    if change is None or not (norm := metric.norm(change)):
        return guess
    roots, slopes = np.sqrt(metric.weights), []
    for direction in directions:
        moved = guess.state + _TRIAL * norm * direction
        if (other := family.change(moved, guess.value, metric.sizes, _RESOLUTION * norm)) is None:
            return guess
        slopes.append(roots * (other - change)[: roots.size] / (_TRIAL * norm))
    rows = np.array([*slopes, roots * change[: roots.size]])
    products = shards.sum(rows @ rows.T)
    if not np.isfinite(products).all():
        return guess
    shares = np.linalg.lstsq(products[:-1, :-1], -products[:-1, -1], rcond=1e-8)[0]
    return Point(guess.state + shares @ np.array(directions), guess.value)


def _orthonormal(vectors: Sequence[Vector], metric: Metric) -> list[Vector]:
    basis: list[Vector] = []
    for vector in vectors:
        for unit in 2 * basis:
            vector = vector - metric.of_fields(unit, vector) * unit
        if (length := metric.norm(vector)) > _NEW * metric.scale:
            basis.append(vector / length)
    return basis
