"""Pseudo-arclength steps. Their length depends on the branch's shape alone, never on cost."""

import math
from collections.abc import Callable, Sequence

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.following import is_undecided, tracks
from nekboost.jobs.branch.points import UPRIGHT, Arc, Metric, Node, Point
from nekboost.jobs.branch.solver import PointSolver

#: Lengths in the metric: the shortest step, and the most that a solved point may be off.
SHORTEST, NOISE = 1e-5, 1e-4
#: The most that the tangent may turn in a step. Then, as shares of the step: how far the chord may
#: be from the tangents' mean, and how far the corrector may go.
_TURN, _DEFECT, _CORRECTION = 0.6, 0.03, 0.25
#: The next step aims at this share of those limits.
_AIM = 0.7
#: A step goes so many times as far as a growth rate needs to reach zero, or else the second.
_OVERSHOOT, FINE = 1.5, 1 / 128
#: A step stretches by this to land on a goal.
_STRETCH = 1.25


class Tracer:
    """`longest` is the most that a step may cover of the parameter's range."""

    def __init__(self, solver: PointSolver, longest: float, note: Callable[[str], None]) -> None:
        self._solver, self._longest, self._note = solver, longest, note

    def advance(self, arm: Arm, goals: Sequence[float], metric: Metric) -> Node | None:
        """Beyond the arm's last node, and not beyond a goal. None if no step is short enough."""
        last = arm.here
        most = self._longest / max(abs(metric.rise(last.tangent)), 0.5)
        most = min(most, max(_OVERSHOOT * _way_to_zero(arm.trail, metric), FINE) * 2**arm.failures)
        while arm.length >= SHORTEST:
            guess, slope, normal = _predict(arm.trail, min(arm.length, most), goals, metric)
            length = metric.length(guess - last.point)
            reach = _CORRECTION * length + NOISE
            node = self._solver.node(guess, slope, normal, metric, reach, length)
            strain = _strain(last, node, guess, metric) if node else math.inf
            # A case that is not smooth has corners, which no step is short enough for.
            is_corner = node and length <= NOISE and node.tangent.value * last.tangent.value > 0
            if is_corner and not normal:
                strain = min(strain, _AIM)
            if strain <= 1:
                arm.length = min(max(_AIM * length / (strain or 1e-9), SHORTEST), 2 * arm.length, 2)
                return node
            arm.length = min(length, arm.length) * max(_AIM / strain, 0.25 if node else 0.4)
            self._note(f"the branch bends beyond {last.value:.8g}: taking a shorter step")
        return None


def next_scale(trail: Sequence[Node], metric: Metric, scale: float) -> float:
    """How far the fields move as the parameter covers its range, were it a parabola of them.

    Where the fields themselves turn, that is nothing, so they must be as flat for it to shrink.
    """
    tangents, chord = [trail[0].tangent, trail[-1].tangent], trail[-1].point - trail[0].point
    first, last = (t.value / metric.span / (metric.size(t.state) or 1e-150) for t in tangents)
    bend = abs(last - first) / (metric.size(chord.state) or math.inf)
    own = 2 / (abs(last) + math.hypot(last, math.sqrt(2 * bend)) or 1e-150)
    if not scale or own >= scale or not all(t.value for t in (*tangents, chord)):
        return min(own, 2 * scale or math.inf)
    turn = metric.size(
        tangents[1].state / tangents[1].value - tangents[0].state / tangents[0].value
    )
    return max(own, min(scale, turn / abs(chord.value) * metric.span**2 / 16), scale / 2)


def _way_to_zero(trail: Sequence[Node], metric: Metric) -> float:
    """Of the growth rate, or the parameter's share of the tangent, that is first to get there."""
    if len(trail) < 2:
        return math.inf

    def steps(then: float, now: float, noise: float = 0.0) -> float:
        return now / (then - now) if now * (then - now) > noise * abs(now) else math.inf

    turn = steps(*(metric.rise(node.tangent) for node in trail))
    modes = (
        steps(then.growth_rate, now.growth_rate, then.uncertainty + now.uncertainty)
        for then, now in tracks(trail, metric)
        if then and now and not is_undecided(now)
    )
    # Before a pitchfork, a growth rate seems to reach zero half-way, and never does.
    least = min((own for own in modes if 3 * own < turn), default=turn)
    return metric.length(trail[1].point - trail[0].point) * least or math.inf


def _predict(
    trail: Sequence[Node], length: float, goals: Sequence[float], metric: Metric
) -> tuple[Point, Point, Point | None]:
    """The guess, the direction there, and the normal of the plane in which it is corrected."""
    last, start = trail[-1], 1.0
    arc = Arc(trail[0], last, metric)
    # A cubic magnifies the errors of nodes that lie close together.
    if arc.length < length / 2.5:
        line = Node(last.point + length * metric.unit(last.tangent), last.tangent)
        arc, start = Arc(last, line, metric), 0.0
    way = length / arc.length
    ahead = sorted(
        (place, goal)
        for goal in goals
        for place in arc.places_of(goal, start + 1e-6 * (goal == last.value), start + 2 * way)
    )
    if ahead and ahead[0][0] <= start + _STRETCH * way:
        place, value = ahead[0]
        return Point(arc.at(place).state, value), arc.slope(place), None
    place = (start + ahead[0][0]) / 2 if ahead else start + way
    heading = math.copysign(1, last.tangent.value)
    if min(heading * metric.rise(arc.slope(own)) for own in (start, place)) >= UPRIGHT:
        step = abs(arc.value(place) - last.value)
        value = round(arc.value(place), 1 - math.floor(math.log10(step or 1)))
        for own in arc.places_of(value, start, start + 2 * way)[:1]:
            return Point(arc.at(own).state, value), arc.slope(own), None
    return arc.at(place), arc.slope(place), arc.slope(place)


def _strain(last: Node, node: Node, guess: Point, metric: Metric) -> float:
    """The share of its limit that the step takes up. A jump to another branch fits no tangent."""
    chord, tangents = node.point - last.point, [metric.unit(n.tangent) for n in (last, node)]
    length = metric.length(chord) or SHORTEST
    defect = metric.length(chord - length * metric.unit(tangents[0] + tangents[1]))
    return max(
        metric.length(tangents[1] - tangents[0]) / _TURN,
        math.sqrt(max(defect - NOISE, 0) / length / _DEFECT),
        (metric.length(node.point - guess) - NOISE) / length / _CORRECTION,
    )
