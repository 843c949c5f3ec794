"""The gains of element blocks, against dense singular values. It is the quick part of the sweep."""

from unittest.mock import Mock

import numpy as np
import pytest
from element_problems import dense, oscillators, staggered
from scipy import linalg

from nekboost.acceleration.lanczos import BandLanczos
from nekboost.jacobian.blocks import Numbering, StoredBlocks
from nekboost.jacobian.ordering import Ordering
from nekboost.jobs.gains.energy import Energy, inside
from nekboost.jobs.gains.factored import FactoredGrowth, FactoredResolvent
from nekboost.jobs.gains.job import Gains, Request
from nekboost.jobs.gains.peak import find_peak
from nekboost.mocks.ginzburg_landau import GinzburgLandau
from nekboost.outcomes import RunEnded, Status

KINDS = [FactoredGrowth, FactoredResolvent]


def job_for(kind, blocks, request, shares=(1, 1), safe_step=np.inf):
    energy = Energy.of(blocks.mass, *(blocks.mass * share for share in shares))
    amplifier = kind(blocks, Ordering(blocks.numbering), energy, lambda: None)
    amplifier.safe_step = safe_step
    return Gains(amplifier, request, Mock(), lambda gain, optimum: gain)


def found(*arguments, **options):
    (job := job_for(*arguments, **options)).run()
    return job.gains


def dense_gains(kind, blocks, value, shares=(1, 1)):
    """Among the disturbances that keep continuity."""
    (real, mass), (imaginary, _) = (
        dense(StoredBlocks(blocks.numbering, part(blocks.jacobian), blocks.slot_mass))
        for part in (np.real, np.imag)
    )
    jacobian = real + 1j * imaginary
    moving = mass.diagonal() > 0
    roots = np.sqrt(mass.diagonal()[moving])
    basis = np.eye(roots.size)
    if not moving.all():
        basis = linalg.null_space(jacobian[~moving][:, moving] / roots, rcond=1e-10)
    own = basis.conj().T @ (jacobian[moving][:, moving] / np.outer(roots, roots)) @ basis
    shifted = 1j * value * np.eye(len(own)) - own
    own = linalg.expm(value * own) if kind is FactoredGrowth else linalg.inv(shifted)
    into, out = (np.sqrt(np.broadcast_to(share, moving.size)[moving]) for share in shares)
    return linalg.svdvals((out[:, None] * basis) @ own @ (basis.conj().T * into)) ** 2


def one_element(matrix):
    size = len(matrix)
    return StoredBlocks(Numbering(np.arange(size)[None], size), matrix[None], np.ones((1, size)))


@pytest.mark.parametrize("seed", range(24))
def test_a_random_problem_has_its_dense_gains(seed):
    rng = np.random.default_rng(seed)
    kind, blocks = KINDS[seed % 2], staggered(closed=rng.random() < 0.5, seed=seed)
    if rng.random() < 0.4:
        jacobian = blocks.jacobian.astype(complex)
        jacobian[:, :10, :10] += 1j * rng.standard_normal((len(jacobian), 10, 10))
        blocks = StoredBlocks(blocks.numbering, jacobian, blocks.slot_mass)
    size, count = blocks.numbering.size, int(rng.integers(1, 4))
    shares = [rng.choice([0, 0.5, 1], size) if rng.random() < 0.5 else 1 for _ in range(2)]
    value = rng.uniform(0.1, 4) if kind is FactoredGrowth else rng.choice([0, -1.3, 2.0])
    gains = found(kind, blocks, Request([value], count, 1e-7), shares)
    expected = dense_gains(kind, blocks, value, shares)[:count]
    assert [gain.gain for gain in gains] == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("kind", "values"), [(FactoredGrowth, [2, 13, 40]), (FactoredResolvent, [-0.65, 0, 0.65])]
)
def test_ginzburg_landau_has_its_dense_gains(kind, values):
    blocks = one_element(GinzburgLandau().operator + 0.38 * np.eye(160))
    gains = found(kind, blocks, Request(values, 3, 1e-6), safe_step=0.5)
    expected = np.concatenate([dense_gains(kind, blocks, value)[:3] for value in values])
    assert [gain.gain for gain in gains] == pytest.approx(expected, rel=1e-6)
    assert expected.max() > 10


def test_a_fast_wave_that_long_steps_would_damp_still_leads():
    blocks = oscillators([-0.01 + 20j, -0.05, -0.06, -0.3 + 1j])
    (gain,) = found(FactoredGrowth, blocks, Request([60]), safe_step=0.1)
    assert gain.gain == pytest.approx(dense_gains(FactoredGrowth, blocks, 60)[0], rel=1e-5)
    assert gain.gain > 0.2


def test_a_repeated_gain_is_listed_as_often_as_it_occurs():
    own = GinzburgLandau().operator.real[::4, ::4]
    blocks = one_element(linalg.block_diag(own, own))
    first, second, third = found(FactoredResolvent, blocks, Request([0.3], 3, 1e-8))
    assert first.gain == pytest.approx(second.gain, rel=1e-9) and third.gain < 0.99 * first.gain


def test_the_higher_of_two_resonances_is_the_peak():
    blocks = oscillators([-0.02 + 1j, -0.001 + 2.06j, -1])
    gains = found(FactoredResolvent, blocks, Request(np.arange(0, 3.1, 0.5).tolist(), peak=True))
    (peak,) = (gain for gain in gains if gain.is_peak)
    assert peak.gain == pytest.approx(dense_gains(FactoredResolvent, blocks, 2.06)[0], rel=1e-3)


@pytest.mark.parametrize(
    ("gain", "values", "is_time", "expected"),
    [
        (lambda t: t * np.exp(-t / 7), [1.0], True, (7, True)),
        (lambda t: t * np.exp(-t / 7), [30.0, 40.0], True, (7, True)),
        (lambda t: np.exp(t), [1.0, 2.0], True, (32, False)),
        (lambda t: np.exp(-t), [1.0, 2.0], True, (1 / 16, False)),
        (lambda omega: 1 / (1 + omega**2), [0.5, 1.0], False, (0, True)),
        (lambda omega: 1 / (1 + (omega - 0.2) ** 2), [0.0, 1.0], False, (0.2, True)),
        (lambda omega: 1 / (1 + omega**2), [0.0], False, (0, False)),
    ],
)
def test_a_peak_is_sought_beyond_the_values_given(gain, values, is_time, expected):
    best, is_peak = find_peak(gain, values, is_time, is_even=not is_time)
    assert (best, is_peak) == (pytest.approx(expected[0], rel=5e-3, abs=1e-9), expected[1])


@pytest.mark.parametrize(
    ("kind", "matrix", "value", "words"),
    [(FactoredResolvent, [0.0, -1], 0, "infinite"), (FactoredGrowth, [1.0, -1], 900, "blew up")],
)
def test_a_gain_without_bound_is_refused(kind, matrix, value, words):
    with np.errstate(all="ignore"), pytest.raises(RunEnded, match=words) as end:
        found(kind, one_element(np.diag(matrix)), Request([value]), safe_step=1.0)
    assert end.value.status is Status.DIVERGED


def test_lanczos_restarts_and_sees_a_false_adjoint():
    rng = np.random.default_rng(0)
    matrix = rng.standard_normal((80, 80)) + 1j * rng.standard_normal((80, 80))
    for error in (0.0, 0.3):
        kernel = BandLanczos(80, 12, complex, np.array)
        adjoint = matrix.conj().T + error * rng.standard_normal((80, 80))
        kernel.add(rng.standard_normal(80))
        for _ in range(100):
            kernel.tell(image := matrix @ kernel.vector, adjoint @ image)
        best, exact = kernel.triplets()[0], linalg.norm(matrix, 2) ** 2
        assert linalg.norm(matrix @ kernel.combine(best)) ** 2 == pytest.approx(best.gain)
        assert best.gain < exact * (1 + 1e-12)
        assert (best.gain > exact * (1 - 1e-10), best.defect < 1e-3) == (not error, not error)


def test_a_point_on_the_side_of_a_box_goes_with_its_element():
    x = np.array([[0, 0.5, 1], [1, 1.5, 2]])
    assert inside([0, 1], np.stack([x, 0 * x], axis=1)).tolist() == [[1, 1, 1], [0, 0, 0]]
