"""When a search may end, on a diagonal map."""

import numpy as np
import pytest
from jobs.test_scheme_modes import Log
from scipy.linalg import expm

from nekboost.jobs.modes.search import Request, Search
from nekboost.state.shards import Shards

RATES = np.r_[0.1, -np.linspace(0.2, 3, 200)]


class Stopped(Exception):
    pass


class Biased:
    """Each growth rate is off by as much as the solver may err."""

    natural_stride, settling_steps, dt = 10, 0, 0.1
    weights, size = np.ones(RATES.size), RATES.size

    def __init__(self, products=np.inf, rates=RATES):
        self.products, self.rates = products, rates

    def require(self, share):
        pass

    def noise(self, draw=0):
        return np.random.default_rng(draw).normal(size=self.size)

    def apply(self, vector, steps, error, other_way=False):
        self.products -= 1
        if self.products < 0:
            raise Stopped
        return vector * np.exp((self.rates + error / 2) * steps * self.dt)


def resumed(first_tol, tol):
    first = Search(Biased(12), Request(tol=first_tol, window=60), Shards(), Log())
    with pytest.raises(Stopped):
        first.run()
    log = Log()
    second = Search(Biased(), Request(tol=tol, window=60), Shards(), log)
    second.restore(first.save())
    second.kernel, second.begun = first.kernel, True
    return second.run()[0], log


def test_a_smaller_tolerance_does_not_inherit_the_errors_of_the_basis():
    mode, _ = resumed(1e-5, 4e-7)
    assert mode.converged and abs(mode.growth_rate - RATES[0]) <= 4e-7


@pytest.mark.parametrize("tol", [1e-5, 1e-4])
def test_a_tolerance_that_is_no_smaller_keeps_the_basis(tol):
    mode, log = resumed(1e-5, tol)
    assert mode.converged and not log


class Turning(Biased):
    """The first two entries also turn into each other, and so stand alone by their frequency."""

    def apply(self, vector, steps, error, other_way=False):
        image = super().apply(vector, steps, error)
        turned = (image[0] + 1j * image[1]) * np.exp(2j * steps * self.dt)
        return np.r_[turned.real, turned.imag, image[2:]]


def searched(crowds_best, **options):
    rates = np.r_[-0.3, -0.3, crowds_best, -np.linspace(0.302, 3, RATES.size - 3)]
    search = Search(Turning(rates=rates), Request(tol=1e-3, window=100, **options), Shards(), Log())
    return search.run()[0], search.products


def test_where_only_the_sign_counts_a_stable_crowd_is_not_waited_for():
    (_, strict), (mode, quick) = searched(-0.302), searched(-0.302, any_stable=True)
    assert mode.converged and mode.growth_rate < 0 and quick < strict


def test_where_only_the_sign_counts_a_growing_mode_is_still_found():
    assert searched(0.02, any_stable=True)[0].growth_rate == pytest.approx(0.02, abs=1e-3)


class Amplifier(Biased):
    """The second entry feeds the first a thousandfold, and the solver's errors leak back."""

    def apply(self, vector, steps, error, other_way=False):
        span = steps * self.dt
        pair = expm(span * np.array([[-0.5, 1e3], [error / 2, 0.1]])) @ vector[:2]
        return np.r_[pair, vector[2:] * np.exp(self.rates[2:] * span)]


@pytest.mark.parametrize("tol", [None, 1e-7])
def test_a_sensitive_eigenvalue_lies_within_its_uncertainty(tol):
    (mode,) = Search(Amplifier(), Request(tol=tol, window=100), Shards(), Log()).run()
    error = abs(mode.eigenvalue - 0.1)
    assert max(mode.tolerance, mode.checked_residual) < error <= mode.uncertainty < 10 * error


@pytest.mark.parametrize("options", [{"tol": 1e-3}, {"looseness": 30, "slack": 0.03}])
def test_a_loose_search_does_not_loosen_the_solver(options):
    (mode,) = Search(Biased(), Request(window=60, **options), Shards(), Log()).run()
    assert mode.converged and abs(mode.growth_rate - RATES[0]) <= 1e-5


@pytest.mark.parametrize(
    "options", [{"tol": 1e-4}, {"tol": 1e-3}, {"looseness": 30, "slack": 0.03}]
)
def test_a_loose_search_still_notices_that_the_solver_moves_a_sensitive_eigenvalue(options):
    (mode,) = Search(Amplifier(), Request(window=100, **options), Shards(), Log()).run()
    assert mode.converged and abs(mode.eigenvalue - 0.1) <= mode.uncertainty < 4e-3


class Unrepeatable(Biased):
    def apply(self, vector, steps, error, other_way=False):
        return super().apply(vector, steps, error) * (1 + 1e-3 * other_way * steps * self.dt)


@pytest.mark.parametrize(("tol", "converged"), [(None, False), (1e-3, True)])
def test_a_solver_that_cannot_repeat_itself_needs_a_loose_tolerance(tol, converged):
    (mode,) = Search(Unrepeatable(), Request(tol=tol, window=60), Shards(), Log()).run()
    assert mode.converged == converged
