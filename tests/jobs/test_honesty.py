"""Each way in which a run once lied, or threw away what it had."""

import re

import numpy as np
import pytest
from model_solver import SIZE, ModelSolver, oscillators, run

from nekboost.outcomes import Status
from nekboost.storage.records import read_history


def test_an_oscillation_is_not_verified_at_its_node(tmp_path):
    def swing(solver):
        solver.state[0] = 1 + 3e-8 * np.cos(2 * np.pi * (solver.steps - 9) / 60)

    result = run(
        ModelSolver(meddle=swing), tmp_path, tol=5e-8, method="none", stride=5, max_steps=600
    )
    assert (read_history(tmp_path)["residual"] < 5e-8).sum() > 50
    assert result.end.status is Status.MAX_STEPS


def test_a_slow_oscillation_is_not_verified_at_its_node(tmp_path):
    def swing(solver):
        solver.state[0] = 1 + 3e-7 * np.cos(2 * np.pi * solver.steps / 400)

    result = run(
        ModelSolver(meddle=swing), tmp_path, tol=5e-8, method="none", stride=5, max_steps=600
    )
    assert (read_history(tmp_path)["residual"] < 5e-8).sum() > 50
    assert result.end.status is Status.MAX_STEPS


def test_verification_drops_what_the_solver_cached(tmp_path):
    def stale_cache(solver):
        solver.fresh = getattr(solver, "fresh", False) or (
            solver.orders[-1].renew and max(solver.orders[-1].tolerances, default=1) < 1e-8
        )
        solver.rate = oscillators if solver.fresh else lambda u: oscillators(u - 1e-5)

    solver = ModelSolver(meddle=stale_cache)
    assert run(solver, tmp_path, tol=1e-9).end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-7


def test_a_run_that_strays_goes_back_long_before_it_blows_up(tmp_path):
    def kick(solver):
        if 800 < solver.steps < 845:
            solver.state[0] += 1e-2 * np.sin(solver.steps + np.arange(SIZE))

    result = run(ModelSolver(meddle=kick), tmp_path, stride=40, tol=1e-11)
    assert result.end.status is Status.CONVERGED
    assert result.figures["rollbacks"] > result.figures["dampings"] == 0
    assert any("times its best" in note for note in result.notes)


def test_a_blow_up_that_our_tolerances_cause_is_not_blamed_on_the_case(tmp_path):
    def fragile(solver):
        if solver.steps > 100 and max(solver.orders[-1].tolerances, default=0) > 1e-3:
            solver.state[0] = np.nan

    result = run(ModelSolver(meddle=fragile), tmp_path, start=400)
    assert result.end.status is Status.CONVERGED
    assert any("tighter inner tolerances" in note for note in result.notes)


def test_the_case_is_blamed_only_after_a_try_on_its_own(tmp_path):
    def doomed(solver):
        if solver.steps >= 300:
            solver.state[0] = np.nan

    solver = ModelSolver(meddle=doomed)
    result = run(solver, tmp_path, stride=40)
    assert result.end.status is Status.DIVERGED
    assert not [order for order in solver.orders if order.steps][-1].tolerances
    # It is left at its best state, and that is in a checkpoint.
    assert np.isfinite(solver.state).all() and result.figures["checkpoint"]
    assert run(ModelSolver(), tmp_path, resume=True).end.status is Status.CONVERGED


def test_a_stall_names_the_residual_that_it_has_now(tmp_path):
    noise = np.random.default_rng(0)

    def shake(solver):
        solver.state[0] += (solver.steps > 700) * 1e-5 * noise.standard_normal(SIZE)

    result = run(ModelSolver(meddle=shake), tmp_path, stride=40, patience=800, tol=1e-12)
    assert result.end.status is Status.STALLED
    now = float(re.search(r"it is now ([\d.e-]+\d)", str(result.end))[1])
    assert now == pytest.approx(read_history(tmp_path)["residual"][-1], rel=0.01)
    assert now > 3 * result.figures["best_residual"]


def test_a_case_that_changed_between_runs_is_noticed(tmp_path):
    run(ModelSolver(), tmp_path, stride=40, max_steps=700)
    result = run(ModelSolver(lambda u: oscillators(u - 0.05)), tmp_path, resume=True)
    assert result.end.status is Status.CONVERGED
    assert "another problem" in result.figures["warnings"][0]


def test_the_option_runs_past_the_last_step_and_the_message_names_it(tmp_path):
    assert "--run-past-end" in str(run(ModelSolver(last_step=130), tmp_path).end)
    result = run(ModelSolver(last_step=130), tmp_path, resume=True, run_past_end=True)
    assert result.end.status is Status.CONVERGED
