"""Blocks that are built from coefficients, their factors in 32 bits, and their modes."""

import numpy as np
import pytest
from jacobian.solid_solver import Box, SolidSolver, linearised
from scipy import linalg

from nekboost.jacobian import factors
from nekboost.jacobian.spectrum import Wanted
from nekboost.maps.jacobian import MISMATCH

CASES = {
    "plain": {},
    "bent": {"bend": 0.05},
    "not dealiased": {"bend": 0.05, "dealiasing": 0},
    "forces": {"bend": 0.05, "buoyancy": 3.0, "drag": 2.0},
    "properties": {"bend": 0.05, "thinning": 0.5, "swelling": 0.2},
    "stress": {"bend": 0.05, "thinning": 0.5, "stress": True},
    "filter": {"bend": 0.05, "filter_weight": 5.0},
    "explicit filter": {"bend": 0.05, "filter_weight": 200.0, "explicit": 0.05},
    "PnPn": {"bend": 0.05, "split": True},
    "flow rate": {"periodic": True, "elements": (3, 2, 1)},
    "one element across": {"periodic": True, "elements": (1, 2, 2)},
    "a millimetre": {"length": 1e-3, "viscosity": 1e-6, "speed": 1e-2},
}


def dense(blocks):
    size, jacobian = blocks.numbering.size, np.zeros([blocks.numbering.size + 1] * 2)
    for numbers, block in zip(blocks.numbering.numbers, blocks.matrices(slice(None)), strict=True):
        np.add.at(jacobian, np.ix_(numbers, numbers), block)
    return jacobian[:size, :size]


@pytest.mark.parametrize("name", CASES)
def test_the_blocks_are_the_derivative_of_the_residual(name):
    linear = linearised(**CASES[name])
    assert linear.mismatch < MISMATCH / 10
    blocks, matrix = linear.blocks, dense(linear.blocks)
    vector = np.exp(1j * np.arange(len(matrix))) * blocks.sizes
    for transposed, own in ((False, matrix), (True, matrix.T)):
        error = np.abs(blocks.apply(vector, transposed) - own @ vector)
        assert (error <= 1e-11 * (np.abs(own) @ np.abs(vector))).all()


def test_a_term_that_no_coefficient_tells_is_noticed():
    assert linearised(mean_drag=1.0).mismatch > 100 * MISMATCH


@pytest.mark.parametrize(
    "name", ["forces", "PnPn", "flow rate", "one element across", "a millimetre"]
)
@pytest.mark.parametrize("shift", [0.0, 2j])
def test_a_solve_is_refined_to_64_bits(name, shift, monkeypatch):
    # So that these small fronts are shared among threads too.
    monkeypatch.setattr(factors, "_ROWS", 16)
    linear = linearised(**CASES[name])
    blocks, ordering = linear.blocks, linear.ordering
    rough, exact = (ordering.factorise(blocks, shift, single) for single in (True, False))
    # An adjoint unknown has the inverse unit of its equation.
    adjoint_sizes = 1 / (np.abs(dense(blocks)) @ blocks.sizes)
    for transposed, sizes in ((False, blocks.sizes), (True, adjoint_sizes)):
        expected = np.random.default_rng(0).standard_normal(sizes.size) * sizes
        load = shift * blocks.mass * expected - blocks.apply(expected, transposed)
        errors = [
            np.abs((own.solve(load, transposed) - expected) / sizes)[blocks.mass > 0].max()
            for own in (rough, exact)
        ]
        assert errors[1] < 1e-8 < errors[0] < 1e-3


def test_the_memory_of_the_factors_is_foreseen():
    linear = linearised(elements=(3, 3, 2))
    made = linear.ordering.factorise(linear.blocks, 1.0, single=True)
    held = sum(array.nbytes for kept in made._kept for array in kept)
    assert held == linear.ordering.factor_bytes(4) <= linear.ordering.peak_bytes(4) < 3 * held


def test_a_cube_at_rest_has_its_threefold_stokes_mode():
    solver = SolidSolver(Box(count=6))
    linear = solver.jacobian().linearise(0 * solver.stirred())
    found = linear.modes(Wanted(4, 5.0, fastest=300.0))
    rates = np.array([mode.value for mode in found.modes]) / (0.1 * np.pi**2)
    np.testing.assert_allclose(rates, [-2, -2, -2, -3], rtol=1e-5)
    assert found.searched_above < np.inf
    direct, adjoint = (
        np.array([getattr(m, side) for m in found.modes]) for side in ("direct", "adjoint")
    )
    np.testing.assert_allclose(adjoint.conj() * linear.blocks.mass @ direct.T, np.eye(4), atol=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_leading_modes_are_those_of_a_dense_solve(seed):
    rng = np.random.default_rng(seed)
    length, speed = 10 ** rng.uniform(-2, 2, 2)
    linear = linearised(
        speed,
        count=4,
        dealiasing=6,
        length=length,
        viscosity=length * speed / rng.uniform(10, 200),
        bend=rng.uniform(0, 0.04),
        buoyancy=rng.uniform(0, 5) * speed**2 / length,
        periodic=bool(seed % 2),
    )
    blocks, rate, count = linear.blocks, speed / length, 1 + seed % 3
    moving = blocks.mass > 0
    gains = linalg.eigvals(
        np.linalg.solve(np.diag(10 * rate * blocks.mass) - dense(blocks), np.diag(blocks.mass))[
            np.ix_(moving, moving)
        ]
    )
    values = 10 * rate - 1 / gains[np.abs(gains) > 1e-6 / rate]
    expected = sorted(values[values.imag >= 0], key=lambda value: -value.real)[:count]
    found = linear.modes(Wanted(count, 4 * rate, fastest=300 * rate))
    np.testing.assert_allclose([mode.value for mode in found.modes], expected, atol=1e-6 * rate)
    assert found.searched_above < np.inf
