"""`nekboost.orbit`, against integrations of the equations themselves."""

import importlib.util
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nekboost.functions.orbits import orbit

_spec = importlib.util.spec_from_file_location(
    "orbit_sweep", Path(__file__).parents[2] / "benchmarks/sweep/orbits.py"
)
sweep = importlib.util.module_from_spec(_spec)
_spec.loader.exec_module(sweep)


def find(rates, x0, dt, **options):
    return orbit(sweep.runge_kutta(rates, dt), x0, dt=dt, **options)


def pushed(omega, force=1.0):
    return lambda t, x: np.array([x[1], force * np.cos(omega * t) - x[0] - 0.2 * x[1]])


def test_van_der_pol_has_the_period_mean_and_multipliers_of_its_equations():
    rates = sweep.van_der_pol(1.0)
    found = find(lambda t, x: rates(t, x - 3), [3.1, 3], 0.02, floquet=2, snapshots=4)
    crossing = solve_ivp(
        rates, (0, 60), [2, 0], "DOP853", events=lambda t, x: x[1], rtol=1e-12, atol=1e-12
    )
    assert found.period == pytest.approx(np.diff(crossing.t_events[0])[-2:].sum(), rel=1e-7)
    values = sweep.exact_orbit(lambda t, x: rates(t, x - 3), found)[2]
    assert found.multipliers == pytest.approx(values, abs=1e-6)
    assert found.kinds == ["time_shift", "real"] and "is stable" in found.message
    assert found.mean == pytest.approx([3, 3], abs=1e-7) and found.states.shape == (4, 2)


def test_the_shortest_orbit_of_lorenz_is_found_although_it_is_unstable():
    found = find(rates := sweep.lorenz(28), [-13.7, -19.5, 27], 0.002, period=1.5, floquet=2)
    start, period, values, _ = sweep.exact_orbit(rates, found)
    assert found.converged and found.period == pytest.approx(period, rel=1e-7)
    assert period == pytest.approx(1.5586522, abs=1e-7)
    assert found.multipliers == pytest.approx(values[:2], abs=1e-4)
    assert np.all(abs(found.multipliers - values[:2]) <= found.uncertainties + 1e-5)
    matrix = sweep.integrate(rates, start, period, 1.0)[1]
    np.testing.assert_allclose(found.modes @ matrix.T, values[:2, None] * found.modes, atol=1e-4)
    assert "unstable" in found.message and "a real multiplier" in found.message


def test_a_forced_orbit_keeps_the_phase_of_its_forcing():
    found = find(pushed(1.3), [5, 0], 0.02, period=2 * np.pi / 1.3, forced=True, floquet=1)
    exact = np.exp(1.3j * found.times) / (1 - 1.3**2 + 0.26j)
    np.testing.assert_allclose(found.states[:, 0], exact.real, atol=1e-7)
    value = np.exp((-0.1 + 0.99**0.5 * 1j) * found.period)
    assert found.multipliers == pytest.approx([complex(value.real, abs(value.imag))], abs=1e-6)
    assert found.kinds == ["torus"]


def test_period_doubling_is_named():
    def rossler(t, x):
        return np.array([-x[1] - x[2], x[0] + 0.2 * x[1], 0.2 + x[2] * (x[0] - 3.2)])

    found = find(rossler, [-4, 0, 0], 0.03, period=5.8, floquet=1)
    assert found.multipliers[0] == pytest.approx(sweep.exact_orbit(rossler, found)[2][0], abs=1e-5)
    assert "unstable" in found.message and "period doubling" in found.message


def test_every_unstable_multiplier_is_listed_and_a_neutral_one_is_no_shift():
    def rates(t, x):
        return np.append(sweep.van_der_pol(1.0)(t, x), [0.1, 0.05, 0.0] * x[2:])

    found = find(rates, [2, 0, 0, 0, 1], 0.05, floquet=1)
    growths = np.exp(found.period * np.array([0.1, 0.05]))
    assert found.multipliers[:2] == pytest.approx(growths, abs=1e-5)
    neutral = find(lambda t, x: rates(t, x) * [1, 1, -1, -1, 1], [2, 0, 0, 0, 1], 0.05, floquet=2)
    assert sorted(neutral.kinds) == ["real", "time_shift"] and "neutral" in neutral.message


@pytest.mark.parametrize("rounds", [2, 3, 4])
def test_an_orbit_run_several_times_is_cut_to_one(rounds):
    found = find(sweep.van_der_pol(1.0), [2, 0], 0.05, period=6.66 * rounds)
    assert found.period == pytest.approx(6.66329, abs=1e-4)
    forced = find(pushed(2), [0, 0], 0.05, period=np.pi * rounds, forced=True)
    assert forced.period == pytest.approx(np.pi)


def test_a_flow_that_lingers_at_its_start_has_not_returned():
    def rates(t, z):
        return (1 - abs(z) ** 2) * z + 1j * z * (1.0005 - z.real / abs(z))

    found = find(rates, [np.exp(-0.001j)], 0.1, period=198, tol=1e-7)
    assert found.period == pytest.approx(2 * np.pi / (1.0005**2 - 1) ** 0.5, rel=1e-3)


def test_a_scheme_that_rings_at_first_is_marched_past():
    step = sweep.runge_kutta(sweep.van_der_pol(1.0), 0.01)
    found = orbit(lambda x: np.append(step(x[:2]), -0.99 * x[2]), [0.1, 0, 5], dt=0.01)
    assert found.period == pytest.approx(6.66329, abs=1e-4) and found.steps < 12_000


def test_a_complex_state_that_starts_at_its_unstable_rest_keeps_its_shape():
    found = find(lambda t, z: (0.5 + 2j - abs(z) ** 2 * (1 + 1j)) * z, np.zeros((1, 1)), 0.05)
    assert found.period == pytest.approx(2 * np.pi / 1.5, rel=1e-5)
    np.testing.assert_allclose(abs(found.states), np.full((32, 1, 1), 0.5**0.5), rtol=1e-5)


@pytest.mark.parametrize(
    ("rates", "x0", "options", "words"),
    [
        (sweep.van_der_pol(-0.3), [0.5, 0], {}, "is steady"),
        # One period changes this spiral by far less than the tolerance.
        (lambda t, x: sweep.van_der_pol(-1e-3)(t, x - 1), [1.001, 1], {"tol": 1e-3}, "no orbit"),
        (lambda t, x: np.ones(2), [0, 0], {}, "may drift"),
        (pushed(1, 0), [1, 0], {"period": 5, "forced": True}, "must depend on the time"),
        (pushed(1), [1, 0], {"period": 6.283, "forced": True}, "all its digits"),
        (pushed(1), [1, 0], {"period": 0.5, "forced": True}, "Lower the time step"),
        (lambda t, x: x**2, [1, 1], {}, "not finite"),
    ],
)
def test_what_has_no_orbit_gets_none(rates, x0, options, words):
    with np.errstate(all="ignore"):
        found = find(rates, x0, 0.1, patience=4000, **options)
    assert not found.converged and words in found.message
    assert np.isnan(found.period) and not found.states.size


def test_a_limit_on_the_steps_holds():
    found = find(sweep.van_der_pol(1.0), [0.1, 0], 0.02, max_steps=900)
    assert (found.status, found.steps) == ("max_steps", 900)


@pytest.mark.parametrize(
    "options",
    [{"forced": True}, {"period": -1}, {"floquet": -1}, {"snapshots": 0}, {"x0": [np.nan]}],
)
def test_bad_arguments_are_refused(options):
    with pytest.raises(ValueError, match="period|floquet|snapshots|x0"):
        orbit(lambda x: x, **{"x0": [1.0], **options})


@pytest.mark.parametrize("number", [1, 4, 5, 6, 10, 13, 14, 15])
def test_the_sweep_finds_no_false_claim(number):
    system = sweep.draw(0, number)
    assert sweep.outcome(system)[0] == ("found" if system.has_orbit else "none")


def test_the_judge_of_the_sweep_sees_false_claims():
    system = sweep.draw(0, 1)
    found = sweep.outcome(system)[1]
    twice = {"period": 2 * found.period, "times": 2 * found.times[:16], "states": found.states[::2]}
    lies = {
        "period": {"period": 1.001 * found.period},
        "run 2 times": twice,
        "multiplier is": {"multipliers": 1.01 * found.multipliers},
        "leading": {"message": found.message.replace("unstable", "stable")},
    }
    for words, lie in lies.items():
        assert words in sweep.false_claim(system, sweep.replace(found, **lie))
