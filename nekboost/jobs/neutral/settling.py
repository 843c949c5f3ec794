"""From near a neutral mode to it: along a line in the parameters, or along a branch at its fold."""

from collections.abc import Callable
from typing import NamedTuple

from nekboost.jobs.branch.points import Point
from nekboost.jobs.neutral.flows import Flows, Spot
from nekboost.jobs.waves.search import WaveMode
from nekboost.jobs.waves.secant import Lost, Zero, find_zero

#: Of the reach: the first move along a line.
_FIRST_MOVE = 0.02
#: Along a branch near its fold, as shares of the fields: how far it may lie, and how near it is
#: found. The parameter's error is the square of that.
_FOLD_REACH, _FOLD_ERROR = 0.3, 1e-6


class Neutral(NamedTuple):
    spot: Spot
    #: Of the coordinate that was free.
    uncertainty: float
    is_fold: bool = False


def neutral_at(flows: Flows, spot: Spot, zero: Zero) -> Neutral:
    assert zero.error is not None
    return Neutral(spot, zero.error + flows.uncertainty(spot) / (abs(zero.slope) or float("nan")))


def settle(
    flows: Flows,
    guess: Point,
    spot_at: Callable[[float, Point, WaveMode], Spot],
    mode: WaveMode,
    reach: float,
    tol: float,
) -> Neutral:
    """`spot_at` is given a place on the line, a guess and a mode from nearby. Raises `Lost`."""
    passed = [(0.0, spot_at(0.0, guess, mode))]

    def growth_rate(place: float) -> float:
        (near, spot), *others = sorted(passed, key=lambda known: abs(known[0] - place))
        point = spot.flow.point
        for far, other in others[:1]:
            point += (place - near) / (far - near) * (other.flow.point - point)
        passed.append((place, spot_at(place, point, spot.mode)))
        return passed[-1][1].mode.growth_rate

    start = 0.0, passed[0][1].mode.growth_rate
    zero = find_zero(growth_rate, start, _FIRST_MOVE * reach, (-reach, reach), tol, onwards=False)
    if zero.error is None:
        raise Lost("the mode is neutral nowhere near")
    return neutral_at(flows, passed[-1][1], zero)


def settle_fold(flows: Flows, guess: Point, second: float, near: WaveMode) -> Neutral:
    """The parameter is free, and the amplitude of the mode is the line."""
    metric = flows.metric(guess)
    shape = metric.unit(flows.shape(near))

    values: dict[float, float] = {}

    def spot_at(place: float, point: Point, mode: WaveMode) -> Spot:
        point += (place - metric.dot(point - guess, shape)) * shape
        flow = flows.solve(point, second, shape)
        values[place] = flow.value
        return Spot(flow, flows.search(flow).follow(mode, 0.0))

    found = settle(flows, guess, spot_at, near, _FOLD_REACH, _FOLD_ERROR)
    # The parameter is at its extreme, and the place before the last was further from the fold.
    before, last = list(values.values())[-2:]
    return Neutral(found.spot, abs(last - before), is_fold=True)
