"""Narrows a bracket on the leading growth rate, down to where it is zero."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.bracket import Bracket
from nekboost.jobs.branch.chart import Keep
from nekboost.jobs.branch.events import Event, find_other_branches
from nekboost.jobs.branch.job import Branch
from nekboost.jobs.branch.points import Arc, Node, Point, zero_between
from nekboost.jobs.branch.probes import at_value
from nekboost.jobs.branch.route import Route
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.journal import Logbook
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.outcomes import RunEnded, Status

#: Unless told, the uncertainty sought is this share of the value, or of a tenth of the bracket.
_PRECISION = 1e-3
#: A growth rate that jumps would be bisected for ever.
_MOST_SOLVES = 25
#: A step may cover the whole bracket, and a point within it lie so far off the cubic.
_LONGEST, _REACH = 2.0, 0.25
#: A growth rate has only to aim the next solve, for which this share of it is near enough. At the
#: ends, whose slope is unknown, the tolerance of `eig` is loosened by this factor at least.
_SLACK, _LOOSENESS = 0.03, 30


class Sample(NamedTuple):
    value: float
    mode: Mode

    @property
    def rate(self) -> float:
        return self.mode.growth_rate


class Estimate(NamedTuple):
    value: float
    uncertainty: float
    nearest: Sample
    bracket: tuple[float, float]
    slope: float


class Onset(Branch):
    """The route's goals are the bracket's ends."""

    #: The branch whose stability is in question.
    followed: int = 1
    result: dict[str, Any] | None = None

    #: A loose search would settle on the last mode before a new one could show.
    TRACKS = False

    def __init__(
        self, family: Family, solver: PointSolver, route: Route, log: Logbook, keep: Keep
    ) -> None:
        super().__init__(family, solver, replace(route, longest=_LONGEST), log, keep)
        self._rates_all, self._target = False, route.start

    def aim(self) -> None:
        """It chooses its way at every point."""

    def run(self) -> RunEnded:
        self._mend_tangents()
        ends = sorted(self.route.goals, key=lambda end: abs(end - self.route.start))
        while due := [end for end in ends if end not in (s.value for s in self._samples())]:
            self._approach(due[0])
        low, high = sorted(self._samples()[:2], key=lambda sample: sample.value)
        if refusal := self._without_bracket(low, high):
            return RunEnded(Status.NO_CROSSING, refusal)
        while (estimate := estimate_zero(self._samples())).uncertainty > self._wanted(estimate):
            if abs(estimate.nearest.rate) <= estimate.nearest.mode.uncertainty:
                break
            if len(self._samples()) >= _MOST_SOLVES:
                left, right = estimate.bracket
                return RunEnded(
                    Status.STALLED,
                    f"the growth rate changes sign between {left:.8g} and {right:.8g}, but not "
                    "smoothly. Follow the modes there with `nekboost branch --eig`.",
                )
            self._approach(self._next_value(estimate))
        if not self.result:
            self._conclude(estimate)
        message = f"{len(self._samples())} eigenvalue solves."
        if estimate.uncertainty > (wanted := self._wanted(estimate)):
            message += (
                f" The uncertainty stays above {wanted:.2g}, since the growth rate is known only "
                f"to {estimate.nearest.mode.uncertainty:.1g}. For less, lower --eig-tol."
            )
        return RunEnded(Status.CONVERGED, message)

    def _samples(self) -> list[Sample]:
        """In the order of their making."""
        rows = (row for row in self.chart.rows if row["modes"] and row["branch"] == self.followed)
        return [Sample(row["parameter"], Mode.from_json(row["modes"][0])) for row in rows]

    def _approach(self, value: float) -> None:
        """Does the next thing towards a sample at this value."""
        self._target, arm = value, self.arms[-1]
        if self.chart.events and not self.result:
            raise self.chart.turned_back(value)
        known = sorted(self._known, key=lambda node: node.value)
        if arm.ahead or arm.here.is_probe or not arm.here.row:
            self._work(arm)
        elif node := next((node for node in known if node.value == value), None):
            self._sample(node)
        elif known[0].value < value < known[-1].value:
            self._solve_within(value)
        elif arm.points == 1 and not arm.length and not arm.leaves:
            self._work(arm)
        else:
            edge = known[0] if value < known[0].value else known[-1]
            if arm.here is not edge or self._heading(arm) * edge.tangent.value < 0:
                arm.passed = arm.trail = [self._facing(edge, value - edge.value)]
                arm.length = self._first_length
            self._work(arm)

    @property
    def _goals(self) -> Sequence[float]:
        return [self._target]

    def _heading(self, arm: Arm) -> float:
        return self._target - arm.here.value

    def _add_row(self, arm: Arm) -> None:
        self._known.append(arm.here)
        super()._add_row(arm)

    @staticmethod
    def _facing(node: Node, heading: float) -> Node:
        node.tangent = math.copysign(1, heading * node.tangent.value) * node.tangent
        return node

    def _arc_around(self, value: float) -> Arc:
        known = sorted(self._known, key=lambda node: node.value)
        ends = next(pair for pair in pairwise(known) if value <= pair[1].value)
        low, high = (self._facing(replace(node), 1.0) for node in ends)
        return Arc(low, high, self._metric(self.arms[-1]))

    def _solve_within(self, value: float) -> None:
        arm, arc = self.arms[-1], self._arc_around(value)
        while not (node := at_value(self._solver, value, arc, self._metric(arm), _REACH)):
            self._step_down(arm)
        self._push(arm, node)
        arm.passed = arm.trail = [arm.ahead.pop()]
        self._add_row(arm)

    def _sample(self, node: Node) -> None:
        self._rate(node, self._next_request(), node.value not in self.route.goals)

    def _list(self, node: Node) -> None:
        """Without the modes that are neutral all along, the first is neutral only at the onset."""
        if node.value == self._target:
            listed = (node.modes or [])[: node.search["listed"]]
            lasting = sorted((m for m in listed if m.is_neutral), key=lambda m: abs(m.eigenvalue))
            node.modes = sorted(listed, key=lasting[: self.stability.neutral].__contains__)
            super()._list(node)

    def _record(self, arm: Arm, event: Event, bracket: Bracket) -> None:
        """A start beyond the onset can fall onto a side branch, which leads to the right one."""
        if event.direction:
            return
        if not event.arms:
            super()._record(arm, event, bracket)
            raise self.chart.turned_back(self._target)
        self._log.note(
            f"that was a side branch from the pitchfork at {self.chart.at(event.node.value)}: "
            "going on along the other"
        )
        other = min(event.arms, key=lambda own: abs(own.here.value - self._target))
        other.number, other.length = self.followed + 1, self._first_length
        other.scale, self._known, self.followed = arm.scale, [], other.number
        self.arms.append(other)

    def _without_bracket(self, low: Sample, high: Sample) -> str:
        name = self.route.name
        rates = (
            f"the leading growth rate is {low.rate:.6g} at {name} = {low.value:g}, "
            f"and {high.rate:.6g} at {high.value:g}"
        )
        if any(abs(end.rate) <= end.mode.uncertainty for end in (low, high)):
            return f"one end is neutral: {rates}. Widen --between."
        if low.rate * high.rate < 0:
            return ""
        both = "unstable" if low.rate > 0 else "stable"
        return f"both ends are {both}: {rates}. Give --between a stable value and an unstable one."

    def _wanted(self, estimate: Estimate) -> float:
        width = abs(self.route.goals[0] - self.route.goals[1])
        return self.route.within or _PRECISION * max(abs(estimate.value), width / 10)

    def _next_request(self) -> Request:
        """No more exact than the uncertainty needs."""
        rates = [sample.rate for sample in self._samples()]
        # Opposite an unstable end, only the sign counts. Far from onset, slow modes form a crowd.
        any_stable = len(rates) == 1 and rates[0] > 0
        request = replace(self._asked, slack=_SLACK, looseness=_LOOSENESS, any_stable=any_stable)
        if not min(rates, default=0) < 0 < max(rates):
            return request
        estimate = estimate_zero(self._samples())
        margin = self._wanted(estimate) * estimate.slope
        # A last sample lists all modes that cross with the first.
        return replace(request, tol=request.tol or margin / 3, all_above=-2 * margin)

    def _next_value(self, estimate: Estimate) -> float:
        """The estimate; or the middle, if three solves have not halved the uncertainty."""
        samples, (low, high) = self._samples(), estimate.bracket
        slow = (
            len(samples) > 4 and estimate.uncertainty > estimate_zero(samples[:-3]).uncertainty / 2
        )
        # Rounded, so that the last digits of a growth rate cannot change the way.
        digits = 3 - math.floor(math.log10(min(estimate.uncertainty, high - low)))
        value = round(estimate.value, digits)
        return value if low < value < high and not slow else (low + high) / 2

    def _conclude(self, estimate: Estimate) -> None:
        nearest, arm = estimate.nearest, self.arms[-1]
        node = next(node for node in self._known if node.value == nearest.value)
        if not node.search:
            self._target = node.value
            self._sample(node)
        kind, omega = nearest.mode.kind, nearest.mode.angular_frequency
        if alike := [
            s for s in self._samples() if s.mode.kind == kind and s.value != nearest.value
        ]:
            other = min(alike, key=lambda sample: abs(sample.value - estimate.value))
            slope = (other.mode.angular_frequency - omega) / (other.value - nearest.value)
            omega += slope * (estimate.value - nearest.value)
        spread = estimate.slope * estimate.uncertainty + nearest.mode.uncertainty
        spread += 1e-3 * nearest.mode.angular_frequency
        modes = [
            m for m in node.modes or () if abs(m.eigenvalue - nearest.mode.eigenvalue) <= spread
        ]
        lasting = sum(mode.is_neutral for mode in modes) and self.stability.neutral
        shapes = [mode.vector for mode in modes[: max(len(modes) - lasting, 1)]]

        arc = self._arc_around(estimate.value)
        place = [*arc.places_of(estimate.value, -1e-9, 1 + 1e-9), 0.5][0]
        where = Node(Point(arc.at(place).state, estimate.value), arc.slope(place))
        low = next(sample for sample in self._samples() if sample.value == estimate.bracket[0])
        event = Event(kind, where, estimate.uncertainty, shapes, 1 if low.rate <= 0 else -1, omega)
        if kind == "steady":
            find_other_branches(event, self._solver, self._metric(arm), self._wanted(estimate) / 4)
        count = len(shapes) * (1 + (kind == "hopf"))
        self.chart.add_event(event, arm, [0, count][:: event.direction])
        names = ("uncertainty", "kind", "bifurcation", "multiplicity", "angular_frequency")
        self.result = {name: self.chart.events[-1][name] for name in names}
        self.result |= {"critical_value": estimate.value, "frequency": omega / (2 * math.pi)}

    def figures(self) -> dict[str, Any]:
        figures = super().figures()
        rows = sorted(figures["points"], key=lambda row: (row["branch"], row["parameter"]))
        if self.result:
            own = (row for row in rows if row["branch"] == self.followed)
            below = [row for row in own if row["parameter"] <= self.result["critical_value"]]
            figures["events"] = [figures["events"][-1] | {"after": below[-1]["number"]}]
        counts = {"points": rows, "eigenvalue_solves": len(self._samples())}
        return figures | counts | {"critical_value": None} | (self.result or {})


def estimate_zero(samples: Sequence[Sample]) -> Estimate:
    """Its uncertainty is the nearest sample's way to zero, at the gentlest slope beside it."""
    ordered = sorted(samples, key=lambda sample: sample.value)
    low, high = next((a, b) for a, b in pairwise(ordered) if a.rate * b.rate <= 0)
    nearest = min(low, high, key=lambda sample: abs(sample.rate))
    others = (sample for sample in ordered if sample not in (low, high))
    three = [low, high, *sorted(others, key=lambda sample: abs(sample.value - nearest.value))[:1]]
    value = zero_between([sample.value for sample in three], [sample.rate for sample in three])
    k = [sample.value for sample in ordered].index(nearest.value)
    beside = [other for other in ordered[max(k - 1, 0) : k + 2] if other is not nearest]
    slope = min(
        abs((other.rate - nearest.rate) / (other.value - nearest.value)) for other in beside
    )
    width = high.value - low.value
    # Beside a plateau the slope says nothing, and the bracket is all that is known.
    slope = max(slope, abs(high.rate - low.rate) / width / 100)
    uncertainty = min(abs(nearest.rate) / slope, width) + nearest.mode.uncertainty / slope
    return Estimate(value, uncertainty, nearest, (low.value, high.value), slope)
