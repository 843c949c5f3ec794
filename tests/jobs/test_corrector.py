"""The shared corrector, on plain functions."""

import numpy as np
import pytest
from scipy.linalg import null_space
from scipy.optimize import fsolve

from nekboost.jobs.solving.constraints import Constraints
from nekboost.jobs.solving.corrector import Corrector
from nekboost.jobs.solving.history import History
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards


def zero_of(function, start, most=2000):
    description = Description("python", (Block("x", "field", "state", len(start)),))
    layout = Layout(description, np.ones(1, int), np.ones(1, bool), np.zeros((1, 3)), np.empty(0))
    history = History(Scales(layout, Shards(), 1e-8), Settings(), each_step=False)
    corrector = Corrector(history, lambda _: [1.0])
    corrector.begin(np.array(start, float), 100)
    for count in range(most):
        if np.linalg.norm(change := function(corrector.point)) < 1e-10:
            return corrector.point, count
        corrector.tell(change)
    raise AssertionError("no zero was found")


def test_pseudo_time_leads_past_a_minimum_of_the_residual():
    """Newton's method cycles between 0 and 1 on this cubic."""
    found, _ = zero_of(lambda x: -(x**3 - 2 * x + 2), [1.0, 0.9])
    assert found == pytest.approx([-1.769292354] * 2)


def test_a_stiff_linear_problem_takes_about_one_step_for_each_unknown():
    rates = np.geomspace(1, 300, 8)
    found, count = zero_of(lambda x: rates * (1 - x), np.full(8, 0.9))
    assert found == pytest.approx(np.ones(8)) and count < 3 * rates.size


@pytest.mark.parametrize("extra", [1, 2, 3])
def test_extra_unknowns_keep_their_conditions_and_the_length_of_a_step(extra):
    random, weights = np.random.default_rng(extra), np.r_[np.linspace(1, 3, 6), np.ones(extra)]
    origin, normals = random.normal(size=6 + extra), random.normal(size=(extra, 6 + extra))
    plane = Constraints(origin, normals, lambda a, b: a[:6] @ (weights[:6] * b[:6]))
    move = plane.unknowns(origin[:6] + (step := random.normal(size=6))) - origin
    assert normals @ (weights * move) == pytest.approx(np.zeros(extra), abs=1e-12)
    assert weights @ move**2 == pytest.approx(weights[:6] @ step**2)


def test_two_extra_unknowns_are_solved_for_where_the_jacobian_is_singular():
    def equations(unknowns):
        x, y, p, q = unknowns
        return np.array([p - x * x + 0.1 * y, q * y - y**3 + x * y * y])

    origin, normals = np.array([0.0, 0.5, 0.1, 0.1]), np.array([[1, 0, 0.1, 0], [0, 1, 0, 0.2]])
    plane = Constraints(origin, normals, lambda a, b: a[:2] @ b[:2])
    found, _ = zero_of(lambda y: equations(plane.unknowns(y)), origin[:2])
    basis = null_space(normals)
    exact = origin + basis @ fsolve(lambda c: equations(origin + basis @ c), [0, 0], xtol=1e-13)
    assert plane.unknowns(found) == pytest.approx(exact, abs=1e-8)
