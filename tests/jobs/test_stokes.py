"""Stokes steps on a model whose step is preconditioned by its diffusion."""

import numpy as np
import pytest
from model_solver import SIZE, WITH_STOKES, ModelSolver, run

from nekboost import NekboostError
from nekboost.outcomes import Status
from nekboost.settings import Settings
from nekboost.storage.records import read_history

POINTS = SIZE // 2
LAPLACIAN = 0.002 * POINTS**2 * np.diff(np.pad(np.eye(POINTS), ((1, 1), (0, 0)), "edge"), 2, axis=0)
FEED = 1 + 0.2 * np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)


def model(**options):
    return ModelSolver(**{"capabilities": WITH_STOKES, **options})


def brusselator_rate(both):
    u, v = both.reshape(2, -1)
    return np.r_[FEED - 4 * u + u * u * v + LAPLACIAN @ u, 3 * u - u * u * v + LAPLACIAN @ v]


def brusselator(u, v):
    """At b = 3, far beyond its Hopf point."""
    start, diffusion = np.repeat([u, v], POINTS), np.kron(np.eye(2), LAPLACIAN)
    return model(rate=brusselator_rate, diffusion=diffusion, start=start, dt=0.01)


def history(out):
    return (out / "history.csv").read_text()


@pytest.mark.parametrize("method", ["robust", "classical"])
def test_they_save_steps_and_the_last_word_is_the_schemes_own(tmp_path, method):
    solver = model()
    result = run(solver, tmp_path / "stokes", stepping="stokes", method=method)
    assert result.end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
    steps = read_history(tmp_path / "stokes")
    assert steps["step"].tolist() == list(range(1, result.figures["steps"] + 1))
    assert steps["residual"][-1] == result.figures["residual"] <= 1e-8
    assert set(steps["dt"][-8:]) == {solver.dt} and not steps["corrected"][-8:].any()
    strides = run(model(), tmp_path / "strides", stepping="strides", method=method)
    assert result.figures["steps"] < strides.figures["steps"] / 3


@pytest.mark.parametrize(
    "given",
    [
        {"stepping": "strides"},
        {"stride": 40},
        {"long_steps": "off"},
        {"method": "none"},
        {"method": "classical"},
        {"every": 2},
        {"step_length": 0.5},
        {"inner_tolerances": "case"},
    ],
)
def test_a_command_that_tunes_the_iteration_keeps_the_cases_scheme(tmp_path, given):
    solver = model()
    run(solver, tmp_path, max_steps=200, **given)
    assert not any(order.stokes for order in solver.orders)


@pytest.mark.parametrize("given", [{"stride": 4}, {"long_steps": "off"}, {"method": "none"}])
def test_asking_for_them_and_against_them_is_refused(given):
    with pytest.raises(NekboostError, match="--stepping stokes cannot go with"):
        Settings(stepping="stokes", **given)


def test_a_delayed_start_delays_them(tmp_path):
    run(model(), tmp_path, start=300)
    steps = read_history(tmp_path)
    assert 300 < steps["step"][steps["dt"] > 0.02][0] < 500


def test_a_solver_without_them_gets_strides_and_a_note(tmp_path):
    result = run(ModelSolver(), tmp_path)
    assert (result.end.status, result.figures["stokes_steps"]) == (Status.CONVERGED, 0)
    assert any("rebuild" in note for note in result.notes)


@pytest.mark.parametrize(("speed", "duration"), [(128.0, 1.0), (128.0, 1 / 128)])
def test_units_do_not_change_the_steps(tmp_path, speed, duration):
    plain = run(model(), tmp_path / "plain")
    scaled = run(
        model(speed=speed, duration=duration), tmp_path / "scaled", tol=1e-8 * speed / duration
    )
    assert scaled.end.status is Status.CONVERGED
    assert scaled.figures["steps"] == plain.figures["steps"]


def test_where_their_steady_state_is_another_strides_finish(tmp_path):
    solver = model(stokes_error=1e-4)
    result = run(solver, tmp_path)
    assert result.end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
    assert sum("not quite that of the case" in note for note in result.notes) == 1


def test_auto_leaves_them_where_they_cost_too_much_and_stokes_does_not(tmp_path):
    auto = run(model(stokes_work=10**4), tmp_path / "auto")
    forced = run(model(stokes_work=10**4), tmp_path / "forced", stepping="stokes")
    assert auto.end.status is forced.end.status is Status.CONVERGED
    assert auto.figures["stokes_steps"] < 10 < forced.figures["stokes_steps"]
    assert any("too little for their work" in note for note in auto.notes)


def test_a_solver_that_they_always_blow_up_goes_on_without_them(tmp_path):
    def poison(solver):
        if solver.orders[-1].stokes:
            solver.state[0] = np.nan

    assert run(model(meddle=poison), tmp_path).end.status is Status.CONVERGED


@pytest.mark.parametrize("at", [6, 7, 20])
def test_one_blown_step_is_survived(tmp_path, at):
    def poison(solver):
        if solver.steps == at:
            solver.state[0] = np.nan

    result = run(model(meddle=poison), tmp_path)
    assert result.end.status is Status.CONVERGED
    assert not any("leaving Stokes" in note for note in result.notes)


@pytest.mark.parametrize("window", [3, 6, 12])
def test_a_full_window_never_makes_it_diverge(tmp_path, window):
    result = run(model(), tmp_path, window=window, stepping="stokes", max_steps=20000)
    assert result.end.status is Status.CONVERGED
    assert result.figures["columns"] <= window


def test_memory_bounds_their_window(tmp_path):
    result = run(model(), tmp_path, memory=60_000)
    assert result.end.status is Status.CONVERGED
    assert "1000 for Stokes" not in result.notes[0] and "for Stokes" in result.notes[0]


@pytest.mark.parametrize("v", [0.5, 2.6, 4.0])
@pytest.mark.parametrize("u", [0.3, 0.7, 1.2, 2.0, 3.0])
def test_the_brusselator_converges_from_far_away(tmp_path, u, v):
    solver = brusselator(u, v)
    assert run(solver, tmp_path, max_steps=20000).end.status is Status.CONVERGED
    assert np.abs(brusselator_rate(solver.state[0])).max() < 1e-7


def test_a_run_resumed_at_any_step_repeats_the_unbroken_one(tmp_path):
    whole = run(brusselator(2.0, 2.6), tmp_path / "whole")
    checked = np.flatnonzero(read_history(tmp_path / "whole")["dt"] > 0.01)[-1]
    for stop in [*range(4, 30), *range(30, checked + 4, 13)]:
        out = tmp_path / str(stop)
        run(brusselator(2.0, 2.6), out, max_steps=stop)
        resumed = run(brusselator(2.0, 2.6), out, resume=True, max_steps=5000)
        assert history(out) == history(tmp_path / "whole"), stop
        assert resumed.figures["warnings"] == whole.figures["warnings"] == []


def test_checkpoints_do_not_change_the_run(tmp_path):
    run(model(), tmp_path / "without")
    run(model(), tmp_path / "with", checkpoint_steps=3)
    assert history(tmp_path / "with") == history(tmp_path / "without")


@pytest.mark.parametrize(
    ("solver", "given"),
    [(ModelSolver, {}), (model, {"stepping": "strides"}), (model, {"stride": 40})],
)
def test_a_run_stopped_amid_them_can_go_on_with_strides(tmp_path, solver, given):
    run(model(), tmp_path, max_steps=30, stepping="stokes")
    assert run(solver(), tmp_path, resume=True, **given).end.status is Status.CONVERGED
    steps = read_history(tmp_path)
    assert set(steps["dt"][30:]) == {0.02}
    assert steps["residual"][30:].max() < steps["residual"][0]


def test_a_changed_case_is_noticed_amid_them(tmp_path):
    run(model(), tmp_path, max_steps=40)
    moved = model()
    moved.rate = lambda u, rate=moved.rate: rate(u - 0.1)
    result = run(moved, tmp_path, resume=True)
    assert result.end.status is Status.CONVERGED
    assert "another problem" in result.figures["warnings"][0]
