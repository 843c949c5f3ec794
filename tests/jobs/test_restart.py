"""A start that is nearly steady, on a model whose first step kicks it as a restart does."""

import numpy as np
import pytest
from model_solver import SIZE, WITH_STOKES, ModelSolver, run

from nekboost.outcomes import Status


def kick(solver):
    if solver.steps == 1:
        solver.state[0] += 1e-5 * np.sin(np.arange(SIZE))


def restarted(distance, **options):
    start = 1 + distance * np.cos(np.arange(SIZE))
    usual = {"capabilities": WITH_STOKES, "stokes_error": 1e-4, "meddle": kick}
    return ModelSolver(start=start, **usual | options)


def started_again(result):
    return any("restarting at the scheme's order" in note for note in result.notes)


@pytest.mark.parametrize("stepping", ["auto", "strides"])
def test_a_steady_start_is_confirmed_in_three_short_runs(tmp_path, stepping):
    solver = restarted(1e-10)
    result = run(solver, tmp_path, stepping=stepping)
    assert result.end.status is Status.CONVERGED and result.figures["steps"] <= 15
    assert np.abs(solver.state[0] - 1).max() < 1e-9


def test_stokes_steps_do_not_undo_a_start_that_is_better_than_theirs(tmp_path):
    solver = restarted(1e-7)
    result = run(solver, tmp_path)
    assert result.end.status is Status.CONVERGED and np.abs(solver.state[0] - 1).max() < 1e-7
    assert started_again(result) and not any(order.stokes for order in solver.orders)


def test_a_start_whose_own_error_outweighs_the_kick_still_gets_stokes_steps(tmp_path):
    result = run(restarted(1e-3), tmp_path)
    assert result.end.status is Status.CONVERGED
    assert started_again(result) and result.figures["stokes_steps"]


def test_fields_that_the_case_sets_in_its_first_steps_are_kept(tmp_path):
    def set_fields(solver):
        if solver.steps == 1:
            solver.state[:2] = 1.2

    assert not started_again(run(restarted(0, meddle=set_fields), tmp_path))


@pytest.mark.parametrize(
    ("distance", "options", "given"),
    [
        (0.2, {}, {}),
        (1e-7, {"stokes_error": 0.0}, {}),
        (1e-7, {"capabilities": ()}, {}),
        (1e-7, {}, {"method": "none", "max_steps": 50}),
        (1e-7, {}, {"start": 20}),
    ],
)
def test_other_runs_start_once(tmp_path, distance, options, given):
    assert not started_again(run(restarted(distance, **options), tmp_path, **given))


@pytest.mark.parametrize("stop", [2, 4, 6])
def test_a_run_that_is_stopped_in_either_start_goes_on(tmp_path, stop):
    assert run(restarted(1e-7), tmp_path, max_steps=stop).end.status is not Status.CONVERGED
    solver = restarted(1e-7)
    assert run(solver, tmp_path, resume=True, max_steps=10**5).end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
