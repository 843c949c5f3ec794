"""A pressure-correction scheme at long steps, whose slowest modes are not the flow's."""

import numpy as np
import pytest

from nekboost.jobs.modes.search import Request, Search
from nekboost.state.shards import Shards

PHYSICAL = -np.array([1.0, 2.0, 3.5, 5.0])
#: ν k² of fine pressure modes.
STIFF = np.geomspace(2e3, 2e4, 30)


class Splitting:
    """Velocities, then pressures. A pressure relaxes by 1/(1 + ν k² Δt) in a step."""

    natural_stride, settling_steps = 20, 5
    weights = np.ones(PHYSICAL.size + STIFF.size)
    size = weights.size + STIFF.size

    def __init__(self, can_shorten):
        self.dt, self.can_shorten = 0.02, can_shorten

    def require(self, share):
        pass

    def noise(self, draw=0):
        return self.without_past(np.random.default_rng(draw).normal(size=self.size))

    def without_past(self, vector):
        return np.r_[vector[: self.weights.size], 0 * STIFF]

    def shorten_steps(self, factor):
        self.dt /= factor**self.can_shorten
        return self.can_shorten

    def apply(self, vector, steps, error, other_way=False):
        flow, fine, pressure = np.split(vector, [PHYSICAL.size, self.weights.size])
        share = 1 / (1 + STIFF * self.dt)
        for _ in range(steps):
            pressure = (1 - share) * pressure + share * fine
            fine = 0.1 * share * pressure
        return np.r_[flow * np.exp(PHYSICAL * steps * self.dt), fine, pressure]


class Log(list):
    note = list.append

    def add_row(self, residual, **values):
        pass


def test_shorter_steps_uncover_the_flows_modes():
    log = Log()
    modes = Search(Splitting(True), Request(2, window=60), Shards(), log).run()
    assert [mode.eigenvalue for mode in modes] == pytest.approx(PHYSICAL[:2], abs=1e-4)
    assert all(mode.converged for mode in modes) and "mode of the time scheme" in log[0]


def test_where_steps_cannot_be_shortened_no_mode_of_the_scheme_is_reported():
    search = Search(Splitting(False), Request(window=60), Shards(), Log())
    assert search.run() == [] and "Lower the case's time step" in search.obstacle
