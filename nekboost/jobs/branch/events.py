"""Names what a narrow bracket holds: a fold, a pitchfork, a transcritical point or a Hopf point."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.bracket import Bracket, Crossing
from nekboost.jobs.branch.following import is_pair, is_unstable, overlaps
from nekboost.jobs.branch.junctions import parent_branch, side_branches
from nekboost.jobs.branch.points import Arc, Metric, Node, roots_within
from nekboost.jobs.branch.solver import PointSolver

#: A fold is found when its value is known to this share of the range, or after so many solves.
_FOLD_PRECISION, _FOLD_SOLVES = 1e-9, 5


@dataclass(eq=False)
class Event:
    #: "fold", "steady" or "hopf".
    kind: str
    node: Node
    uncertainty: float
    shapes: list[Complex]
    #: 1 if its modes turn unstable, -1 if they turn stable, and 0 if the branch turns.
    direction: int = 0
    angular_frequency: float = 0.0
    #: The kind, or for a steady one "pitchfork" or "transcritical" if that is known.
    name: str = ""
    supercritical: bool | None = None
    #: The other branches that meet here.
    arms: list[Arm] = field(default_factory=list)

    def to_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "bifurcation": self.name or self.kind,
            "parameter": self.node.value,
            "uncertainty": self.uncertainty,
            "angular_frequency": self.angular_frequency,
            "multiplicity": len(self.shapes),
            "supercritical": self.supercritical,
            "branches": len(self.arms),
        }


def events_in(bracket: Bracket, solver: PointSolver) -> list[Event]:
    """In the order of the branch. Steady ones have yet to be told apart."""
    groups: list[list[Crossing]] = []
    for crossing in bracket.crossings:
        value = crossing.mode.eigenvalue
        has_twin = any(c.mode.eigenvalue == value.conjugate() for c in bracket.crossings)
        if is_pair(crossing.mode, bracket.metric) and not has_twin:
            # The pair splits within the bracket, and one of its real halves crosses.
            crossing = crossing._replace(angular_frequency=0.0)
        elif value.imag < 0:
            continue
        omega = crossing.angular_frequency
        alike = (g for g in groups if math.isclose(g[0].angular_frequency, omega, rel_tol=1e-3))
        if group := next(alike, None):
            group.append(crossing)
        else:
            groups.append([crossing])
    # Two modes that are taken for each other cancel.
    nets = [(group, sum(crossing.direction for crossing in group)) for group in groups]
    groups = [[c for c in group if c.direction * net > 0][: abs(net)] for group, net in nets]
    placed = []
    if bracket.turn is not None:
        real = next((group for group in groups if group and not group[0].angular_frequency), [])
        own = real.pop() if len(real) % 2 else None
        placed.append((bracket.turn, _turning_point(bracket, bracket.turn, own, solver)))
    placed += [(group[0].place, _crossed(bracket, group)) for group in groups if group]
    return [event for _, event in sorted(placed, key=lambda entry: entry[0])]


def find_other_branches(event: Event, solver: PointSolver, metric: Metric, least: float) -> None:
    """Of a steady event. `least` is the least uncertainty that is reckoned with."""
    blur, node = max(event.uncertainty, least), event.node
    if not event.direction:
        event.arms = event.arms or parent_branch(solver, node, metric, blur)
        return
    shapes = [shape.real for shape in event.shapes]
    event.name, event.arms = side_branches(solver, node, shapes, metric, blur)
    for arm in event.arms:
        arm.supercritical = arm.here.tangent.value * node.tangent.value * event.direction > 0
    if event.name == "pitchfork" and len({arm.supercritical for arm in event.arms}) == 1:
        event.supercritical = event.arms[0].supercritical


def _crossed(bracket: Bracket, group: list[Crossing]) -> Event:
    first, arc = group[0], bracket.arc
    return Event(
        "hopf" if first.angular_frequency else "steady",
        Node(arc.at(first.place), arc.slope(first.place)),
        bracket.uncertainty(first.place, max(crossing.blur for crossing in group)),
        [crossing.mode.vector for crossing in group],
        first.direction,
        first.angular_frequency,
    )


def _turning_point(
    bracket: Bracket, place: float, crossing: Crossing | None, solver: PointSolver
) -> Event:
    """At a fold a growth rate changes its sign. At a pitchfork it only touches zero."""
    arc, metric = bracket.arc, bracket.metric
    node = Node(arc.at(place), arc.slope(place))
    shape = (node.tangent.state / metric.size(node.tangent.state)).astype(complex)
    event = Event("steady", node, bracket.uncertainty(place), [shape], name="pitchfork")
    is_known = all(end.modes for end in bracket.ends) and (not crossing or crossing.is_sharp)
    if not is_known:
        event.arms = parent_branch(solver, node, metric, event.uncertainty)
    if crossing if is_known else not event.arms:
        return Event("fold", *_fold(bracket, node, event.uncertainty, solver), [shape])
    if modes := max(bracket.ends, key=lambda end: abs(end.value - node.value)).modes:
        alike = overlaps([shape], [mode.vector for mode in modes], metric)[0]
        event.supercritical = not (alike.max() > 0.8 and is_unstable(modes[int(alike.argmax())]))
    return event


def _fold(bracket: Bracket, node: Node, error: float, solver: PointSolver) -> tuple[Node, float]:
    """A fold is a regular point of the branch, so it can be solved for."""
    ends, metric = list(bracket.ends), bracket.metric
    guess, slope, reach = node.point, node.tangent, bracket.arc.length
    for _ in range(_FOLD_SOLVES):
        if not (found := solver.node(guess, slope, slope, metric, reach, 0.0)):
            break
        ends[(found.tangent.value > 0) != (ends[0].tangent.value > 0)] = node = found
        arc = Arc(ends[0], ends[1], metric)
        place = [*roots_within(np.polyder(arc.change), -1e-6, 1 + 1e-6), 0.5][0]
        guess, slope, least = arc.at(place), arc.slope(place), _FOLD_PRECISION * metric.span
        way = abs(guess.value - found.value)
        error = 2 * way + max(least, solver.error * metric.span)
        if way <= least:
            break
    return node, error
