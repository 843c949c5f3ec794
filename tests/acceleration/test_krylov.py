import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nekboost.acceleration import BoostConv
from nekboost.acceleration.krylov import KrylovSchur
from nekboost.acceleration.preconditioner import Preconditioner


def iterate(matrix, window, products, weights=None, seed=0):
    size = len(matrix)
    weights = np.ones(size) if weights is None else weights
    kernel = KrylovSchur(size, window, weights, np.array)
    kernel.begin(np.random.default_rng(seed).normal(size=size))
    for _ in range(products):
        if not kernel.invariant:
            kernel.tell(matrix @ kernel.vector)
    return kernel


@given(seed=st.integers(0, 10**6), window=st.integers(8, 20), products=st.integers(1, 60))
def test_the_basis_stays_orthonormal_and_each_residual_is_the_true_one(seed, window, products):
    random = np.random.default_rng(seed)
    matrix, weights = random.normal(size=(40, 40)) / 6, random.uniform(0.1, 10, 40)
    kernel = iterate(matrix, window, products, weights, seed)
    rows = kernel.rows
    assert len(rows) <= window
    np.testing.assert_allclose(rows * weights @ rows.T, np.eye(len(rows)), atol=1e-10)
    for ritz in kernel.ritz():
        vector = kernel.combine(ritz)
        true = np.sqrt(weights @ np.abs(matrix @ vector - ritz.value * vector) ** 2)
        assert true == pytest.approx(ritz.residual, abs=1e-9)


def test_restarts_keep_the_leading_eigenvalues():
    matrix = np.random.default_rng(1).normal(size=(150, 150)) / 12
    kernel = iterate(matrix, 30, 600)
    exact = sorted((z for z in np.linalg.eigvals(matrix) if z.imag >= 0), key=abs, reverse=True)
    assert kernel.restarts > 10
    np.testing.assert_allclose([ritz.value for ritz in kernel.ritz()[:3]], exact[:3], atol=1e-8)


def test_it_restarts_where_all_eigenvalues_have_one_modulus():
    rotation = np.linalg.qr(np.random.default_rng(2).normal(size=(60, 60)))[0]
    kernel = iterate(rotation, 10, 100)
    assert kernel.restarts and kernel.columns < 10


def test_a_small_problem_is_exhausted():
    kernel = iterate(np.diag([3.0, 2.0, 1.0]), 10, 10)
    assert (kernel.invariant, kernel.columns) == (True, 3)
    np.testing.assert_allclose([ritz.value for ritz in kernel.ritz()], [3, 2, 1])


def iterations_to_solve(matrix, right_side, memory, weights):
    kernel, x = BoostConv(100, weights=weights, single_precision=True), np.zeros(len(matrix))
    while np.linalg.norm(residual := right_side - matrix @ x) > 1e-6:
        x += memory.apply(kernel.update(residual), 1.0)
    memory.learn(kernel, weights, 1.0)
    return kernel.updates


def test_what_one_problem_taught_shortens_the_next():
    random = np.random.default_rng(3)
    matrix = np.diag(np.r_[np.geomspace(1e-3, 0.3, 25), np.linspace(0.8, 1.2, 175)])
    memory, weights = Preconditioner(200, 200, 500, np.array), random.uniform(0.5, 2, 200)
    first = iterations_to_solve(matrix, random.normal(size=200), memory, weights)
    second = iterations_to_solve(1.02 * matrix, random.normal(size=200), memory, weights)
    assert second < first / 2
