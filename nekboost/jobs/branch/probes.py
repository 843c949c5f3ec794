"""Solves between two nodes, from the cubic through them."""

from nekboost.jobs.branch.bracket import Bracket
from nekboost.jobs.branch.points import Arc, Metric, Node, Point
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.branch.tracer import FINE, NOISE

#: A point may lie this share of its arc off the cubic. Within the second, the cubic's slope stands
#: for the tangent, which no solve could find beside a branch point.
_REACH, _ON_CUBIC = 0.05, 1e-3
#: Below this share of the tangent for the parameter, the cubic could hide a turn.
_LEAST_RISE = 0.1


def at_value(
    solver: PointSolver, value: float, arc: Arc, metric: Metric, reach: float = 0.0
) -> Node | None:
    place = [*arc.places_of(value, 0, 1), 0.5][0]
    guess, slope = Point(arc.at(place).state, value), arc.slope(place)
    near = _ON_CUBIC * max(arc.length, FINE) * (abs(metric.rise(slope)) > _LEAST_RISE)
    return solver.node(guess, slope, None, metric, reach or _reach(arc), arc.length, near)


def probe(solver: PointSolver, bracket: Bracket, place: float) -> Node | None:
    """None unless it lies on the branch that the bracket's ends are on."""
    arc, metric, slope = bracket.arc, bracket.metric, bracket.arc.slope(place)
    if bracket.is_upright:
        node = at_value(solver, arc.value(place), arc, metric)
    else:
        near = _ON_CUBIC * FINE * (bracket.turn is None and abs(metric.rise(slope)) > _LEAST_RISE)
        node = solver.node(arc.at(place), slope, slope, metric, _reach(arc), 0.0, near)
    if not node or metric.dot(metric.unit(node.tangent), metric.unit(slope)) <= 0.8:
        return None
    node.is_probe = True
    return node


def _reach(arc: Arc) -> float:
    return _REACH * arc.length + 10 * NOISE
