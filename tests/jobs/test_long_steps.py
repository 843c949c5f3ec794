"""Long steps have another steady state, so no run may end on them."""

import numpy as np
import pytest
from model_solver import ModelSolver, run

from nekboost.outcomes import Status
from nekboost.storage.records import read_history

DT = 0.004


def leaper(**options):
    return ModelSolver(**{"dt": DT, "can_leap": True, **options})


@pytest.mark.parametrize("tol", [1e-3, 1e-8])
def test_they_save_steps_and_the_answer_is_the_cases_own(tmp_path, tol):
    solver = leaper()
    result = run(solver, tmp_path / "auto", tol=tol)
    assert result.end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 10 * tol
    steps = read_history(tmp_path / "auto")["dt"]
    assert (steps.max(), *steps[-5:]) == (4 * DT, *[DT] * 5)
    without = run(leaper(), tmp_path / "off", tol=tol, long_steps="off")
    assert result.figures["steps"] < without.figures["steps"]


@pytest.mark.parametrize("given", [{"long_steps": "off"}, {"stride": 160}, {"method": "none"}])
def test_flags_switch_them_off(tmp_path, given):
    run(leaper(), tmp_path, max_steps=1500, **given)
    assert set(read_history(tmp_path)["dt"]) == {DT}


def test_a_solver_that_they_blow_up_goes_on_without_them(tmp_path):
    def unstable_with_long_steps(solver):
        if solver.factor > 1:
            solver.state[0] = np.nan

    result = run(leaper(meddle=unstable_with_long_steps), tmp_path)
    assert result.end.status is Status.CONVERGED
    assert sum("long steps led to" in note for note in result.notes) == 1


def test_they_end_when_they_gain_nothing(tmp_path):
    noise = np.random.default_rng(0)

    def noisy_with_long_steps(solver):
        solver.state[0] += 1e-4 * (solver.factor > 1) * noise.standard_normal(solver.state[0].size)

    result = run(leaper(meddle=noisy_with_long_steps), tmp_path)
    assert result.end.status is Status.CONVERGED
    (handed_back,) = (note for note in result.notes if "own scheme" in note)
    assert "plateau is crossed" not in handed_back


def stop_during_long_steps(out):
    run(leaper(), out, max_steps=700)
    assert read_history(out)["dt"][-1] == 4 * DT


def test_a_run_resumed_during_them_repeats_the_unbroken_one(tmp_path):
    run(leaper(), tmp_path / "whole")
    stop_during_long_steps(tmp_path / "parts")
    run(leaper(), tmp_path / "parts", resume=True)
    whole, parts = ((tmp_path / name / "history.csv").read_text() for name in ("whole", "parts"))
    assert parts == whole


@pytest.mark.parametrize(("can_leap", "given"), [(True, {"long_steps": "off"}), (False, {})])
def test_a_resumed_run_can_do_without_them(tmp_path, can_leap, given):
    stop_during_long_steps(tmp_path)
    result = run(leaper(can_leap=can_leap), tmp_path, resume=True, **given)
    assert result.end.status is Status.CONVERGED
    assert set(read_history(tmp_path)["dt"][700:]) == {DT}
