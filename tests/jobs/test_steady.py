import numpy as np
import pytest
from model_solver import SIZE, ModelSolver, oscillators, run

from nekboost.outcomes import RunEnded, Status
from nekboost.storage.records import read_history


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.mark.parametrize("method", ["robust", "classical"])
@pytest.mark.parametrize("stride", [None, 1, 7, 60])
def test_reaches_the_unstable_steady_state(out, method, stride):
    solver = ModelSolver()
    result = run(solver, out, method=method, stride=stride, max_steps=20000)
    assert result.end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
    history = read_history(out)
    assert history["step"].tolist() == list(range(1, result.figures["steps"] + 1))
    assert history["residual"][-1] == result.figures["residual"] <= 1e-8
    assert not history["corrected"][-4:].any()


def test_plain_marching_ends_on_the_limit_cycle_and_is_never_touched(out):
    solver = ModelSolver()
    result = run(solver, out, method="none", max_steps=4000)
    assert result.end.status is Status.MAX_STEPS
    assert result.figures["residual"] > 1e-2
    assert all(order.state is None for order in solver.orders)


def test_an_orbit_whose_period_is_the_stride_is_not_converged(out):
    def spin(solver):
        solver.state[0] = 1 + 0.1 * np.sin(2 * np.pi * solver.steps / 50 + np.arange(SIZE))

    result = run(ModelSolver(meddle=spin), out, stride=50, max_steps=3000)
    assert result.end.status is Status.MAX_STEPS


def test_a_delayed_start_corrects_nothing_before_it(out):
    run(ModelSolver(), out, stride=20, start=300, max_steps=600)
    history = read_history(out)
    assert 300 < history["step"][history["corrected"] > 0][0] < 360


@pytest.mark.parametrize(("speed", "duration"), [(128.0, 1.0), (1.0, 128.0), (128.0, 1 / 128)])
def test_units_do_not_change_the_steps(tmp_path, speed, duration):
    plain = run(ModelSolver(), tmp_path / "plain")
    solver = ModelSolver(speed=speed, duration=duration)
    scaled = run(solver, tmp_path / "scaled", tol=1e-8 * speed / duration)
    assert scaled.end.status is Status.CONVERGED
    assert [scaled.figures[k] for k in ("steps", "stride")] == [
        plain.figures[k] for k in ("steps", "stride")
    ]


def test_the_stride_follows_the_flow_and_not_the_time_step(tmp_path):
    spans = [
        run(ModelSolver(dt=dt), tmp_path / str(dt)).figures["stride"] * dt for dt in (0.02, 0.005)
    ]
    assert 0.6 < spans[0] / spans[1] < 1.6


def test_inner_tolerances_tighten_with_the_residual_and_end_below_tol(out):
    solver = ModelSolver()
    run(solver, out, tol=1e-9)
    allowed = [order.tolerances[1] for order in solver.orders if order.tolerances]
    assert allowed[0] > 1e-5
    assert allowed[-1] < 1e-10


def test_a_solver_frozen_by_loose_tolerances_is_a_stall_and_not_convergence(out):
    result = run(ModelSolver(case_tolerance=1e-3), out, inner_tolerances="case", max_steps=10**5)
    assert result.end.status is Status.STALLED
    assert "too loose" in str(result.end)
    assert result.figures["best_residual"] > 1e-8


def test_a_flow_without_a_steady_state_stalls_with_a_remedy(out):
    noise = np.random.default_rng(0)

    def shake(solver):
        solver.state[0] += 1e-5 * noise.standard_normal(SIZE)

    result = run(ModelSolver(meddle=shake), out, window=10, max_steps=10**5)
    assert result.end.status is Status.STALLED
    assert "constant in time" in str(result.end)


def test_a_tolerance_below_rounding_is_named(out):
    def rate(u):
        return oscillators(u) + 0.01 * np.sin(np.arange(SIZE))

    def round_off(solver):
        solver.state[0, 0] *= 1 + 4e-16 * (solver.steps % 3 - 1)

    result = run(ModelSolver(rate, meddle=round_off), out, tol=1e-20, max_steps=10**5)
    assert result.end.status is Status.STALLED
    assert "rounding" in str(result.end)


def test_a_plateau_of_a_few_crossings_is_waited_out(out):
    def hold(solver):
        if solver.steps < 1500:
            solver.state[0, -1] += 1e-3 * np.sin(solver.steps**2)

    assert run(ModelSolver(meddle=hold), out).end.status is Status.CONVERGED


@pytest.mark.parametrize("poison", [np.nan, np.inf, 50.0])
@pytest.mark.parametrize("stride", [1, 40])
def test_a_blow_up_after_a_correction_is_taken_back_and_logged(out, poison, stride):
    def once(solver):
        if solver.steps == 130:
            solver.state[0, 3] = poison

    result = run(ModelSolver(meddle=once), out, stride=stride)
    assert result.end.status is Status.CONVERGED
    assert result.figures["dampings"] >= 1
    assert any("taking it back" in note for note in result.notes)


def test_a_correction_that_is_too_fast_is_never_stepped(out):
    # Nearly constant rates make the secant step enormous.
    solver = ModelSolver(lambda u: 0.01 * (1 - 1e-3 * u))
    result = run(solver, out, stride=20, max_steps=300)
    assert result.figures["dampings"] > 0
    assert read_history(out)["cfl"].max() < 1


def test_a_solver_that_keeps_failing_is_rolled_back_and_then_given_up(out):
    def from_then_on(solver):
        if solver.steps >= 200:
            solver.state[0] = np.nan

    result = run(ModelSolver(meddle=from_then_on), out, stride=40)
    assert result.end.status is Status.DIVERGED
    assert result.figures["rollbacks"] == 2
    assert "on its own scheme and tolerances" in str(result.end)
    assert np.isfinite(result.figures["best_residual"])


def test_the_solvers_last_step_is_not_convergence(out):
    result = run(ModelSolver(last_step=130), out)
    assert (result.end.status, result.figures["steps"]) == (Status.SOLVER_FINISHED, 130)
    assert result.figures["checkpoint"]


@pytest.mark.parametrize(
    ("stride", "stop"),
    [(None, 3), (None, 40), (None, 500), (1, 77), (40, 125), (40, 130), (40, 150)],
)
def test_a_resumed_run_repeats_the_unbroken_one_exactly(tmp_path, stride, stop):
    run(ModelSolver(), tmp_path / "whole", stride=stride)
    first = run(ModelSolver(), tmp_path / "parts", stride=stride, max_steps=stop)
    assert first.end.status is Status.MAX_STEPS
    run(ModelSolver(), tmp_path / "parts", resume=True)
    assert (tmp_path / "parts/history.csv").read_text() == (
        tmp_path / "whole/history.csv"
    ).read_text()


def test_checkpoints_do_not_change_the_run(tmp_path):
    run(ModelSolver(), tmp_path / "without")
    run(ModelSolver(), tmp_path / "with", checkpoint_steps=97)
    assert (tmp_path / "with/history.csv").read_text() == (
        tmp_path / "without/history.csv"
    ).read_text()


def test_a_converged_run_resumes_to_a_tighter_tolerance(out):
    first = run(ModelSolver(), out, tol=1e-4)
    second = run(ModelSolver(), out, tol=1e-9, resume=True)
    assert second.end.status is Status.CONVERGED
    assert second.figures["residual"] <= 1e-9 < first.figures["residual"]


@pytest.mark.parametrize(
    ("change", "solver", "reason"),
    [
        ({"stride": 1}, ModelSolver(), "--stride has changed"),
        ({"window": 9}, ModelSolver(), "the window is shorter"),
        ({}, ModelSolver(dt=0.01), "dt changed"),
    ],
)
def test_a_change_on_resume_keeps_the_state_and_drops_the_history(out, change, solver, reason):
    run(ModelSolver(), out, stride=40, max_steps=300)
    result = run(solver, out, resume=True, **change)
    assert result.end.status is Status.CONVERGED
    assert any(reason in note for note in result.notes)
    residuals = read_history(out)["residual"]
    assert residuals[305] < 0.2 * residuals[0]


def test_an_automatic_window_shrinks_to_the_memory_and_a_chosen_one_is_refused(tmp_path):
    shortened = run(ModelSolver(), tmp_path / "auto", memory=100_000, max_steps=1)
    assert 5 <= shortened.figures["window"] < 100
    assert "no memory for 100" in shortened.notes[0]
    with pytest.raises(RunEnded, match=f"Use --window {shortened.figures['window']}") as refusal:
        run(ModelSolver(), tmp_path / "chosen", memory=100_000, window=100)
    assert refusal.value.status is Status.OUT_OF_MEMORY
