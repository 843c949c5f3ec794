"""The kernel against the paper's algorithm and the identities that follow from it."""

import numpy as np
import pytest
import scipy.io
from acceleration.dense_oracle import DenseBoostConv, assert_close, random_rows, steps
from hypothesis import given
from hypothesis import strategies as st

from nekboost.acceleration import BoostConv

methods = st.sampled_from(["robust", "classical"])
seeds = st.integers(0, 10**6)


@given(
    method=methods,
    window=st.integers(1, 9),
    every=st.integers(1, 3),
    start=st.integers(0, 4),
    step_length=st.sampled_from([1.0, 0.3, 1.5]),
    measured=st.sampled_from([None, 25, 40]),
    seed=seeds,
)
def test_steps_equal_the_dense_algorithm(method, window, every, start, step_length, measured, seed):
    weights = None if measured is None else np.exp(random_rows(1, measured, seed + 1)[0])
    options = {"weights": weights, "every": every, "start": start, "step_length": step_length}
    residuals = random_rows(45, 40, seed)
    kernel = BoostConv(window, method=method, measured=measured, **options)
    assert_close(steps(kernel, residuals), steps(DenseBoostConv(window, **options), residuals))


@pytest.mark.parametrize(
    ("method", "size", "window", "count"),
    [("robust", 70_001, 4, 14), ("classical", 70_001, 4, 8), ("robust", 300, 40, 90)],
)
def test_many_blocks_and_long_windows_equal_the_dense_algorithm(method, size, window, count):
    weights = np.exp(random_rows(1, size - 7, 1)[0])
    residuals = random_rows(count, size)
    kernel = BoostConv(window, weights=weights, method=method, measured=size - 7)
    assert_close(steps(kernel, residuals), steps(DenseBoostConv(window, 1e-10, weights), residuals))


@given(window=st.integers(2, 6), seed=seeds)
def test_a_dependent_pair_is_rejected_and_the_oldest_column_stays(window, seed):
    residuals = random_rows(30, 20, seed)
    for k in (9, 15, 16, 22):
        residuals[k] = residuals[k - 1] + 0.5 * (residuals[k - 1] - residuals[k - 2])
    kernel, oracle = BoostConv(window), DenseBoostConv(window)
    assert_close(steps(kernel, residuals), steps(oracle, residuals))
    assert kernel.rejected == oracle.rejected == 4
    assert kernel.columns == window


def test_a_pair_that_repeats_only_the_departing_column_is_accepted():
    residuals = random_rows(5, 20)
    residuals[4] = residuals[3] - (residuals[0] - residuals[1])
    kernel = BoostConv(3)
    assert_close(steps(kernel, residuals), steps(DenseBoostConv(3), residuals))
    assert kernel.rejected == 0


@pytest.mark.parametrize(("independent_share", "rejected"), [(0.9e-6, 1), (1.1e-6, 0)])
def test_tau_is_the_threshold_of_rejection(independent_share, rejected):
    kernel = BoostConv(3, tau=1e-6)
    steps(kernel, np.array([[3.0, 1, 1], [2, 1, 1], [1, 1 + independent_share, 1]]))
    assert kernel.rejected == rejected


def nonlinear_run(kernel, b, count, seed):
    """Iterates and residuals of x ← x + Bξ on a mildly nonlinear system."""
    size = len(b)
    jacobian = np.eye(size) + 0.8 * random_rows(size, size, seed) / np.sqrt(size)
    xs, rs = [random_rows(1, size, seed + 1)[0]], []
    for _ in range(count):
        rs.append(1 - jacobian @ xs[-1] - 0.3 * np.sin(xs[-1]))
        xs.append(xs[-1] + b @ kernel.update(rs[-1]))
    return np.array(xs), np.array(rs)


def secants(xs, rs, window):
    return np.diff(xs[:-1], axis=0)[-window:].T, -np.diff(rs, axis=0)[-window:].T


@given(method=methods, window=st.integers(1, 5), seed=seeds)
def test_the_step_is_that_of_the_generalised_broyden_method(method, window, seed):
    b = 0.7 * np.eye(12) + 0.05 * random_rows(12, 12, seed + 2)
    xs, rs = nonlinear_run(BoostConv(window, method=method), b, 10, seed)
    dx, df = secants(xs, rs, window)
    g = b + (dx - b @ df) @ np.linalg.pinv(df)
    assert_close(xs[-1] - xs[-2], g @ rs[-1], 1e-8)


@given(method=methods, window=st.integers(1, 5), mixing=st.floats(0.2, 1.0), seed=seeds)
def test_a_multiple_of_the_identity_gives_anderson_mixing(method, window, mixing, seed):
    xs, rs = nonlinear_run(BoostConv(window, method=method), mixing * np.eye(12), 9, seed)
    past_x, past_r = xs[-window - 2 : -1], rs[-window - 1 :]
    # Anderson's own form: the shares that sum to one and minimise the mixed residual.
    shares = np.linalg.solve(past_r @ past_r.T, np.ones(window + 1))
    assert_close(xs[-1], shares / shares.sum() @ (past_x + mixing * past_r), 1e-6)


@given(method=methods, seed=seeds)
def test_multisecant_condition(method, seed):
    """For r = Vc the step is the same combination of the past steps."""
    residuals = random_rows(4, 15, seed)
    residuals[3] = 0.5 * residuals[2]
    kernel = BoostConv(3, method=method)
    taken = steps(kernel, residuals)
    assert_close(taken[3], taken[2])  # r₃ = v₃ exactly, so G r₃ = Δx₃
    assert kernel.predicted_reduction < 1e-6


@given(method=methods, seed=seeds)
def test_no_change_outside_the_range_of_the_differences(method, seed):
    residuals = random_rows(4, 15, seed)
    residuals[:, -1] = 1.0
    residuals[3, :-1] = 0.0  # orthogonal to every difference
    kernel = BoostConv(3, method=method)
    assert_close(steps(kernel, residuals)[3], residuals[3])
    assert kernel.predicted_reduction == pytest.approx(1.0)


@given(method=methods, seed=seeds)
def test_with_square_differences_the_step_does_not_depend_on_b(method, seed):
    b = 0.5 * np.eye(3) + 0.1 * random_rows(3, 3, seed + 2)
    xs, rs = nonlinear_run(BoostConv(3, method=method), b, 4, seed)
    dx, df = secants(xs, rs, 3)
    assert_close(xs[-1] - xs[-2], dx @ np.linalg.solve(df, rs[-1]), 1e-8)


@pytest.mark.parametrize("method", ["robust", "classical"])
def test_condition_and_predicted_reduction_are_those_of_the_kept_columns(method):
    residuals = random_rows(20, 30) * 0.5 ** np.arange(20)[:, None]
    kernel = BoostConv(5, method=method)
    steps(kernel, residuals)
    v = -np.diff(residuals, axis=0)[-5:].T
    misfit = np.sqrt(np.linalg.lstsq(v, residuals[-1], rcond=None)[1][0])
    assert kernel.predicted_reduction == pytest.approx(misfit / np.linalg.norm(residuals[-1]))
    assert kernel.condition == pytest.approx(np.linalg.cond(v))
    kernel.forget(2)
    assert kernel.condition == pytest.approx(np.linalg.cond(v[:, 2:]))


@pytest.mark.parametrize("method", ["robust", "classical"])
def test_boosted_jacobi_on_the_papers_matrix(outside_data, method):
    a = scipy.io.mmread(outside_data / "matrices/fidap029.mtx").tocsr()
    b = scipy.io.mmread(outside_data / "matrices/fidap029_rhs1.mtx").ravel()
    kernel, x = BoostConv(3, method=method), np.zeros_like(b)
    for _ in range(15):
        x += kernel.update(b - a @ x) / a.diagonal()
    assert np.linalg.norm(b - a @ x) / np.linalg.norm(b) == pytest.approx(6.620e-9, rel=0.01)
