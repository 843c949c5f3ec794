"""The first points of the branches that meet another, which tell the kind of the junction."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.points import Metric, Node, Point
from nekboost.jobs.branch.solver import PointSolver
from nekboost.state.messages import Vector

#: A first point's parameter lies this many uncertainties from the junction's, within a factor 2.
_CLEAR = 6
#: Its amplitude as a share of the metric's scale, and the most amplitudes that are tried.
_AMPLITUDE, _TRIALS = 0.03, 16
_REACH, _MOST_FAILURES = 0.2, 5


class Fork(NamedTuple):
    #: Empty if no branch was found.
    name: str
    arms: list[Arm]


def side_branches(
    solver: PointSolver, junction: Node, shapes: Sequence[Vector], metric: Metric, blur: float
) -> Fork:
    """Along each mode, to both sides. Those that a symmetry makes of the first are left out."""
    name, arms, bends = "", list[Arm](), list[float]()
    for shape in shapes:
        if not (pair := _pair_along(solver, junction, shape, metric, blur)):
            continue
        ways = [metric.size(node.point.state - junction.point.state) for node in pair]
        # By the tangents, which do not feel the error of the junction's parameter.
        shifts = [
            way * node.tangent.value / metric.size(node.tangent.state)
            for node, way in zip(pair, ways, strict=True)
        ]
        bend = sum(shifts) / sum(way**2 for way in ways)
        if any(math.isclose(bend, other, rel_tol=0.03) for other in bends):
            continue
        is_pitchfork = shifts[0] * shifts[1] > 0
        name, bends = name or ("pitchfork" if is_pitchfork else "transcritical"), [*bends, bend]
        growth = metric.span / max(map(abs, shifts))
        growth = min(math.sqrt(2 * growth) if is_pitchfork else growth, 1 / _AMPLITUDE)
        arms += [Arm(node, growth * way) for node, way in zip(pair, ways, strict=True)]
    return Fork(name, arms)


def parent_branch(solver: PointSolver, junction: Node, metric: Metric, blur: float) -> list[Arm]:
    """Where a side branch turns at its pitchfork, the other one goes on through the parameter."""
    arms = []
    for shift in (_CLEAR * blur, -_CLEAR * blur):
        step = Point(0 * junction.point.state, shift)
        reach = math.sqrt(abs(shift) / metric.span)
        node = solver.node(junction.point + step, step, None, metric, reach, 0.0)
        if not node:
            return []
        # A side branch lies along the mode, and far off for so small a change.
        way = node.point - junction.point
        if abs(metric.dot(way, metric.unit(junction.tangent))) > reach / 4:
            return []
        arms.append(Arm(node))
    return arms


def _pair_along(
    solver: PointSolver, junction: Node, shape: Vector, metric: Metric, blur: float
) -> list[Node]:
    """In planes that the known branch does not cross, as near as the parameter can tell."""
    amplitude = _AMPLITUDE * max(metric.scale, metric.sizes[0])
    too_small, too_large, nearest, failures = 0.0, math.inf, list[Node](), 0
    # The branch's first two Taylor terms in the amplitude, as far as they are known.
    mode = odd = 1 / metric.size(shape) * Point(shape, 0.0)
    even = 0 * mode
    for _ in range(_TRIALS):
        own = metric.with_scale(max(metric.scale, amplitude / _AMPLITUDE))
        along = own.unit(junction.tangent)
        normal, pair = mode - own.dot(mode, along) * along, list[Node]()
        error = 0.0
        for sign in (1, -1):
            guess = junction.point + sign * amplitude * odd + amplitude**2 * even
            slope = sign * odd + 2 * amplitude * even
            node = solver.node(guess, slope, normal, own, _REACH, 0.0)
            if (
                not node
                or own.dot(own.unit(node.tangent), own.unit(node.point - junction.point)) < 0.7
            ):
                break
            pair.append(node)
            error = max(error, solver.error * metric.span / blur)
        shift = math.inf
        if len(pair) == 2:
            one, other = (node.point - junction.point for node in pair)
            odd, even = 0.5 / amplitude * (one - other), 0.5 / amplitude**2 * (one + other)
            shift = max(abs(one.value), abs(other.value)) / blur
        if max(_CLEAR / 2, error) <= shift <= 2 * _CLEAR:
            return pair
        if shift == math.inf and nearest:
            # The fields bend long before the parameter moves, as a weakly diffusing scalar does.
            return nearest
        nearest = pair if max(_CLEAR / 1000, error) < shift < _CLEAR else nearest
        too_small, too_large = (too_small, amplitude) if shift > _CLEAR else (amplitude, too_large)
        failures += shift == math.inf
        if too_large < 1.1 * too_small or failures > _MOST_FAILURES:
            break
        amplitude *= min(math.sqrt(_CLEAR / (shift or 1e-9)), 10) if shift < math.inf else 0.2
        if not too_small < amplitude < too_large:
            amplitude = math.sqrt(too_small * too_large)
    return []
