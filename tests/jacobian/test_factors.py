from dataclasses import replace

import numpy as np
import pytest
from element_problems import dense, oscillators, staggered

from nekboost.jacobian.blocks import Blocks, Numbering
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
    massless = mass.diagonal() == 0
    np.testing.assert_allclose(
        blocks.constraints(vector), massless * (jacobian @ vector), atol=1e-12
    )


@pytest.mark.parametrize("closed", [True, False])
def test_the_order_needs_no_pivoting_and_its_fill_is_foreseen(closed):
    blocks = staggered(16, 12, closed)
    ordering = Ordering(blocks.numbering)
    skeleton = Factors(blocks, ordering, 0.0)._skeleton
    np.testing.assert_array_equal(skeleton.perm_r, skeleton.perm_c)
    assert 0.6 < ordering.entries / (skeleton.L.nnz + skeleton.U.nnz) < 1.2


def test_a_tiny_pivot_brings_pivoting():
    jacobian = np.array([[[1e-17, 1], [1, 1]]] * 2)
    blocks = Blocks(Numbering(np.array([[0, 1]] * 2), 2), jacobian, np.ones((2, 2)))
    np.testing.assert_allclose(factorise(blocks, 0.0).solve(np.array([-2.0, -4.0])), [1, 1])


def test_a_singular_or_broken_matrix_is_named_so():
    blocks = staggered()
    for broken in (0 * blocks.jacobian, np.nan * blocks.jacobian):
        with pytest.raises(Singular):
            factorise(replace(blocks, jacobian=broken), 0.0)


def test_elements_that_share_nothing_need_no_skeleton():
    blocks = oscillators([-1 + 2j, -3])
    solution = factorise(blocks, 0.0).solve(np.ones(4))
    np.testing.assert_allclose(dense(blocks)[0] @ solution, -1)
