"""Points of a branch, how far apart they lie, and the curve between them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.solving.constraints import Constraints
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales

#: While the parameter makes up this share of the tangent, it serves as the coordinate.
UPRIGHT = 0.5
#: Hermite's cubics for the chord and for the two tangents, highest power first.
_HERMITE = np.array([[-2.0, 3, 0, 0], [1, -2, 1, 0], [1, -1, 0, 0]])


@dataclass(frozen=True, eq=False)
class Point:
    """Also a direction, as the difference of two."""

    state: Vector
    value: float

    def __add__(self, other: "Point") -> "Point":
        return Point(self.state + other.state, self.value + other.value)

    def __sub__(self, other: "Point") -> "Point":
        return Point(self.state - other.state, self.value - other.value)

    def __rmul__(self, factor: float) -> "Point":
        return Point(factor * self.state, float(factor * self.value))

    # Or a numpy number on the left would take a point for an array.
    __array_ufunc__ = None


@dataclass(eq=False)
class Node:
    """A steady state, with what is known of the branch there."""

    point: Point
    #: Of any length, in the direction of travel.
    tangent: Point
    residual: float = 0.0
    #: What it took to solve.
    steps: int = 0
    #: Its number in the table; 0 while it has none.
    row: int = 0
    #: It only serves to locate an event, and gets no row.
    is_probe: bool = False
    #: Most unstable first; None before they are sought. `search` says how they were.
    modes: list[Mode] | None = None
    search: dict[str, Any] = field(default_factory=dict)

    @property
    def value(self) -> float:
        return self.point.value


class Metric:
    """The fields count against `scale`, and the parameter against its range."""

    def __init__(self, norms: Scales, sizes: Sequence[float], scale: float, span: float) -> None:
        self.norms, self.sizes, self.scale, self.span = norms, np.array(sizes), scale, span
        self.weights = norms.weights(sizes) / scale**2

    def with_scale(self, scale: float) -> "Metric":
        return Metric(self.norms, self.sizes.tolist(), scale, self.span)

    def of_fields(self, first: Vector, second: Vector) -> float:
        count = self.weights.size
        return float(self.norms.shards.sum([(self.weights * first[:count]) @ second[:count]])[0])

    def size(self, state: Vector) -> float:
        """In the units of the first field."""
        return self.scale * math.sqrt(self.of_fields(state, state))

    def dot(self, first: Point, second: Point) -> float:
        return self.of_fields(first.state, second.state) + first.value * second.value / self.span**2

    def length(self, direction: Point) -> float:
        return math.sqrt(self.dot(direction, direction))

    def unit(self, direction: Point) -> Point:
        return 1 / (self.length(direction) or 1.0) * direction

    def rise(self, direction: Point) -> float:
        """The parameter's share of a direction, with its sign."""
        return direction.value / self.span / (self.length(direction) or 1.0)


class Plane:
    """Through `origin`. Without a normal, the parameter stays as it is."""

    def __init__(self, origin: Point, normal: Point | None, metric: Metric) -> None:
        self.origin, self.normal, self._metric = origin, normal, metric
        if normal:
            self._constraints = Constraints(
                self._joined(origin), [self._joined(normal)], metric.of_fields
            )

    def at(self, coordinates: Vector) -> Point:
        """The origin's state is its coordinates."""
        if not self.normal:
            return Point(coordinates, self.origin.value)
        unknowns = self._constraints.unknowns(coordinates)
        return Point(unknowns[:-1], float(unknowns[-1]) * self._metric.span)

    def bordered(self, step: Vector, along: Point) -> Vector:
        """Newton's step at a fixed parameter, led back `along` the branch into the plane."""
        assert self.normal
        move, dot = Point(step, 0.0), self._metric.dot
        move -= dot(move, self.normal) / (dot(along, self.normal) or math.inf) * along
        return self._constraints.coordinates(self._joined(move))

    def _joined(self, point: Point) -> Vector:
        return np.append(point.state, point.value / self._metric.span)


class Arc:
    """Hermite's cubic from one node, at place 0, to the next, at place 1."""

    def __init__(self, first: Node, second: Node, metric: Metric) -> None:
        self.origin, chord = first.point, second.point - first.point
        self.length = metric.length(chord)
        self._parts = [chord, *(self.length * metric.unit(n.tangent) for n in (first, second))]
        #: The parameter's change, as a polynomial.
        self.change: Vector = np.array([part.value for part in self._parts]) @ _HERMITE

    def at(self, place: float) -> Point:
        return self.origin + self._mixed(_HERMITE @ place ** np.arange(3, -1, -1))

    def slope(self, place: float) -> Point:
        return self._mixed(_HERMITE @ [3 * place**2, 2 * place, 1, 0])

    def value(self, place: float) -> float:
        return self.origin.value + float(np.polyval(self.change, place))

    def places_of(self, value: float, low: float, high: float) -> list[float]:
        return roots_within(self.change + [0, 0, 0, self.origin.value - value], low, high)

    def _mixed(self, shares: Vector) -> Point:
        chord, first, second = (share * p for share, p in zip(shares, self._parts, strict=True))
        return chord + first + second


def roots_within(polynomial: np.ndarray, low: float, high: float) -> list[float]:
    """The real ones, rising. The highest power comes first."""
    matters = np.abs(polynomial) > 1e-12 * np.abs(polynomial).max()
    roots = np.roots(polynomial[np.argmax(matters) :]) if matters.any() else ()
    return sorted(float(root.real) for root in roots if not root.imag and low < root.real <= high)


def parabola(places: Sequence[float], values: Sequence[float]) -> Vector:
    (a, b, c), (u, v, w) = places, values
    slope = (v - u) / (b - a)
    bend = ((w - v) / (c - b) - slope) / (c - a)
    return np.array([bend, slope - bend * (a + b), u - slope * a + bend * a * b])


def zero_between(places: Sequence[float], values: Sequence[float]) -> float:
    """Between the first two places: of the parabola through three, or else of their line."""
    first, width = places[0], places[1] - places[0]
    shares = [(place - first) / width for place in places]
    curved = roots_within(parabola(shares, values), 0, 1) if len({*shares}) == 3 else []
    straight = values[0] / (values[0] - values[1]) if values[0] != values[1] else 0.5
    return first + width * (curved[0] if len(curved) == 1 else min(max(straight, 0), 1))
