import numpy as np
import pytest

from nekboost.acceleration import solve


def henon(x):
    return np.array([1 - 1.4 * x[0] ** 2 + x[1], 0.3 * x[0]])


@pytest.mark.parametrize("method", ["robust", "classical"])
def test_finds_an_unstable_fixed_point(method):
    exact = (-0.7 + np.sqrt(0.49 + 5.6)) / 2.8
    result = solve(henon, [0.5, 0.2], tol=1e-12, window=2, method=method)
    assert result.converged
    assert result.x == pytest.approx([exact, 0.3 * exact], abs=1e-11)
    assert len(result.history) == result.steps + 1
    assert result.residual == result.history[-1] <= 1e-12 < result.history[-2]


def test_out_of_steps_returns_the_best_iterate():
    result = solve(henon, [0.5, 0.2], method="none", max_steps=50)
    assert (result.status, result.steps, result.converged) == ("max_steps", 50, False)
    assert result.residual == result.history.min() < result.history[-1]
    assert np.linalg.norm(henon(result.x) - result.x) == pytest.approx(result.residual)
    assert "max_steps" in result.message


def test_divergence_is_a_status_and_leaves_a_finite_iterate():
    result = solve(lambda x: np.where(x < 5, 2 * x, np.nan), [1.0], method="none")
    assert (result.status, result.steps, result.x.tolist()) == ("diverged", 3, [1.0])


def test_a_scalar():
    result = solve(np.cos, 1, tol=1e-13)
    assert result.x.shape == ()
    assert result.x == pytest.approx(0.7390851332151607)


def test_a_complex_map_that_is_not_analytic_from_a_real_start():
    shift = np.arange(6).reshape(2, 3) * (1 + 2j)
    result = solve(lambda z: 2 * z.conj() + shift, np.zeros((2, 3)))
    assert result.converged
    assert result.x == pytest.approx(-shift.real + 1j * shift.imag / 3)


def test_a_map_that_turns_complex_on_the_way():
    result = solve(lambda z: np.emath.sqrt(z - 3), 4.0)
    assert result.converged
    assert result.x**2 - result.x + 3 == pytest.approx(0, abs=1e-6)


def test_a_map_may_work_in_place_and_the_start_is_untouched():
    start = np.ones(3)
    result = solve(lambda x: np.cos(x, out=x), start)
    assert result.x == pytest.approx(0.7390851332)
    assert start.tolist() == [1, 1, 1]


def test_relative_tolerance_norm_and_callback():
    seen = []
    result = solve(
        np.cos,
        [1.0, 2.0],
        tol=0,
        rtol=1e-3,
        norm=lambda r: np.abs(r).max(),
        callback=lambda k, x, size: seen.append((k, size)),
    )
    assert result.history[0] == 2 - np.cos(2)
    assert result.history[-1] <= 1e-3 * result.history[0] < result.history[-2]
    assert seen == list(enumerate(result.history))


@pytest.mark.parametrize(
    ("step", "start", "options", "message"),
    [
        (lambda x: None, [1.0], {}, "returned None"),
        (lambda x: x[:1], [1.0, 2.0], {}, r"shape \(1,\) for an iterate of shape \(2,\)"),
        (np.cos, [np.nan], {}, "x0 must"),
        (np.cos, [], {}, "x0 must"),
        (np.cos, [1.0], {"tol": -1}, "tol must"),
        (np.cos, [1.0], {"max_steps": -1}, "max_steps must"),
    ],
)
def test_mistakes_are_named(step, start, options, message):
    with pytest.raises(ValueError, match=message):
        solve(step, start, **options)


@pytest.mark.parametrize("method", ["robust", "classical"])
@pytest.mark.parametrize("window", [1, 3, 7])
@pytest.mark.parametrize("stiffness", [1e3, 1e30, 1e150])
def test_overflow_in_the_kernel_is_divergence(method, window, stiffness):
    matrix = stiffness * (2 * np.eye(20) - np.eye(20, k=1) - np.eye(20, k=-1))
    with np.errstate(all="ignore"):
        result = solve(
            lambda x: x + matrix @ (1 - x),
            np.zeros(20),
            window=window,
            method=method,
            max_steps=10**4,
        )
    assert result.status == "diverged"
    assert np.isfinite(result.x).all()


@pytest.mark.parametrize("step", [lambda x: x + 0.1, lambda x: x + 0.1 * (1.2 - x / (1 + abs(x)))])
def test_a_step_that_is_lost_in_rounding_is_no_convergence(step):
    assert solve(step, np.zeros(1)).status == "diverged"


def test_a_huge_fixed_point_is_still_found():
    assert solve(lambda x: x / 2 + 2.0**40, np.zeros(1)).converged


def test_a_map_in_32_bits_ends_at_its_rounding():
    result = solve(lambda x: np.cos(x + np.arange(40)).astype(np.float32), np.ones(40), tol=1e-12)
    assert result.status in ("stalled", "converged") and result.steps < 400
