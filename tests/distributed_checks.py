"""Checks of the distributed factors. Each runs on every process of an `mpirun`."""

import itertools
import sys
from unittest import mock

import numpy as np
import pytest
from element_problems import dense, oscillators, staggered
from mpi4py import MPI

from nekboost.jacobian import mumps
from nekboost.jacobian.blocks import StoredBlocks
from nekboost.jacobian.distributed import DistributedOrdering
from nekboost.jacobian.factors import Singular

WORLD = MPI.COMM_WORLD


def factorise(blocks, shift, single=False):
    return DistributedOrdering(WORLD, blocks.numbering).factorise(blocks, shift, single)


def worst_error(blocks, shift, single=False, unit=1.0):
    factors, (jacobian, mass), errors = factorise(blocks, shift, single), dense(blocks), []
    for transposed, phase in itertools.product((False, True), (1, 1j)):
        matrix = shift * mass - jacobian
        exact = unit * phase * np.random.default_rng(2).standard_normal(len(matrix))
        found = factors.solve((matrix.T if transposed else matrix) @ exact, transposed)
        errors.append(np.abs(found - exact).max() / unit)
    return np.max(errors)


def solves_are_those_of_the_dense_matrix():
    # The first mesh has fewer elements than there are processes.
    meshes = itertools.product([(1, 2), (7, 1), (13, 9)], [True, False])
    for (shape, closed), shift in itertools.product(meshes, [0.0, 2.5, 0.3 + 1.1j]):
        assert worst_error(staggered(*shape, closed), shift) < 1e-9
    assert worst_error(oscillators([-1 + 2j, -3, -4]), 0.0) < 1e-12


def large_blocks_have_32_bits_in_any_units_and_are_refined():
    blocks = staggered(9, 7)
    assert worst_error(blocks, 0.5, single=True) < 1e-9
    blocks.sizes = np.ones(blocks.numbering.size)
    for shift, unit in itertools.product([0.5, 0.3 + 1.1j], [1.0, 1e-60]):
        assert 1e-8 < worst_error(blocks, shift, True, unit) < 1e-3
        assert worst_error(blocks, shift, False, unit) < 1e-7


def what_is_singular_on_one_process_is_so_on_all():
    blocks = staggered()
    for value in (0.0, np.nan):
        broken = blocks.jacobian.copy()
        broken[-1] = value
        with pytest.raises(Singular):
            factorise(StoredBlocks(blocks.numbering, broken, blocks.slot_mass), 0.0)
    # The elements are regular, and what joins them is not.
    broken = blocks.jacobian.copy()
    broken[:, -1] = 0
    with pytest.raises(Singular):
        factorise(StoredBlocks(blocks.numbering, broken, blocks.slot_mass), 0.0)
    assert worst_error(blocks, 0.0) < 1e-9


def pivots_that_outgrow_the_workspace_get_more():
    """The first half has no pivots of its own, so all of it is left to the dense second half."""
    half, rng = 700, np.random.default_rng(0)
    matrix = np.kron([[0, 1], [1, 0]], np.eye(half))
    matrix[half:, half:] = rng.standard_normal((half, half)) / half
    rows, columns = (own[WORLD.rank :: WORLD.size].astype(np.int32) for own in matrix.nonzero())
    entries = mumps.from_entries(2 * half, rows + 1, columns + 1, matrix[rows, columns])
    factors, exact = mumps.SparseLU(WORLD, entries), rng.standard_normal(2 * half)
    assert factors.context.get_icntl(mumps._SPARE_PERCENT) > mumps._SPARE[0]
    np.testing.assert_allclose(factors.solve(matrix @ exact), exact, atol=1e-9)


def factors_are_freed_once_all_have_let_them_go():
    one = np.ones(1, np.int32)
    factors = mumps.SparseLU(WORLD, mumps.from_entries(1, one, one, np.ones(1)))
    context, held = factors.context, [factors] * (WORLD.rank == 1)
    del factors
    mumps.free_dropped(WORLD)
    assert not context.destroyed
    held.clear()
    factorise(staggered(), 0.0)
    assert context.destroyed


def a_missing_or_serial_mumps_is_named_on_all():
    with mock.patch.dict(sys.modules, {"mumps": None} if WORLD.rank == 1 else {}):
        assert "`mumps` extra" in mumps.obstacle(WORLD)
    assert not mumps.obstacle(WORLD)
    real = mumps._context_class("d")
    with mock.patch.object(
        mumps, "_context_class", lambda _: lambda comm: real(comm=MPI.COMM_SELF)
    ):
        assert "with MPI" in mumps.obstacle(WORLD)


if __name__ == "__main__":
    globals()[sys.argv[1]]()
