"""The real shim's residual and blocks, on the host's elements."""

import contextlib
import os

import numpy as np
import pytest
from coupling import coupled, own_rates
from element_problems import dense_spectrum
from processes import ENVIRONMENT

from nekboost.jacobian.spectrum import Wanted
from nekboost.maps.jacobian import MISMATCH, Jacobian
from nekboost.maps.unknowns import NoJacobian
from nekboost.state.messages import FIRST_RESIDUAL, Order


@contextlib.contextmanager
def started(case, ranks=1, **settings):
    case.configure(**{"feature": "elements", "heated": True, **settings})
    with coupled(case.solver(ranks), case.folder, {**os.environ, **ENVIRONMENT}) as (
        driver,
        layout,
    ):
        driver.execute(Order(3))
        yield driver, layout


def newton(jacobian, state, steps=6):
    rates = []
    for _ in range(steps):
        linearisation = jacobian.linearise(state)
        rates.append(linearisation.residual.rates[0])
        state = linearisation.factorise().step(linearisation.residual)
    return linearisation, rates


@pytest.mark.parametrize("ranks", [1, 3])
def test_newton_finds_the_steady_state_of_the_solvers_own_steps(case, ranks):
    with started(case, ranks) as (driver, layout):
        linearisation, rates = newton(Jacobian(driver, layout), driver.fetch_state())
        own = own_rates(driver, layout, linearisation.residual.state)
    assert rates[0] > 0.1 and rates[-1] < 1e-13
    assert all(b < max(10 * a**2, 1e-13) for a, b in zip(rates, rates[1:], strict=False))
    assert (own < [1e-12, 1e-9]).all()
    assert linearisation.mismatch < MISMATCH


def test_the_residual_has_the_size_of_the_solvers_own_rates(case):
    with started(case) as (driver, layout):
        report = driver.execute(Order(20, return_state=True))
        rates = Jacobian(driver, layout).residual(report.state).rates
    np.testing.assert_allclose(rates, report.records[-1, FIRST_RESIDUAL:], rtol=0.03)


def test_the_leading_mode_evolves_by_its_eigenvalue_in_the_solvers_own_steps(case):
    with started(case, 2) as (driver, layout):
        linearisation, _ = newton(Jacobian(driver, layout), driver.fetch_state())
        modes, base = linearisation.modes(Wanted(3, 1.0)).modes, linearisation.residual.state
        change = 1e-6 * linearisation.unknowns.to_state(modes[0].direct)
        own_rates(driver, layout, base + change.real, steps=200)
        grown = driver.fetch_state()[: base.size] - base
    expected = (change * np.exp(modes[0].value * 2)).real
    for name in ("vx", "vy", "temperature"):
        span = layout.spans[name]
        assert np.abs(grown - expected)[span].max() < 0.02 * np.abs(expected[span]).max()
    assert modes[0].value.real > 0.1
    dense = dense_spectrum(linearisation.blocks)[:3]
    np.testing.assert_allclose([mode.value for mode in modes], dense, atol=1e-8)


@pytest.mark.parametrize("stokes", [False, True])
def test_questions_change_nothing_in_the_steps_that_follow(workplaces, host, stokes):
    ends = []
    for asks in (False, True):
        with started(workplaces(str(asks), host), 2) as (driver, layout):
            state, step = driver.fetch_state(), Order(2, return_state=True, stokes=stokes)
            driver.execute(step)
            driver.ask(clear_projection=True, flatten=not stokes)
            if asks:
                Jacobian(driver, layout).linearise(1.5 * state)
            report = driver.execute(step)
            ends.append((report.state, report.records))
    np.testing.assert_equal(*ends)


def test_a_new_parameter_holds_for_the_next_question_and_the_steps_after_it(case):
    with started(case) as (driver, layout):
        jacobian = Jacobian(driver, layout)
        before = newton(jacobian, driver.fetch_state())[0].residual.state
        driver.ask(setting=("viscosity", 2.0))
        after, rates = newton(jacobian, before)
        assert rates[0] > 0.1
        assert own_rates(driver, layout, after.residual.state)[0] < 1e-12


def test_a_force_that_joins_elements_is_noticed(case):
    with started(case, far_pull=0.01) as (driver, layout):
        linearisation = Jacobian(driver, layout).linearise(driver.fetch_state())
    assert linearisation.mismatch > 10 * MISMATCH


def test_an_obstacle_is_told_at_hello(case):
    with started(case, feature=" ") as (driver, layout), pytest.raises(NoJacobian, match="cyclic"):
        Jacobian(driver, layout)


def test_the_released_shim_offers_no_jacobian(workplaces, released_host):
    with started(workplaces(host=released_host)) as (driver, layout):
        assert not layout.description.can("jacobian")
