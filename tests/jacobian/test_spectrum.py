import numpy as np
import pytest
from element_problems import dense, dense_spectrum, oscillators, staggered

from nekboost.jacobian import spectrum
from nekboost.jacobian.blocks import StoredBlocks
from nekboost.jacobian.ordering import Ordering
from nekboost.jacobian.resolvent import Resolvent

#: Slow modes that crowd the origin, and faster ones that viscosity damps.
CROWD = [*-np.linspace(0.1, 3, 60), *(-0.2 - 0.05 * w**1.5 + 1j * w for w in np.arange(0.5, 40))]


def search(blocks, count, rate=1.0, **lines):
    sizes = np.random.default_rng(3).uniform(0.5, 2, blocks.numbering.size)
    resolvent = Resolvent(blocks, Ordering(blocks.numbering), sizes)
    return spectrum.leading_modes(resolvent, spectrum.Wanted(count, rate, **lines))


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
    found, expected = search(blocks, 4), dense_spectrum(blocks)
    np.testing.assert_allclose(values(found.modes), expected[:4], atol=1e-9)
    assert expected[4].real - 1e-9 <= found.searched_above <= expected[3].real + 1e-3
    least, most, fastest = found.bounds
    assert least < expected.real.min() and expected.real.max() < most
    assert expected.imag.max() < fastest
    assert_modes_of(blocks, found.modes)


@pytest.mark.parametrize("leader", [0.01 + 5j, 0.01 + 300j, -0.05 + 2e4j, 0, 500, 1e4 + 1e3j])
def test_no_leader_is_missed_however_far_from_the_slow_modes(leader):
    found = search(oscillators([*CROWD, leader]), 2)
    np.testing.assert_allclose(values(found.modes), [leader, -0.1], atol=1e-8)
    assert found.searched_above < -0.099


def test_a_leader_that_has_converged_counts_although_the_start_held_little_of_it(monkeypatch):
    blocks = oscillators([*CROWD, 0.2 + 0.5j])
    start = np.random.default_rng(0).standard_normal(blocks.numbering.size)
    start[-2:] = 1e-4
    starts, random = [start], Resolvent.random
    monkeypatch.setattr(Resolvent, "random", lambda own: starts.pop() if starts else random(own))
    assert values(search(blocks, 1).modes) == pytest.approx([0.2 + 0.5j])


@pytest.mark.parametrize("split", [0, 1e-9])
@pytest.mark.parametrize("count", [1, 2, 4, 6])
def test_a_repeated_eigenvalue_is_listed_as_often_as_it_occurs(count, split):
    leaders = [0.2 + 3j, 0.2 + 3j - split, 0.05, 0.05 - split, 0.05 - 2 * split]
    blocks = oscillators([*CROWD, *leaders])
    found = search(blocks, count)
    np.testing.assert_allclose(values(found.modes), [*leaders, -0.1][:count], atol=1e-8)
    assert_modes_of(blocks, found.modes)


def test_there_are_no_more_modes_than_the_constraints_leave():
    blocks = staggered(2, 2)
    found, expected = search(blocks, 20), dense_spectrum(blocks)
    np.testing.assert_allclose(values(found.modes), expected, atol=1e-8)


def test_a_search_that_is_cut_short_claims_nothing(monkeypatch):
    monkeypatch.setattr(spectrum, "most_steps", lambda count: 5)
    assert search(oscillators(CROWD), 2).searched_above == np.inf


@pytest.mark.parametrize("rate", [1e-3, 0.05, 40, 1e3])
def test_a_poor_first_pole_costs_only_time(rate):
    found = search(oscillators([*CROWD, 0.01 + 5j]), 2, rate)
    np.testing.assert_allclose(values(found.modes), [0.01 + 5j, -0.1], atol=1e-8)
    assert found.searched_above < -0.099


def test_all_unstable_modes_come_however_few_are_asked_for():
    unstable = [3, 0.2 + 3j, 1e-3 + 70j]
    found = search(oscillators([*CROWD, *unstable]), 1, all_above=0.0)
    np.testing.assert_allclose(values(found.modes), unstable, atol=1e-8)


def test_stability_alone_is_shown_sooner_than_the_leader_of_a_crowd():
    blocks = oscillators([*CROWD, *(-0.05 - 1e-3 * k + 1j * (2 + k / 9) for k in range(40))])
    any_mode, leader = search(blocks, 1, any_below=0.0), search(blocks, 1)
    assert any_mode.searched_above == 0 and any_mode.modes[0].value.real < 0
    assert leader.modes[0].value == pytest.approx(-0.05 + 2j)
    assert any_mode.solves < leader.solves


@pytest.mark.parametrize("seed", range(12))
def test_no_leader_of_a_random_spectrum_is_missed(seed):
    rng = np.random.default_rng(seed)
    unit = 10 ** rng.uniform(-6, 6)
    rivals = rng.uniform(-0.1, 0.03, 6) + 1j * (rng.random(6) < 0.7) * 10 ** rng.uniform(-1, 2.5, 6)
    rivals = [*rivals, rivals[0] - 1e-4, rivals[1].real + 7j - 1e-5]
    expected = sorted([*CROWD, *rivals], key=lambda value: -value.real)
    blocks = oscillators([*CROWD, *rivals])
    found = search(
        StoredBlocks(blocks.numbering, unit * blocks.jacobian, blocks.slot_mass), 4, unit
    )
    np.testing.assert_allclose(np.array(values(found.modes)) / unit, expected[:4], atol=1e-8)
    assert found.searched_above < np.inf
