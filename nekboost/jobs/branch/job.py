"""Follows branches of steady states over a parameter, and locates what happens on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.branch.arm import Arm, export_nodes, read_nodes
from nekboost.jobs.branch.bracket import Bracket
from nekboost.jobs.branch.chart import Chart, Keep
from nekboost.jobs.branch.events import Event, events_in, find_other_branches
from nekboost.jobs.branch.following import is_unstable, unstable_count
from nekboost.jobs.branch.network import Network
from nekboost.jobs.branch.points import Arc, Metric, Node, Point
from nekboost.jobs.branch.probes import at_value, probe
from nekboost.jobs.branch.response import require_effect
from nekboost.jobs.branch.route import Route
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.branch.stability import Stability
from nekboost.jobs.branch.tracer import FINE, Tracer, next_scale
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.maps.tangent import disturbance_sizes
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_eigenvalue
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved, restore_parts, save_parts
from nekboost.state.scales import WorkingSizes

#: Unless told, events are enclosed to this share of the range; or to the second, where each
#: search for modes takes thousands of time steps.
_PRECISION, _COARSE = 1e-4, 1e-3
#: The metric's scale is at least this share of the fields, and so many times what --tol leaves.
_LEAST_SHARE, _LEAST_TOLERANCES = 1e-2, 1e5
#: Probes in one step: that may fail in a row, and in all.
_MOST_FAILURES, _MOST_PROBES = 3, 200
#: For the modes that tell a fold from a pitchfork, where no memory was set aside for any.
_SHORT_BASIS = 30


class Branch(Saved):
    """Its state changes only after a solve or a search, so a run may end anywhere."""

    #: The parameter at `base`.
    base_value: float = 0.0
    #: Its nodes come from a release that kept no tangents.
    lacks_tangents: bool = False

    #: Whether a search starts from the last node's modes.
    TRACKS = True

    def __init__(
        self, family: Family, solver: PointSolver, route: Route, log: Logbook, keep: Keep
    ) -> None:
        self._family, self._solver, self.route, self._log = family, solver, route, log
        self._scheme, self._norms = family.spans.strides, family.norms
        self._asked = route.modes or Request(window=_SHORT_BASIS, all_above=0.0)
        self.stability = Stability(family, self._asked, log, route.factored_modes, self.TRACKS)
        self.chart = Chart(route.name, family.norms, keep, log.note)
        self._tracer, self._sizes = Tracer(solver, route.longest, log.note), WorkingSizes(held=True)
        self._parts = {"branch": self, "chart": self.chart, "family": family, "sizes": self._sizes}
        self._parts |= {"stability": self.stability} | solver.parts
        self._network = Network()
        self.arms = self._network.arms
        #: Nodes that are kept for good.
        self._known: list[Node] = []
        #: The whole state of a node, and that node.
        self.base: Vector = np.empty(0)
        self._base_of: Node | None = None
        #: Whether every node gets its modes.
        self._rates_all = bool(route.modes)

    def begin(self, state: Vector, residual: float) -> None:
        """From a verified state at the route's start."""
        route = self.route
        require_effect(self._family, state, route.name, route.start, route.goals)
        point = Point(state[: self._family.size], route.start)
        node = Node(point, Point(0 * point.state, 1.0), residual, self._scheme.step)
        self.base, self.base_value, self._base_of = state, route.start, node
        self._follow_sizes(node)
        self.arms.append(arm := Arm(node))
        self._add_row(arm)

    def aim(self) -> None:
        """A resumed branch can only go on the way that it went."""
        for arm in self.arms:
            if arm.points > 1 and not self.route.holds(arm.here.value):
                raise NekboostError(
                    f"the branch has already passed {self.route.goals[-1]:g}, and is at "
                    f"{self.chart.at(arm.here.value)}. Give a --to beyond that, or another --out."
                )

    def run(self) -> RunEnded:
        self._mend_tangents()
        arms = self.arms if self.route.switch else self.arms[:1]
        while arm := next((arm for arm in arms if not self._is_over(arm)), None):
            self._work(arm)
        return self.chart.outcome(self.route.goals[-1], self.route.switch)

    def _is_over(self, arm: Arm) -> bool:
        route, here = self.route, arm.here
        if arm.joins or not route.holds(here.value):
            return True
        if here.is_probe or not here.row or (self._rates_all and here.modes is None):
            return False
        is_first = arm is self.arms[0] and arm.points == 1
        return here.value == route.goals[-1] or (here.value == route.start and not is_first)

    def _work(self, arm: Arm) -> None:
        """Does the next thing: at most one solve, one search or one event."""
        here = arm.here
        if not (here.row or here.is_probe):
            return self._add_row(arm)
        if self._rates_all and here.modes is None:
            return self._rate(here, self._request(arm))
        if not arm.ahead:
            return self._step(arm)
        metric, there = self._metric(arm), arm.ahead[0]
        low, high = sorted((here.value, there.value))
        if passed := [goal for goal in self._goals if low < goal < high]:
            return self._land(arm, min(passed, key=lambda goal: abs(goal - here.value)), metric)
        if self._rates_all and there.modes is None:
            return self._rate(there, self._request(arm))
        bracket = Bracket(arm, metric, self._precision, self._rates_all)
        if bracket.is_blurred and self._may_drop(arm, bracket):
            return self._drop(arm, bracket)
        if (place := bracket.next_probe()) is not None:
            return self._probe(arm, bracket, place)
        if bracket.turn is not None and self._rate_turn(arm):
            return None
        events = self._events(bracket)
        for event in events:
            if not arm.joins:
                self._record(arm, event, bracket)
        if bracket.has_event or not there.is_probe:
            arm.widths, arm.failures = (), 0
        if arm.joins:
            arm.ahead = []
        else:
            arm.move_on()
        if events:
            self._log.milestone()

    @property
    def _goals(self) -> Sequence[float]:
        return [self.route.start, *self.route.goals]

    @property
    def _precision(self) -> float:
        route = self.route
        is_costly = route.modes and self._scheme.check_steps and not route.factored_modes
        return route.within / route.span if route.within else _COARSE if is_costly else _PRECISION

    def _follow_sizes(self, node: Node) -> Vector:
        """Returns the present ones."""
        sizes = disturbance_sizes(self._norms, node.point.state, self._scheme.dt, self._scheme.cfl)
        self._sizes.follow(sizes)
        return sizes

    def _metric(self, arm: Arm) -> Metric:
        sizes = self._sizes.sizes
        return Metric(self._norms, sizes, arm.scale or sizes[0], self.route.span)

    def _scale(self, arm: Arm) -> float:
        """It follows the branch. Where that is flat, the errors of its points must stay small."""
        state, scheme, family = arm.here.point.state, self._scheme, self._family
        size = min(self._follow_sizes(arm.here)[0], self._norms.measure(state, None).levels[0])
        if self._norms.names[0] == "velocity":
            size = self._sizes.sizes[0]
        time = family.stride * scheme.dt if scheme.check_steps else 1.0
        least = max(
            _LEAST_SHARE * size,
            min(_LEAST_TOLERANCES * self._solver.tol * time, self._sizes.sizes[0]),
        )
        return max(next_scale(arm.trail, self._metric(arm), arm.scale), least)

    def _first_tangent(self, arm: Arm, heading: float) -> None:
        node, metric = arm.here, self._metric(arm)
        slope = Point(0 * node.point.state, heading)
        while not (tangent := self._solver.tangent(node.point, slope, None, metric, FINE)):
            self._step_down(arm)
        node.tangent = tangent

    def _mend_tangents(self) -> None:
        if not self.lacks_tangents:
            return
        arm, metric = self.arms[0], self._metric(self.arms[0])
        nodes = self._known or [*arm.passed, *arm.ahead]
        for node in nodes:
            found = self._solver.tangent(node.point, node.tangent, None, metric, FINE)
            node.tangent = found or node.tangent
        self.lacks_tangents, arm.scale = False, self._scale(arm)

    def _step(self, arm: Arm) -> None:
        route = self.route
        if arm.points >= route.most_points:
            raise RunEnded(
                Status.MAX_STEPS,
                f"the branch has {arm.points} points, as many as --max-points allows. "
                "Continue with --resume and a higher limit.",
            )
        if not arm.length:
            if arm is self.arms[0] and arm.points == 1:
                self._first_tangent(arm, self._heading(arm))
            arm.scale = max(arm.scale, self._scale(arm))
            arm.length = 4 * FINE if arm.leaves else self._first_length
        while not (node := self._tracer.advance(arm, self._goals, self._metric(arm))):
            arm.length = self._first_length
            self._step_down(arm)
        arm.probes = 0
        self._push(arm, node)

    @property
    def _first_length(self) -> float:
        return 0.75 * self.route.longest

    def _heading(self, arm: Arm) -> float:
        return self.route.goals[-1] - arm.here.value

    def _step_down(self, arm: Arm) -> None:
        if not (change := self._solver.step_down()):
            raise self._stalled(
                f"no point was found beyond {self.chart.at(arm.here.value)}, even at the shortest "
                "step. The points so far stand. The case's time step may be too long there, or "
                "--tol beyond its reach: see whether `nekboost run` converges from that field."
            )
        self._log.note(change)

    @staticmethod
    def _stalled(message: str) -> RunEnded:
        return RunEnded(Status.STALLED, message)

    def _push(self, arm: Arm, node: Node) -> None:
        """The node has just been solved."""
        arm.ahead.insert(0, node)
        self.base, self.base_value, self._base_of = self._solver.state, node.value, node
        if self._rates_all:
            self._log.milestone()

    def _whole(self, node: Node) -> Vector:
        self._family.set(node.value)
        if node is not self._base_of:
            self._solver.revisit(node.point)
            self.base, self.base_value, self._base_of = self._solver.state, node.value, node
        return self.base

    def _land(self, arm: Arm, goal: float, metric: Metric) -> None:
        arc = Arc(arm.here, arm.ahead[0], metric)
        if node := at_value(self._solver, goal, arc, metric):
            return self._push(arm, node)
        arm.fall_back(arc.length / 3)

    def _probe(self, arm: Arm, bracket: Bracket, place: float) -> None:
        if arm.probes >= _MOST_PROBES:
            raise self._stalled(
                f"the modes beyond {self.chart.at(arm.here.value)} cannot be told apart. The "
                "points so far stand. Try a higher --count, or a lower --eig-tol."
            )
        node = probe(self._solver, bracket, place)
        arm.probes, arm.widths = arm.probes + 1, [*arm.widths[-2:], bracket.arc.length]
        if node:
            return self._push(arm, node)
        arm.failures += 1
        if arm.failures > _MOST_FAILURES:
            self._log.note(f"the step from {self.chart.at(arm.here.value)} had left the branch")
            arm.fall_back(bracket.arc.length / 3)

    def _may_drop(self, arm: Arm, bracket: Bracket) -> bool:
        node = arm.ahead[0]
        is_free = node.value not in self._goals and not node.row and arm.failures < _MOST_FAILURES
        return is_free and (node.is_probe or not bracket.is_upright)

    def _drop(self, arm: Arm, bracket: Bracket) -> None:
        """A node with a mode of no sign would feign an event. A step then goes further."""
        if not arm.ahead.pop(0).is_probe:
            arm.length = 2 * bracket.arc.length
        arm.failures += 1

    def _request(self, arm: Arm) -> Request:
        """A probe lists the modes that may cross, even where they are stable."""
        beside = [arm.here, *arm.ahead[:2]]
        counts = [sum(map(is_unstable, node.modes or ())) for node in beside]
        wanted = self.stability.neutral + max(counts) if arm.ahead[1:] else 0
        return replace(self._asked, count=max(self._asked.count, wanted), expected=counts)

    def _rate(self, node: Node, request: Request, is_probe: bool = False) -> None:
        sizes = list(self._sizes.sizes)
        self.stability.find(node, self._whole(node), sizes, request, is_probe or node.is_probe)
        assert node.modes
        leading = format_eigenvalue(node.modes[0].to_json())
        self._log.note(f"the leading eigenvalue at {self.chart.at(node.value)} is {leading}")
        self._list(node)
        self._log.milestone()

    def _list(self, node: Node) -> None:
        if node.row and node.modes and self.route.modes:
            self.chart.add_modes(node, self._metric(self.arms[0]))

    def _rate_turn(self, arm: Arm) -> bool:
        """Only modes tell a fold from a pitchfork. Returns whether it has sought any."""
        for node in (arm.here, arm.ahead[0]):
            if node.modes is None:
                try:
                    self._rate(node, replace(self._asked, all_above=0.0))
                except RunEnded as end:
                    if end.status not in (Status.STALLED, Status.DIVERGED):
                        raise
                    self._log.note(f"going without the modes at the turn: {end}")
                    self.stability.abandon()
                    node.modes = []
                return True
        return False

    def _events(self, bracket: Bracket) -> list[Event]:
        if doubt := bracket.doubt():
            raise self._stalled(f"at {self.chart.at(bracket.ends[0].value)} {doubt}")
        events, least = events_in(bracket, self._solver), self._precision * self.route.span / 2
        for event in events:
            if event.kind == "steady" and not self._junction_at(event, bracket):
                find_other_branches(event, self._solver, bracket.metric, least)
        return events

    def _junction_at(self, event: Event, bracket: Bracket) -> Node | None:
        """Without --switch, nothing would go on from it."""
        can_end = self.route.switch and event.kind == "steady"
        return self._network.junction_at(event, bracket, self.chart.events) if can_end else None

    def _record(self, arm: Arm, event: Event, bracket: Bracket) -> None:
        metric = bracket.metric
        if junction := self._junction_at(event, bracket):
            self._log.note(f"branch {arm.number} ends at {self.chart.at(junction.value)}")
            return self._network.join(arm, junction, metric)
        if event.kind == "fold":
            self.chart.add_row(event.node, arm, fold=event.uncertainty)
        counts = [unstable_count(end, metric) if self._rates_all else None for end in bracket.ends]
        number = self.chart.add_event(event, arm, counts)
        if event.kind == "steady":
            self._network.branch_off(event, number, metric)

    def _add_row(self, arm: Arm) -> None:
        self.chart.add_row(arm.here, arm)
        if arm.here.modes:
            self._list(arm.here)
        if arm.length and not arm.ahead:
            arm.scale = self._scale(arm)
        self._log.milestone()

    def figures(self) -> dict[str, Any]:
        return self.chart.figures(self.arms)

    def export(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values = save_parts(self._parts) | {"arms": [arm.save() for arm in self.arms]}
        lists = [self._network.junctions, self._known, [self._base_of] if self._base_of else []]
        lists += [own for arm in self.arms for own in (arm.passed, arm.trail, arm.ahead)]
        values["graph"], nodes = export_nodes(lists)
        values["preconditioner"], arrays = self._solver.export(brief)
        values["modes"], modes = self.stability.export(self.base)
        return values, arrays | nodes | modes | {"base": self.base}

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        restore_parts(self._parts, values)
        self.base = np.empty(self._family.layout.size)
        read("base", self.base)
        self._network.junctions, self._known, based, *lists = read_nodes(
            values["graph"], read, self._family.size
        )
        self._base_of = based[0] if based else None
        for k, saved in enumerate(values["arms"]):
            self.arms.append(arm := Arm(lists[3 * k][0]))
            arm.restore(saved)
            arm.passed, arm.trail, arm.ahead = lists[3 * k : 3 * k + 3]
        self._solver.take_up(values["preconditioner"], read)
        if values["modes"]:
            self.stability.take_up(values["modes"], read, self.base)
