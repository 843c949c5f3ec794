import numpy as np
import pytest
from element_problems import dense, oscillators, staggered

from nekboost.jacobian.blocks import StoredBlocks
from nekboost.jacobian.factors import Factors, Singular
from nekboost.jacobian.ordering import Ordering


def factorise(blocks, shift):
    return Factors(blocks, Ordering(blocks.numbering), shift)


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("shift", [0.0, 2.5, 0.3 + 1.1j])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize("unit", [1, 1 + 2j])
def test_a_solve_is_that_of_the_dense_matrix(closed, shift, transposed, unit):
    blocks = staggered(closed=closed)
    jacobian, mass = dense(blocks)
    matrix = shift * mass - jacobian
    right_side = unit * np.random.default_rng(2).standard_normal(len(matrix))
    expected = np.linalg.solve(matrix.T if transposed else matrix, right_side)
    solution = factorise(blocks, shift).solve(right_side, transposed)
    np.testing.assert_allclose(solution, expected, atol=1e-9)


def test_products_are_those_of_the_dense_matrix():
    blocks = staggered()
    jacobian, mass = dense(blocks)
    vector = np.exp(1j * np.arange(len(mass)))
    np.testing.assert_allclose(blocks.apply(vector), jacobian @ vector, atol=1e-12)
    np.testing.assert_allclose(blocks.apply(vector, True), jacobian.T @ vector, atol=1e-12)


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("shape", [(1, 2), (7, 1), (5, 5), (13, 9)])
@pytest.mark.parametrize("single", [False, True])
def test_any_mesh_is_solved_in_any_units(closed, shape, single):
    blocks = staggered(*shape, closed)
    expected = 1e-60 * np.random.default_rng(2).standard_normal(blocks.numbering.size)
    factors = Factors(blocks, Ordering(blocks.numbering), 0.0, single)
    error = np.abs(factors.solve(-blocks.apply(expected)) - expected).max()
    assert error < 1e-60 * (1e-3 if single else 1e-10)


def test_the_factors_grow_little_faster_than_the_mesh():
    small, large = (Ordering(staggered(n, n).numbering).factor_bytes() for n in (16, 32))
    # A band would grow eightfold.
    assert 4 < large / small < 6


def test_a_singular_or_broken_matrix_is_named_so():
    blocks = staggered()
    for broken in (0 * blocks.jacobian, np.nan * blocks.jacobian):
        with pytest.raises(Singular):
            factorise(StoredBlocks(blocks.numbering, broken, blocks.slot_mass), 0.0)


def test_elements_that_share_nothing_need_no_front():
    blocks = oscillators([-1 + 2j, -3])
    solution = factorise(blocks, 0.0).solve(np.ones(4))
    np.testing.assert_allclose(dense(blocks)[0] @ solution, -1)
