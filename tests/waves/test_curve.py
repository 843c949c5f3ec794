"""The follower of a neutral curve, on growth rates that are formulas."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

from nekboost.jacobian.modes import Eigenmode
from nekboost.jobs.branch.points import Point
from nekboost.jobs.neutral.curve import Curve
from nekboost.jobs.neutral.flows import Among, Flow, Spot
from nekboost.jobs.waves.search import WaveMode
from nekboost.jobs.waves.secant import Lost

NONE = np.empty(0)


class Formula:
    span = 1.0

    def __init__(self, growth_rate):
        self._growth_rate = growth_rate

    def solve(self, guess, second):
        return Flow(guess, second, NONE, 0.0)

    def towards(self, flow, second):
        return flow.point

    def search(self, flow):
        own = Eigenmode(complex(self._growth_rate(flow.value, flow.second)), NONE, NONE, 0.0, 1.0)
        return SimpleNamespace(follow=lambda near, wavenumber: WaveMode(wavenumber, own, 0.0))

    def climbed(self, flow, mode, bounds):
        return Spot(flow, mode)

    def uncertainty(self, spot):
        return 0.0


def points_of(growth_rate, value, to):
    flows = Formula(growth_rate)
    flow = flows.solve(Point(NONE, value), 0.0)
    first = Spot(flow, flows.search(flow).follow(None, 0.0))
    curve, points = Curve(flows, Among([0.0]), (0.0, to), [first], False, lambda _: True), []
    while not points or points[-1][1] not in (0, to):
        flow = curve.advance()[0].spot.flow
        points.append((flow.value, flow.second))
        assert len(points) < 100
    return np.array(points).T


@pytest.mark.parametrize("to", [3.0, -1.5])
def test_it_follows_an_island_round_its_tip_and_back(to):
    values, over = points_of(lambda p, q: 1 - (p - 2) ** 2 - q**2, 1.0, to)
    np.testing.assert_allclose(np.hypot(values - 2, over), 1, atol=1e-5)
    assert (np.diff(values) > 0).all() and np.abs(over).max() > 0.99
    assert (values[-1], over[-1]) == (pytest.approx(3), 0)


def test_it_passes_an_s_and_lands_on_its_end():
    values, over = points_of(lambda p, q: p**3 - p + 6 - q, -2.0, 12.0)
    assert (values[-1], over[-1]) == (pytest.approx(2), 12) and (np.diff(over) < 0).any()


def test_it_does_not_jump_to_another_curve():
    with pytest.raises(Lost):
        points_of(lambda p, q: math.atan(p - 1 - 0.3 * (q > 0.5)), 1.0, 1.0)
