import numpy as np
import pytest
from scipy.linalg import block_diag, expm

from nekboost import eigenmodes
from nekboost.mocks.ginzburg_landau import GinzburgLandau


def turning(*eigenvalues):
    return block_diag(*([[z.real, -z.imag], [z.imag, z.real]] for z in map(complex, eigenvalues)))


def flow_of(generator, dt):
    """A nonlinear step whose fixed point is x = 1."""
    propagator = expm(dt * generator)
    return lambda x: 1 + propagator @ (x - 1) + dt * (x - 1) ** 2


def test_ginzburg_landau_has_its_exact_spectrum():
    wake = GinzburgLandau()
    found = eigenmodes(lambda u: wake.step(u, 0.41), wake.start(), dt=wake.dt, count=3, tol=1e-7)
    assert found.converged and "unstable" in found.message
    np.testing.assert_allclose(found.eigenvalues, [wake.eigenvalue(n) for n in range(3)], atol=1e-5)
    for value, mode in zip(found.eigenvalues, found.modes, strict=True):
        image = wake.step(1e-8 * mode, 0.41) / 1e-8
        np.testing.assert_allclose(image, np.exp(value * wake.dt) * mode, atol=1e-6)


@pytest.mark.parametrize("omega", [0.3, 7.0, 31.0, 100 * np.pi / 8, 100 * np.pi / 4])
def test_no_frequency_is_aliased(omega):
    """The other modes are so slow that a stride spans many turns, or exactly a half or a whole."""
    generator = block_diag(turning(-0.01 + 1j * omega), np.diag(-np.linspace(0.1, 3, 3000)[::10]))
    found = eigenmodes(flow_of(generator, 0.01), np.ones(302), dt=0.01)
    assert found.converged
    assert found.eigenvalues[0] == pytest.approx(-0.01 + 1j * omega, abs=2e-4)


def test_a_period_doubling_has_the_highest_frequency():
    found = eigenmodes(lambda x: 3.2 * x * (1 - x), [0.7], dt=2.0)
    assert found.x == pytest.approx([1 - 1 / 3.2])
    assert found.eigenvalues == pytest.approx([(np.log(1.2) + 1j * np.pi) / 2], abs=1e-5)


def test_an_unstable_mode_in_a_crowd_is_not_missed_for_a_stable_one_apart():
    generator = block_diag(turning(-0.002 + 1j), np.diag(0.002 - np.linspace(0, 1, 200) ** 2))
    found = eigenmodes(flow_of(generator, 1.0), np.ones(202), tol=1e-5)
    assert found.converged and found.eigenvalues[0] == pytest.approx(0.002, abs=3e-5)


@pytest.mark.parametrize("unit", [1e-4, 1.0, 1e4])
def test_the_units_of_time_and_of_the_state_do_not_matter(unit):
    step = flow_of(turning(0.1 + 2j, -0.5 + 1j, -1 + 3j), 0.05)
    scaled = eigenmodes(
        lambda x: unit * step(x / unit), np.full(6, unit), dt=0.05 * unit, base_tol=1e-12 * unit
    )
    assert scaled.eigenvalues * unit == pytest.approx([0.1 + 2j], abs=1e-4)


def test_a_short_basis_restarts_and_agrees():
    generator = np.diag(-np.linspace(0.5, 40, 300)) + np.diag(np.full(299, 0.1), 1)
    found = eigenmodes(flow_of(generator, 0.01), np.ones(300), dt=0.01, count=2, basis=16)
    assert found.eigenvalues == pytest.approx(np.diag(generator)[:2], abs=1e-3)


def test_a_step_that_is_not_repeatable_never_converges():
    step, random = flow_of(turning(0.1 + 1j, -1 + 2j), 0.1), np.random.default_rng(0)
    found = eigenmodes(
        lambda x: step(x) + 1e-8 * random.normal(size=4), np.ones(4), dt=0.1, base_tol=1e-6
    )
    assert found.status == "stalled" and "repeatable" in found.message


def test_a_search_that_is_cut_short_says_so():
    wake = GinzburgLandau()
    found = eigenmodes(lambda u: wake.step(u, 0.41), 0 * wake.start(), dt=wake.dt, max_steps=12)
    assert found.status == "max_steps" and found.residuals[0] > 1e-3


def test_without_a_fixed_point_there_are_no_modes():
    found = eigenmodes(lambda x: x + 1, np.zeros(3), max_steps=50)
    assert not found.converged and found.modes.shape == (0, 3) and "No fixed" in found.message


@pytest.mark.parametrize("wrong", [{"count": 0}, {"dt": -1}, {"tol": 0}, {"basis": 4}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(ValueError, match=next(iter(wrong))):
        eigenmodes(lambda x: x / 2, np.ones(3), **wrong)


def test_a_very_short_time_step_does_not_loosen_the_eigenvalue():
    rates, dt = -np.linspace(0.5, 3, 30), 1e-4
    found = eigenmodes(lambda x: 1 + (x - 1) * np.exp(rates * dt), np.ones(30), dt=dt)
    assert abs(found.eigenvalues[0] + 0.5) <= found.uncertainties[0] < 1e-3


def drift_and_diffusion(n=80, drift=0.3):
    matrix = 0.5 * np.eye(n) + (1 + drift) / 4 * np.eye(n, k=-1) + (1 - drift) / 4 * np.eye(n, k=1)
    return 1.1 * matrix, 1.1 * (0.5 + 0.5 * np.sqrt(1 - drift**2) * np.cos(np.pi / (n + 1)))


@pytest.mark.parametrize(
    ("matrix", "largest"), [drift_and_diffusion(), ([[1.5, 1], [0, 1.5]], 1.5)]
)
def test_an_exact_map_far_from_normal_keeps_its_verdict(matrix, largest):
    found = eigenmodes(lambda x: matrix @ x, np.zeros(len(matrix)))
    assert "is unstable" in found.message
    assert abs(found.eigenvalues[0] - np.log(largest)) <= found.uncertainties[0] < 1e-3


@pytest.mark.parametrize("size", [4, 200])
@pytest.mark.parametrize("leaders", [[0.9, 0.9], [1.1, 1.1, 1.1], [1.0, 1.0, 0.8]])
def test_a_repeated_eigenvalue_is_listed_as_often_as_it_occurs(leaders, size):
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(size, size)))[0]
    matrix = turn * [*leaders, *np.linspace(0, 0.6, size - len(leaders))] @ turn.T
    found = eigenmodes(lambda x: matrix @ x, np.zeros(size), count=len(leaders))
    np.testing.assert_allclose(found.eigenvalues, np.log(leaders), atol=1e-5)
    assert np.linalg.svd(found.modes, compute_uv=False).min() > 0.01
    assert ("a symmetry or a conserved quantity" in found.message) == (leaders[0] == 1)


def test_a_stable_map_in_32_bits_is_stable():
    def step(x):
        return np.float32(2.99) * x.astype(np.float32) * (1 - x.astype(np.float32))

    found = eigenmodes(step, [1 - 1 / 2.99], base_tol=1e-6)
    assert "is stable" in found.message
    assert abs(found.eigenvalues[0].real - np.log(0.99)) <= found.uncertainties[0]
    assert eigenmodes(step, [0.6], max_steps=20_000).steps < 1000


@pytest.mark.parametrize("units", [[1e4, 1], [1e5, 1], [1e4, 1e-4]])
def test_unknowns_in_unlike_units_point_to_weights_which_help(units):
    units = np.array(units)

    def step(x):
        u, v = x / units
        return x + 0.05 * units * [1.3 - 4 * u + u * u * v, 3 * u - u * u * v]

    start = units * [1.3, 3 / 1.3]
    plain = eigenmodes(step, start, max_steps=5000)
    weighted = eigenmodes(step, start, weights=units**-2.0)
    expected = np.log(np.linalg.eigvals(np.eye(2) + 0.05 * np.array([[2, 1.69], [-3, -1.69]])))[0]
    assert weighted.eigenvalues[0] == pytest.approx(expected, abs=1e-5)
    assert "weights" in plain.message or plain.eigenvalues[0] == pytest.approx(expected, abs=1e-3)
