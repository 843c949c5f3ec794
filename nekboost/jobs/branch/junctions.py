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
_REACH = 0.2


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
        shifts = [node.value - junction.value for node in pair]
        ways = [metric.size(node.point.state - junction.point.state) for node in pair]
        bend = sum(shifts) / sum(way**2 for way in ways)
        if any(math.isclose(bend, other, rel_tol=0.03) for other in bends):
            continue
        is_pitchfork = shifts[0] * shifts[1] > 0
        name, bends = name or ("pitchfork" if is_pitchfork else "transcritical"), [*bends, bend]
        growth = (metric.span / max(map(abs, shifts))) ** (0.5 if is_pitchfork else 1)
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
    too_small, too_large = 0.0, math.inf
    # What the last point had beside its first-order part, over its amplitude squared.
    bend = 0 * junction.point
    for _ in range(_TRIALS):
        own = metric.with_scale(max(metric.scale, amplitude / _AMPLITUDE))
        mode, along = Point(shape, 0.0), own.unit(junction.tangent)
        step = amplitude / own.scale * own.unit(mode - own.dot(mode, along) * along)
        pair, shift = list[Node](), 0.0
        for side in (step, -1 * step):
            second = amplitude**2 * bend
            node = solver.node(junction.point + side + second, side + 2 * second, side, own, _REACH, 0.0)
            if node:
                bend = amplitude**-2 * (node.point - junction.point - side)
            shift = max(shift, abs(node.value - junction.value) / blur) if node else math.inf
            if not node or shift > 2 * _CLEAR:
                break
            pair.append(node)
        if _CLEAR / 2 <= shift <= 2 * _CLEAR:
            return pair
        too_small, too_large = (too_small, amplitude) if shift > _CLEAR else (amplitude, too_large)
        if too_large < 1.1 * too_small:
            break
        amplitude *= min(math.sqrt(_CLEAR / (shift or 1e-9)), 10) if shift < math.inf else 0.2
        if not too_small < amplitude < too_large:
            amplitude = math.sqrt(too_small * too_large)
    return []
