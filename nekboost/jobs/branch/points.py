"""Points of a branch, how far apart they lie, and the curve through them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from nekboost.jobs.solving.constraints import Constraints
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales

#: A curve goes through at most this many points, and through this many if it has them.
NODES, _ALWAYS = 7, 3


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
    """The polynomial through the points nearest to `near`, along one coordinate.

    It takes in one point after the other, for as long as each changes it there less than the last.
    """

    def __init__(
        self, points: Sequence[Point], places: Sequence[float], near: float, metric: Metric
    ) -> None:
        self._terms: list[tuple[Polynomial, Point]] = []
        shape, nodes, last_change = Polynomial([1.0]), list[float](), math.inf
        for k in sorted(range(len(points)), key=lambda k: abs(places[k] - near)):
            # Points close together would magnify their errors.
            if any(abs(places[k] - node) <= 0.05 * abs(places[k] - near) for node in nodes):
                continue
            term = points[k] - self.at(places[k]) if nodes else points[k]
            term = term.scaled(1 / shape(places[k]))
            change = abs(shape(near)) * metric.length(term)
            if len(nodes) >= NODES or (len(nodes) >= _ALWAYS and change >= last_change):
                break
            self._terms.append((shape, term))
            shape, nodes, last_change = (
                shape * Polynomial([-places[k], 1]),
                [*nodes, places[k]],
                change,
            )
        self.value: Polynomial = sum((s * term.value for s, term in self._terms), Polynomial([0.0]))

    def at(self, place: float) -> Point:
        state, value = np.zeros_like(self._terms[0][1].state), 0.0
        for shape, term in self._terms:
            state += shape(place) * term.state
            value += float(shape(place)) * term.value
        return Point(state, value)


def root_near(polynomial: Polynomial, place: float) -> float | None:
    roots = polynomial.trim(1e-12 * np.abs(polynomial.coef).max()).roots()
    real = [float(root.real) for root in roots if not root.imag]
    return min(real, key=lambda root: abs(root - place), default=None)
