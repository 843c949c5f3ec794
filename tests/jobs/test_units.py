"""What "converged" says about the field, in any units."""

import numpy as np
import pytest
from model_solver import WITH_STOKES, ModelSolver, run

from nekboost.outcomes import Status

SLOW = {"speed": 4e-4, "duration": 2.5e3}


def error(solver):
    return np.abs(solver.state[0] / solver.speed - 1).max()


@pytest.mark.parametrize("stepping", ["strides", "stokes"])
@pytest.mark.parametrize(("speed", "duration"), [(4e-4, 2.5e3), (1e-6, 1), (1, 1), (1e3, 1e-5)])
def test_the_default_gives_the_field_in_any_units(tmp_path, speed, duration, stepping):
    solver = ModelSolver(speed=speed, duration=duration, capabilities=WITH_STOKES)
    result = run(solver, tmp_path, stepping=stepping, max_steps=20_000)
    assert result.end.status is Status.CONVERGED and not result.figures["warnings"]
    assert error(solver) < 1e-6 and result.figures["relative_error"] < 1e-6
    assert result.figures["residual"] <= result.figures["tol"]


@pytest.mark.parametrize("tol", [1e-7, 1e-8, 1e-11, 1e-14])
def test_a_given_tolerance_holds_and_the_error_is_told(tmp_path, tol):
    solver = ModelSolver(**SLOW, capabilities=WITH_STOKES)
    figures = run(solver, tmp_path, tol=tol).figures
    assert figures["residual"] <= figures["tol"] == tol
    assert error(solver) / 30 < figures["relative_error"] < 30 * error(solver)
    assert any("may still be off" in text for text in figures["warnings"]) == (tol >= 1e-8)


@pytest.mark.parametrize("first", [{}, {"tol": 1e-8}])
def test_a_resume_keeps_the_meaning_of_its_tolerance(tmp_path, first):
    run(ModelSolver(**SLOW), tmp_path, max_steps=3, **first)
    solver = ModelSolver(**SLOW)
    assert run(solver, tmp_path, resume=True).end.status is Status.CONVERGED
    assert (error(solver) > 1e-3) == bool(first)


def test_a_run_at_the_solvers_own_noise_ends_soon_and_says_so(tmp_path):
    rng = np.random.default_rng(0)

    def noise(solver):
        solver.state[0] += 1e-12 * rng.standard_normal(solver.state[0].size)

    start = np.ones(ModelSolver().state[0].size)
    result = run(ModelSolver(start=start, meddle=noise), tmp_path, tol=1e-12, stride=20)
    assert result.end.status is Status.STALLED and "can resolve: raise --tol" in str(result.end)
    assert result.figures["steps"] < 2000
