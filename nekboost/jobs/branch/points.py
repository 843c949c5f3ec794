"""Points of a branch, how far apart they lie, and the curve through them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from nekboost.jobs.solving.constraints import Constraints
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales

#: Of a predictor. A line misses folds, and a higher degree swings between its points.
NODES = 3


@dataclass(frozen=True, eq=False)
class Point:
    """Also a direction, as the difference of two."""

    state: Vector
    value: float

    def __sub__(self, other: "Point") -> "Point":
        return Point(self.state - other.state, self.value - other.value)

    def scaled(self, factor: float) -> "Point":
        return Point(factor * self.state, factor * self.value)


class Metric:
    """The fields count against `scale`, and the parameter against its range."""

    def __init__(self, norms: Scales, sizes: Sequence[float], scale: float, span: float) -> None:
        self._weights, self._shards = norms.weights(sizes) / scale**2, norms.shards
        self.sizes, self.span = np.array(sizes), span

    def of_fields(self, first: Vector, second: Vector) -> float:
        count = self._weights.size
        return float(self._shards.sum([(self._weights * first[:count]) @ second[:count]])[0])

    def dot(self, first: Point, second: Point) -> float:
        return self.of_fields(first.state, second.state) + first.value * second.value / self.span**2

    def length(self, direction: Point) -> float:
        return math.sqrt(self.dot(direction, direction))

    def plane(self, origin: Point, normal: Point | None) -> Callable[[Vector], Point]:
        """The point at given coordinates. Without a normal, the parameter stays as it is."""
        if normal is None:
            return lambda state: Point(state, origin.value)
        joined = [np.append(point.state, point.value / self.span) for point in (origin, normal)]
        constraints = Constraints(joined[0], joined[1:], self.of_fields)

        def point_at(coordinates: Vector) -> Point:
            unknowns = constraints.unknowns(coordinates)
            return Point(unknowns[:-1], float(unknowns[-1]) * self.span)

        return point_at


class Curve:
    """The parabola through the three points nearest to `near`, along one coordinate."""

    def __init__(self, points: Sequence[Point], places: Sequence[float], near: float) -> None:
        nodes: dict[float, Point] = {}
        for place, point in sorted(
            zip(places, points, strict=True), key=lambda p: abs(p[0] - near)
        ):
            # Points close together would magnify their errors.
            if all(abs(place - node) > 0.05 * abs(place - near) for node in nodes):
                nodes |= {place: point} if len(nodes) < NODES else {}
        #: Lagrange's polynomials, each with its point.
        self._terms = [
            (math.prod(factors, start=Polynomial([1.0])), point)
            for node, point in nodes.items()
            for factors in [[Polynomial([-k, 1]) / (node - k) for k in nodes if k != node]]
        ]
        self.value: Polynomial = sum((s * point.value for s, point in self._terms), Polynomial([0]))

    def at(self, place: float) -> Point:
        state = sum(shape(place) * point.state for shape, point in self._terms)
        return Point(np.asarray(state), float(self.value(place)))


def root_near(polynomial: Polynomial, place: float) -> float | None:
    roots = polynomial.trim(1e-12 * np.abs(polynomial.coef).max()).roots()
    real = [float(root.real) for root in roots if not root.imag]
    return min(real, key=lambda root: abs(root - place), default=None)


def zero_between(places: Sequence[float], values: Sequence[float]) -> float:
    """Between the first two places: of the polynomial through all, or else of their line."""
    low, high = sorted(places[:2])
    straight = places[0] - values[0] * (places[1] - places[0]) / (values[1] - values[0])
    is_curve = len(set(places)) == len(places) > 2
    curve = Polynomial.fit(places, values, len(places) - 1) if is_curve else None
    curved = None if curve is None else root_near(curve, straight)
    return curved if curved is not None and low <= curved <= high else min(max(straight, low), high)
