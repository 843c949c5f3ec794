import numpy as np
import pytest
from element_problems import dense, dense_spectrum, oscillators, staggered

from nekboost.jacobian import spectrum
from nekboost.jacobian.modes import nearest_modes
from nekboost.jacobian.ordering import Ordering
from nekboost.jacobian.resolvent import Resolvent

#: Slow modes that crowd the origin, and faster ones that viscosity damps.
CROWD = [*-np.linspace(0.1, 3, 60), *(-0.2 - 0.05 * w**1.5 + 1j * w for w in np.arange(0.5, 40))]


def resolvent(blocks):
    sizes = np.random.default_rng(3).uniform(0.5, 2, blocks.numbering.size)
    return Resolvent(blocks, Ordering(blocks.numbering), sizes)


def values(modes):
    return [mode.value for mode in modes]


def assert_modes_of(blocks, modes):
    jacobian, mass = dense(blocks)
    for mode in modes:
        direct, adjoint = mode.direct, mode.adjoint.conj()
        np.testing.assert_allclose(jacobian @ direct, mode.value * mass @ direct, atol=1e-7)
        np.testing.assert_allclose(adjoint @ jacobian, mode.value * adjoint @ mass, atol=1e-7)
        assert direct.conj() @ mass @ direct == pytest.approx(1)
    pairing = [[a.adjoint.conj() @ mass @ b.direct for b in modes] for a in modes]
    np.testing.assert_allclose(pairing, np.eye(len(modes)), atol=1e-8)


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("seed", range(4))
def test_the_leading_modes_are_those_of_a_dense_solve(closed, seed):
    blocks = staggered(5, 4, closed, seed)
    found, expected = spectrum.leading_modes(resolvent(blocks), 4), dense_spectrum(blocks)
    np.testing.assert_allclose(values(found.modes), expected[:4], atol=1e-9)
    assert expected[4].real - 1e-9 <= found.searched_above <= expected[3].real + 1e-4
    assert np.abs(expected).max() < found.radius
    assert_modes_of(blocks, found.modes)


@pytest.mark.parametrize("leader", [0.01 + 5j, 0.01 + 300j, -0.05 + 2e4j, 0, 500, 1e4 + 1e3j])
def test_no_leader_is_missed_however_far_from_the_slow_modes(leader):
    found = spectrum.leading_modes(resolvent(oscillators([*CROWD, leader])), 2)
    np.testing.assert_allclose(values(found.modes), [leader, -0.1], atol=1e-8)
    assert found.searched_above < -0.099


@pytest.mark.parametrize("split", [0, 1e-9])
@pytest.mark.parametrize("count", [1, 2, 4, 6])
def test_a_repeated_eigenvalue_is_listed_as_often_as_it_occurs(count, split):
    leaders = [0.2 + 3j, 0.2 + 3j - split, 0.05, 0.05 - split, 0.05 - 2 * split]
    blocks = oscillators([*CROWD, *leaders])
    found = spectrum.leading_modes(resolvent(blocks), count)
    np.testing.assert_allclose(values(found.modes), [*leaders, -0.1][:count], atol=1e-8)
    assert_modes_of(blocks, found.modes)


def test_there_are_no_more_modes_than_the_constraints_leave():
    blocks = staggered(2, 2)
    found, expected = spectrum.leading_modes(resolvent(blocks), 20), dense_spectrum(blocks)
    np.testing.assert_allclose(values(found.modes), expected, atol=1e-8)


def test_a_search_that_is_cut_short_claims_nothing(monkeypatch):
    monkeypatch.setattr(spectrum, "MOST_STEPS", 3)
    assert spectrum.leading_modes(resolvent(oscillators(CROWD)), 2).searched_above == np.inf


@pytest.mark.parametrize(("guess", "expected"), [(2.8j, [0.2 + 3j] * 2), (0.6, [0.5])])
def test_a_guess_leads_to_the_nearest_mode(guess, expected):
    blocks = oscillators([*CROWD, 0.2 + 3j, 0.2 + 3j, 0.5])
    modes = nearest_modes(resolvent(blocks), guess, 0.1)
    np.testing.assert_allclose(values(modes), expected, atol=1e-9)
    assert_modes_of(blocks, modes)
