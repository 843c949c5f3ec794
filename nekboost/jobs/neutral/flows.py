"""Steady flows over one parameter or two, and the modes of their Jacobians."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nekboost.jacobian.modes import SAME
from nekboost.jobs.branch.points import Metric, Point
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.modes.unchecked import require_own_jacobian, require_whole
from nekboost.jobs.waves.search import Flat, Sample, WaveMode, WaveSearch
from nekboost.jobs.waves.secant import Lost
from nekboost.maps.family import Family
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.tangent import Tangent, disturbance_sizes
from nekboost.maps.waves import Orderings, Waves
from nekboost.state.messages import Vector
from nekboost.state.resolution import unresolved_share
from nekboost.state.shards import Shards

#: Lengths in the metric: the longest and the shortest step along a branch, and what is no move.
_LONGEST, _SHORTEST, _NOISE = 0.4, 1e-3, 1e-5
#: A point that lies further than this share of the step from its guess may be of another branch.
_CORRECTION = 0.25
#: The first step of a climb from the last maximum, as a share of the wavenumber.
_NUDGE = 0.01


@dataclass(frozen=True, eq=False)
class Flow:
    point: Point
    #: The second parameter; 0 if there is none.
    second: float
    #: With its past.
    state: Vector
    residual: float

    @property
    def value(self) -> float:
        return self.point.value


class Spot(NamedTuple):
    """A flow, and the mode that is being followed."""

    flow: Flow
    mode: WaveMode


class Among(NamedTuple):
    """The wavenumbers that count: these, rising, and if `between` also all between them."""

    values: Sequence[float]
    between: bool = False

    @property
    def bounds(self) -> tuple[float, float] | None:
        return (self.values[0], self.values[-1]) if self.between else None


class Turned(Exception):
    """No step along the parameter leads beyond this flow."""

    def __init__(self, flow: Flow) -> None:
        self.flow = flow


class Flows:
    """`second` sets the second parameter. Unless `in_3d`, the modes are the flow's own."""

    def __init__(
        self,
        family: Family,
        second: Family | None,
        solver: PointSolver,
        newton: NewtonSteps,
        span: float,
        in_3d: bool,
    ) -> None:
        self._family, self._second, self._solver, self._newton = family, second, solver, newton
        self.span, self._in_3d, self._rate = span, in_3d, 0.0
        self._orderings: Orderings = {}
        self._searched: tuple[Flow, WaveSearch] | None = None
        #: Those of the first branch, with their tangents.
        self._walked: list[tuple[Flow, Point]] = []
        #: The highest that any has given the third velocity.
        self.damping = 0.0
        #: A field that is small or uniform at first counts by what the range will make of it.
        self.least_sizes: list[float] = [0.0]

    def begin(self, flow: Flow) -> None:
        self.set(flow)
        spans = self._family.spans
        tangent = Tangent(spans, self._family.norms, flow.state)
        require_own_jacobian(self._newton, tangent, spans)
        self._rate, self._first = 1 / (tangent.natural_stride * spans.dt), flow

    def set(self, flow: Flow) -> None:
        self._family.set(flow.value)
        if self._second:
            self._second.set(flow.second)

    def metric(self, point: Point) -> Metric:
        norms, scheme = self._family.norms, self._family.spans.strides
        sizes = disturbance_sizes(norms, point.state, scheme.dt, scheme.cfl)
        sizes = np.maximum(sizes, self.least_sizes)
        return Metric(norms, sizes.tolist(), sizes[0], self.span)

    def solve(self, guess: Point, second: float, normal: Point | None = None) -> Flow:
        """Near the guess. Without a normal, the parameter stays as it is. Raises `Lost`."""
        if self._second:
            self._second.set(second)
        self._searched, along = None, normal or Point(0 * guess.state, 1.0)
        node = self._solver.node(guess, along, normal, self.metric(guess), _LONGEST, 0.0, math.inf)
        if not node:
            raise Lost("no steady flow was found")
        return Flow(node.point, second, self._solver.state, node.residual)

    def towards(self, flow: Flow, second: float) -> Point:
        """A guess at another value of the second parameter, by one of Newton's steps."""
        if not self._second:
            return flow.point
        self._second.set(second)
        sizes = self.metric(flow.point).sizes
        change = self._family.change(flow.point.state, flow.value, sizes, _NOISE**2 * sizes[0])
        return flow.point if change is None else flow.point + Point(change, 0.0)

    def walk(self, value: float) -> Flow:
        """Along the first flow's branch, from the nearest that is known. Raises `Turned`."""
        if not self._walked:
            point = self._first.point
            slope, metric = Point(0 * point.state, 1.0), self.metric(point)
            if not (tangent := self._solver.tangent(point, slope, None, metric, _LONGEST)):
                raise Turned(self._first)
            self._walked.append((self._first, tangent))
            change = _LONGEST * self.span / tangent.value * tangent.state
            self.least_sizes = self._family.norms.measure(change, None).levels.tolist()
        flow, tangent = min(self._walked, key=lambda known: abs(known[0].value - value))
        longest = _LONGEST
        while flow.value != value:
            metric, way = self.metric(flow.point), value - flow.value
            whole = metric.length(way / tangent.value * tangent)
            count = math.ceil(whole / longest)
            guess = flow.point + way / count / tangent.value * tangent
            guess, length = Point(guess.state, guess.value if count > 1 else value), whole / count
            self._searched, reach = None, _CORRECTION * length + _NOISE
            node = self._solver.node(guess, tangent, None, metric, reach, length)
            if node:
                flow = Flow(node.point, flow.second, self._solver.state, node.residual)
                tangent, longest = node.tangent, min(2 * longest, _LONGEST)
                self._walked.append((flow, tangent))
            elif (longest := length / 3) < _SHORTEST:
                raise Turned(flow)
            if abs(metric.rise(tangent)) < _NOISE:
                raise Turned(flow)
        return flow

    def search(self, flow: Flow) -> WaveSearch:
        if not (self._searched and self._searched[0] is flow):
            self._searched = None
            self.set(flow)
            require_whole(plane := self._newton.linearise(flow.state))
            waves: Waves | Flat = Flat(plane)
            if self._in_3d:
                waves = Waves(self._newton.jacobian, plane, self._orderings)
            self.damping = max(self.damping, waves.damping)
            self._searched = flow, WaveSearch(waves, self._rate, self._family.spans.pause)
        return self._searched[1]

    def climbed(self, flow: Flow, mode: WaveMode, bounds: tuple[float, float] | None) -> Spot:
        """The flow's mode at its most unstable wavenumber within the bounds, if there are any."""
        if bounds:
            mode = self.search(flow).climb(mode, bounds, _NUDGE * mode.wavenumber)
        return Spot(flow, mode)

    def shape(self, mode: WaveMode) -> Point:
        """Of one of the flow's own modes that does not oscillate."""
        return Point(self._newton.jacobian.unknowns.to_state(mode.own.direct).real, 0.0)

    def unresolved(self, spot: Spot) -> float:
        wave = self.search(spot.flow).wave(spot.mode.wavenumber)
        layout, unknowns = wave.unknowns.layout, wave.unknowns
        size = layout.size_of(layout.description.with_role("field"))
        vector = unknowns.to_state(spot.mode.own.direct / wave.sizes)
        return unresolved_share(layout, vector, wave.residual.mass[:size], Shards())

    def resolution(self, mode: WaveMode) -> float:
        """A smaller part of its eigenvalue counts as zero."""
        return SAME * max(abs(mode.own.value), self._rate)

    def uncertainty(self, spot: Spot) -> float:
        """Of its growth rate."""
        own = spot.mode.own
        mismatch = self.search(spot.flow).wave(spot.mode.wavenumber).mismatch
        return max(own.residual, own.condition * mismatch) * max(abs(own.value), self._rate)

    def growing(self, flow: Flow, among: Among, beside: WaveMode | None = None) -> list[WaveMode]:
        """All that clearly grow, and faster than a neutral one `beside` them; fastest first."""
        search, floor = self.search(flow), 2 * abs(beside.growth_rate) if beside else 0.0
        # Only the leading modes show where a maximum lies between two wavenumbers.
        any_below = -math.inf if among.between else 0.0
        found = {own: search.leading(own, 1, any_below, all_above=0.0) for own in among.values}
        modes = [mode for listed in found.values() for mode in listed]
        if among.between:
            samples = [Sample(k, own[0].growth_rate, own[0].slope) for k, own in found.items()]
            if top := search.peak(samples, lambda wavenumber: found[wavenumber][0]):
                modes.append(top)
        modes.sort(key=lambda mode: -mode.growth_rate)
        return [m for m in modes if m.growth_rate > floor + self.resolution(m)]
