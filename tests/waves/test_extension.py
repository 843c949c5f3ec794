"""The extended Jacobian and its search, against Chebyshev collocation on parallel flows."""

from dataclasses import replace

import numpy as np
import pytest
from waves.parallel_solver import Parallel, Solver, distance, draw, eigenvalues, spectrum, waves_of

from nekboost.jacobian.spectrum import Wanted
from nekboost.jobs.waves.search import Sample, WaveSearch
from nekboost.outcomes import RunEnded

#: Rolls across a layer heated from below, in a box too short for any along it.
LAYER = Parallel("channel", 1, 0.3, 0.1, -1, u2=0, conductivity=0.1, t1=-1, gy=1.5)
SWIRL = Parallel("pipe", 1, 3, 0.03, swirl=True, w1=1.5, w3=-0.5)


def search_of(flow):
    return WaveSearch(waves_of(flow), 0.5, lambda: None)


def values_of(modes):
    return [mode.own.value for mode in modes]


@pytest.mark.parametrize("number", range(6))
def test_the_sweeps_first_problems_have_the_modes_of_a_dense_radial_computation(number):
    flow = draw(0, number)
    found = search_of(flow).leading(flow.wavenumber, 2)
    assert len(found) == 2 and distance(values_of(found), spectrum(flow)) < 1e-4


@pytest.mark.parametrize("flow", [replace(SWIRL, swirl=False, w1=0, w3=0), SWIRL])
def test_each_m_has_its_own_conditions_on_the_axis(flow):
    search = search_of(flow)
    for m in (1, 2):
        (mode,) = search.leading(m)
        assert distance([mode.own.value], spectrum(replace(flow, wavenumber=m))) < 1e-4
        unknowns = search.wave(m).unknowns
        core, w = unknowns.split(unknowns.to_state(mode.own.direct))
        u, v = (core[k * w.size :][:8] for k in (0, 1))
        assert not u.any() and v.any() == (m == 1)
        np.testing.assert_allclose(v + 1j * w[:8], 0, atol=1e-14)


def test_a_wavenumber_of_zero_adds_the_third_velocitys_own_diffusion():
    flow = replace(LAYER, gy=0, conductivity=0, t1=0, u2=1)
    found = values_of(search_of(flow).leading(0.0, 2))
    assert found == pytest.approx([-0.1 * (np.pi / 2) ** 2] * 2)


@pytest.mark.parametrize("flow", [SWIRL, replace(SWIRL, w1=0, w3=0, u2=0)])
def test_the_adjoints_of_a_complex_jacobian_are_dual_to_its_modes(flow):
    """At rest each eigenvalue is real, and so a double one of the real matrix."""
    wave = waves_of(flow).at(1)
    modes, blocks = wave.modes(Wanted(3, 2.0, thorough=True)).modes, wave.blocks
    assert np.iscomplexobj(blocks.jacobian) and len(modes) == 3
    assert distance([mode.value for mode in modes], spectrum(flow)) < 1e-4
    for mode in modes:
        for vector, transposed in ((mode.direct, False), (mode.adjoint.conj(), True)):
            image = blocks.apply(vector, transposed)
            assert (
                np.abs(image - mode.value * blocks.mass * vector).max() < 1e-7 * np.abs(image).max()
            )
    pairs = [[np.vdot(one.adjoint, blocks.mass * other.direct) for other in modes] for one in modes]
    np.testing.assert_allclose(pairs, np.eye(3), atol=1e-8)


def test_the_slope_is_that_of_the_growth_rate_of_the_mode_that_is_followed():
    search = search_of(draw(0, 5))
    (mode,) = search.leading(1.0)
    ahead, behind = (search.follow(mode, 1 + step).growth_rate for step in (1e-4, -1e-4))
    assert mode.slope == pytest.approx((ahead - behind) / 2e-4, rel=1e-5)


def test_rolls_at_rest_are_followed_as_they_begin_to_travel_and_stop_again():
    flow = replace(LAYER, length=4, wavenumber=0.3)
    resting, moving = search_of(flow), search_of(replace(flow, u2=0.05))
    (mode,) = resting.leading(0.3)
    heir = moving.follow(mode, 0.3)
    assert not mode.own.value.imag and heir.own.value.imag > 0.01
    assert distance([heir.own.value], spectrum(replace(flow, u2=0.05))) < 1e-5
    assert resting.follow(heir, 0.3).own.value == pytest.approx(mode.own.value)


@pytest.mark.parametrize("wavenumbers", [(0.0, 3.0, 6.0), (0.5, 1.0, 2.5)])
def test_the_maximum_between_coarse_samples_is_that_of_the_dense_computation(wavenumbers):
    search = search_of(LAYER)
    found = {own: search.leading(own)[0] for own in wavenumbers}
    top = search.peak([Sample(k, m.growth_rate, m.slope) for k, m in found.items()], found.get)
    beside = [replace(LAYER, wavenumber=top.wavenumber * own) for own in (0.999, 1, 1.001)]
    rates = [eigenvalues(flow, 0.0).real.max() for flow in beside]
    assert top.growth_rate == pytest.approx(rates[1], abs=1e-6) and np.argmax(rates) == 1


@pytest.mark.parametrize(
    ("force", "damping"),
    [
        ([[-2, 0], [0, -2]], 2),
        ([[-3, 0], [0, -1]], 1),
        ([[0, 0], [0, -2]], 0),
        ([[0, 1], [-1, 0]], 0),
    ],
    ids=["sponge", "quadratic drag", "one direction", "Coriolis"],
)
def test_the_third_velocity_is_damped_as_much_as_every_direction_of_the_plane(force, damping):
    class Forced(Solver):
        def sources(self, own, fields):
            return np.array(force) @ fields[:2] * own.mass

    waves = waves_of(replace(LAYER, conductivity=0), Forced)
    wave = waves.at(0.0)
    third = wave.unknowns.layout.spans["vz"]
    w = wave.unknowns.from_state(np.isin(np.arange(wave.residual.state.size), np.r_[third]) * 1.0)
    undamped = waves_of(replace(LAYER, conductivity=0)).at(0.0).blocks.apply(w)
    assert waves.damping == pytest.approx(damping)
    np.testing.assert_allclose(
        wave.blocks.apply(w) - undamped, -damping * wave.blocks.mass * w, atol=1e-12
    )


def test_swirl_that_diffuses_unlike_the_velocity_is_refused():
    class Unlike(Solver):
        def __init__(self, flow):
            super().__init__(flow)
            self.diffusion[2] *= 2

    with pytest.raises(RunEnded, match="conductivity and rhoCp"):
        waves_of(SWIRL, Unlike)
