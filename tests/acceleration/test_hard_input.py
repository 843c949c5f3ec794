"""What the paper leaves open, and what callers get wrong."""

import tracemalloc

import numpy as np
import pytest
from acceleration.dense_oracle import DenseBoostConv, assert_close, random_rows, steps

from nekboost.acceleration import BoostConv, NonFiniteResidual

both_methods = pytest.mark.parametrize("method", ["robust", "classical"])


def nearly_dependent(count):
    return random_rows(count, 3, 1) @ random_rows(3, 200, 2) + 1e-8 * random_rows(count, 200)


def slow_waves(count):
    turns = np.exp(1j * np.arange(count)[:, None] * np.linspace(0.01, 0.6, 100))
    return (np.logspace(0, -3, 100) * turns).view(np.float64)


def stored_q(kernel):
    state = kernel.export_state()
    return (state.small["q"].T @ state.small["mixing"] @ state.rows["basis"]).T


@pytest.mark.parametrize(("make", "count"), [(nearly_dependent, 10_000), (slow_waves, 1500)])
def test_q_stays_orthonormal_on_nearly_dependent_columns(make, count):
    residuals, kernel, worst = make(count), BoostConv(15), 0.0
    for k, residual in enumerate(residuals):
        kernel.update(residual)
        kernel.amend(residual)  # these residuals ignore ξ, so W would grow without bound
        if k % 100 == 99:
            q = stored_q(kernel)
            worst = max(worst, np.linalg.norm(q.T @ q - np.eye(15), 2))
    assert worst <= 1e-12
    assert kernel.rejected == 0
    assert kernel.condition > 1e7
    v = -np.diff(residuals[-16:], axis=0)
    assert_close((q @ kernel.export_state().small["r"]).T, v, 1e-12)


@both_methods
@pytest.mark.parametrize("scale", [1e-200, 1e-120, 1e-31, 1e29, 1e120, 1e200])
def test_the_scale_of_the_residuals_does_not_matter(method, scale):
    residuals = random_rows(25, 30)
    expected = steps(DenseBoostConv(4), residuals)
    assert_close(steps(BoostConv(4, method=method), scale * residuals) / scale, expected)


def test_residuals_may_fall_through_the_whole_range_of_exponents():
    residuals = random_rows(400, 30) * np.logspace(199, -200, 400)[:, None]
    kernel = BoostConv(4)
    for residual in residuals:
        xi = kernel.update(residual)
        kernel.amend(residual)
    oracle = DenseBoostConv(4)
    for residual in 1e200 * residuals[-5:]:
        expected = oracle.update(residual)
        oracle.last_xi = residual
    assert_close(1e200 * xi, expected)


def test_a_zero_difference_is_rejected():
    residuals = random_rows(4, 10)[[0, 1, 2, 2]]
    kernel = BoostConv(5)
    taken = steps(kernel, residuals)
    assert (kernel.rejected, kernel.columns) == (1, 2)
    assert_close(taken[3], taken[2])


@both_methods
def test_zero_residuals_give_zero_steps(method):
    assert not steps(BoostConv(2, method=method), np.zeros((8, 5))).any()


def test_a_standstill_is_left_by_a_plain_step():
    kernel = BoostConv(2)
    kernel.update([2.0, 1.0])
    stuck = steps(kernel, [[1.0, 3.0]] * 5)
    # No mixture improves on the first residual, so the step is zero and the residual repeats.
    assert np.abs(stuck[:4]).max() < 1e-14
    assert stuck[4].tolist() == [1.0, 3.0]
    assert (kernel.columns, kernel.rejected) == (0, 4)


def test_a_window_longer_than_the_vector_acts_as_one_of_its_length():
    residuals = random_rows(20, 3)
    kernel = BoostConv(15)
    assert_close(steps(kernel, residuals), steps(DenseBoostConv(3), residuals), 1e-8)
    assert (kernel.columns, kernel.rejected) == (3, 0)


def test_a_stale_history_gives_way():
    """Residuals confined to a plane fill two columns; the paper's rule then freezes them."""
    direction = random_rows(2, 10)

    def iterate(accelerator):
        y = np.array([3.0, -2.0])
        for _ in range(40):
            residual = np.array([1 - y[0] ** 3 - y[1], 2 - y[1] ** 3 + y[0]])
            xi = accelerator.update(residual @ direction)
            y = y + 0.05 * xi @ np.linalg.pinv(direction)
        return np.linalg.norm(residual)

    assert iterate(BoostConv(8)) < 1e-12
    assert iterate(DenseBoostConv(8)) > 1e-6


@pytest.mark.parametrize("method", ["robust", "classical", "none"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("position", [2, 17], ids=["measured", "passenger"])
def test_non_finite_input_is_refused_and_changes_nothing(method, bad, position):
    residuals = random_rows(12, 20)
    disturbed, clean = (BoostConv(3, method=method, measured=10) for _ in range(2))
    for residual in residuals:
        spoilt, out = residual.copy(), np.zeros(20)
        spoilt[position] = bad
        with pytest.raises(NonFiniteResidual, match="NaN or infinity"):
            disturbed.update(spoilt, out=out)
        assert not out.any()
        assert np.array_equal(disturbed.update(residual), clean.update(residual))
        with pytest.raises(NonFiniteResidual):
            disturbed.amend(spoilt)
    assert disturbed.updates == 12


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": 0}, "window must be a whole number of at least 1, not 0"),
        ({"window": 2.5}, "window must be a whole number"),
        ({"tau": -1e-3}, "tau must be"),
        ({"tau": 1}, "below 1"),
        ({"tau": np.nan}, "tau must be"),
        ({"every": 0}, "every must be"),
        ({"start": -1}, "start must be"),
        ({"step_length": 0}, "step_length must be"),
        ({"method": "fast"}, "robust, classical, none"),
        ({"weights": [1, 0, 1]}, "entry 1 is 0"),
        ({"weights": [1, np.nan]}, "entry 1 is nan"),
        ({"weights": [1, 1]}, "2 weights for 4 measured"),
        ({"measured": 0}, "measured must be"),
        ({"measured": 5}, "measured is 5, but the residual has 4"),
        ({"reduce": 3}, "reduce must be a function"),
        ({"method": "classical", "reduce": np.copy}, "cannot be sharded"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        BoostConv(**options).update(np.ones(4))


def test_bad_arrays_are_named():
    kernel = BoostConv()
    with pytest.raises(ValueError, match="empty"):
        kernel.update([])
    with pytest.raises(ValueError, match="before the first update"):
        kernel.amend([1.0])
    with pytest.raises(ValueError, match="real or complex numbers"):
        kernel.update(["1", "2"])
    kernel.update([1, 2])
    with pytest.raises(ValueError, match="3 real entries, but the first residual had 2"):
        kernel.update([1, 2, 3])
    with pytest.raises(ValueError, match="out must be"):
        kernel.update([1, 2], out=np.zeros(2, int))
    assert kernel.updates == 1


@pytest.mark.parametrize("weighted", [False, True])
def test_memory_is_as_stated_and_an_update_allocates_no_long_vector(weighted):
    size, window = 600_000, 6
    pool, out = random_rows(1, size + 20)[0], np.empty(size)
    weights = np.ones(size) if weighted else None
    tracemalloc.start()
    try:
        kernel = BoostConv(window, weights=weights)
        kernel.update(pool[:size], out=out)
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.reset_peak()
        for k in range(1, 20):
            kernel.update(pool[k : k + size], out=out)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak - held < 8 * size / 2
    stated = BoostConv.bytes_needed(size, window) - (0 if weighted else 8 * size)
    assert held == pytest.approx(stated, rel=0.01)
    assert stated <= 8 * size * (2 * window + 5.01)
