import numpy as np
import pytest
from scipy.optimize import fsolve

from nekboost import NekboostError, branch, onset
from nekboost.mocks.bratu import Bratu
from nekboost.mocks.ginzburg_landau import GinzburgLandau

EXACT_FOLD = 3.513830719


def bratu(points, **options):
    problem = Bratu(points=points)

    def step(u, strength):
        return u + problem.precondition(problem.rate(u, strength))

    return problem, branch(step, problem.start(), 1, 4, dt=problem.dt, tol=1e-10, **options)


def direct_fold(problem):
    """Newton's method on the steady equations together with a null vector of their Jacobian."""
    size = problem.start().size
    laplacian = np.array([problem.rate(unit, 0.0) for unit in np.eye(size)])

    def equations(unknowns):
        u, null, strength = unknowns[:size], unknowns[size:-1], unknowns[-1]
        singular = laplacian @ null + strength * np.exp(u) * null
        return [*problem.rate(u, strength), *singular, null.mean() - 1]

    bow = np.sin(np.pi * np.arange(1, size + 1) / (size + 1))
    return fsolve(equations, [*1.2 * bow, *1.5 * bow, 3.5], xtol=1e-12)[-1]


def test_bratu_folds_where_a_direct_solve_does_and_tends_to_the_exact_value():
    errors = []
    for points in (21, 41, 81):
        problem, found = bratu(points)
        (fold,) = found.events
        assert fold["parameter"] == pytest.approx(direct_fold(problem), abs=1e-7)
        errors.append(EXACT_FOLD - fold["parameter"])
    assert np.divide(errors[:-1], errors[1:]) == pytest.approx([4, 4], rel=0.01)


def test_the_upper_branch_is_reached_and_each_value_is_met_on_both():
    problem, found = bratu(41, at=[2, 3.51], eig=True)
    assert found.status == "turned_back"
    assert [p for p in found.parameters if p in (1, 2, 3.51)] == [1, 2, 3.51, 3.51, 2, 1]
    heights, top = found.states.max(axis=1), np.argmax(found.parameters)
    assert (np.diff(heights) > 0).all() and heights[-1] == pytest.approx(4.09, abs=0.01)
    assert (found.eigenvalues[:top].real < 0).all() and (
        found.eigenvalues[top + 1 :].real > 0
    ).all()
    assert [event["kind"] for event in found.events] == ["fold"]
    for state, strength in zip(found.states, found.parameters, strict=True):
        assert np.linalg.norm(problem.precondition(problem.rate(state, strength))) <= 1e-10


@pytest.mark.parametrize(("start", "to"), [(-2, 2), (2, -2)])
def test_an_s_curve_is_followed_through_both_folds(start, to):
    found = branch(lambda x, p: x + 0.1 * (p + x - x**3), [0.76 * start], start, to, tol=1e-12)
    assert found.converged and found.parameters[-1] == to
    folds = [event["parameter"] for event in found.events]
    assert folds == pytest.approx(np.sign(to) * 2 / 27**0.5 * np.array([1, -1]), abs=1e-8)


def two_instabilities(x, p):
    """About x = p: a pair crosses at p = 1, and a real mode at p = 2."""
    z, w, rest = complex(*x[:2] - p), x[2] - p, x[3:] - p
    z *= np.exp(0.1 * (0.2 * (p - 1) + 2j))
    return p + np.array([z.real, z.imag, w * np.exp(0.1 * (p - 2)), *(0.8 * rest)])


def test_every_crossing_is_reported_with_its_kind():
    found = branch(two_instabilities, np.zeros(5), 0, 3.1, eig=True, dt=0.1)
    hopf, steady = found.events
    assert (hopf["kind"], steady["kind"]) == ("hopf", "steady")
    assert (hopf["parameter"], hopf["angular_frequency"]) == pytest.approx((1, 2), abs=1e-3)
    assert abs(steady["parameter"] - 2) <= steady["uncertainty"] < 0.5


@pytest.mark.parametrize("between", [(0.3, 0.5), (0.6, 0.39)])
def test_the_onset_of_ginzburg_landau_lies_within_its_uncertainty(between):
    wake = GinzburgLandau(0.0)
    found = onset(wake.step, wake.start(), between, dt=wake.dt)
    (event,) = found.events
    assert abs(found.critical_value + wake.eigenvalue(0).real) <= event["uncertainty"] < 1e-3
    assert event["angular_frequency"] == pytest.approx(-wake.eigenvalue(0).imag, abs=1e-3)
    assert np.isfinite(found.eigenvalues).sum() <= 6


@pytest.mark.parametrize("rate", [lambda p: np.tanh(8 * (p - 0.3)), lambda p: max(-0.05, p - 0.3)])
def test_an_onset_is_found_where_the_growth_rate_is_far_from_straight(rate):
    found = onset(
        lambda x, p: 1 + (x - 1) * np.exp(0.1 * rate(p) - np.arange(2)), [1, 1], (-1, 3), dt=0.1
    )
    assert abs(found.critical_value - 0.3) <= found.events[0]["uncertainty"] < 2e-3


@pytest.mark.parametrize(
    ("between", "words"),
    [
        ((0, 0.5), "both ends are stable"),
        ((1.5, 1.8), "both ends are unstable"),
        ((0, 1), "neutral"),
    ],
)
def test_without_a_bracket_both_growth_rates_are_given(between, words):
    found = onset(two_instabilities, np.zeros(5), between, dt=0.1)
    assert (found.status, found.critical_value) == ("no_crossing", None)
    assert words in found.message and f"{0.2 * (between[0] - 1):.3g}" in found.message


@pytest.mark.parametrize(("eig_tol", "reached"), [(1e-3, False), (1e-7, True)])
def test_an_onset_says_when_it_is_less_certain_than_asked(eig_tol, reached):
    found = onset(lambda x, p: p * x, [0.0], (0.7, 1.2), within=1e-5, eig_tol=eig_tol)
    assert found.converged and (found.events[0]["uncertainty"] <= 1e-5) == reached
    assert ("uncertainty stays above 1e-05" not in found.message) == reached


def test_an_onset_in_a_narrow_bracket_solves_only_where_it_rates():
    def step(x, p):
        steady = np.log(p) + np.arange(2)
        return steady + (x - steady) * np.exp([1e-3 * (p - 451.3), -1])

    found = onset(step, [6, 7], (500, 420))
    assert abs(found.critical_value - 451.3) <= found.events[0]["uncertainty"] < 0.5
    assert np.isfinite(found.eigenvalues).all()


def test_an_onset_does_not_leap_over_a_fold_to_another_branch():
    found = onset(lambda x, p: x + 0.1 * (p - 10 + x - x**3), [-1.2], (9.4, 10.6), dt=0.1)
    assert found.status == "turned_back" and "folds at" in found.message
    assert found.parameters.max() == pytest.approx(10 + 2 / 27**0.5, abs=1e-6)


def test_a_parameter_without_effect_is_refused():
    with pytest.raises(NekboostError, match="no effect"):
        branch(lambda x, p: (x + 1) / 2, np.zeros(3), 0, 1)


def test_a_point_that_fails_keeps_those_before_it():
    found = branch(lambda x, p: (x + p) / 2 if p < 0.6 else x + 1, np.zeros(3), 0, 1, at=[0.5])
    assert found.status == "stalled" and 0.5 in found.parameters and found.parameters.max() < 0.6
    np.testing.assert_allclose(found.states[:, 0], found.parameters, atol=1e-7)


def test_a_mode_that_overtakes_from_a_crowd_is_seen():
    """The leading mode at the start keeps its shape and its rate, so it alone would do."""
    others = -np.linspace(0.3, 1, 1000) + 1j * np.linspace(0, 3, 1000)

    def step(x, p):
        return 1 + (x - 1) * np.exp(np.r_[-0.05, 0.15 * (p - 0.9) + 1j, others])

    start = np.ones(1002, complex)
    assert onset(step, start, (0, 1)).critical_value == pytest.approx(0.9, abs=2e-3)
    (event,) = branch(step, start, 0, 1, eig=True).events
    assert event["kind"] == "hopf" and abs(event["parameter"] - 0.9) <= event["uncertainty"]


@pytest.mark.parametrize("between", [(0.2, 0.9), (0.9, 0.2)])
def test_conserved_quantities_do_not_hide_an_onset(between):
    found = onset(lambda x, p: x * np.exp([0, 0, p - 0.5, -1, -2]), np.zeros(5), between)
    assert found.critical_value == pytest.approx(0.5, abs=1e-3)


def test_messages_name_arguments_and_no_flags():
    def step(x, p):
        return x * np.exp(p - 1)

    with pytest.raises(NekboostError) as refusal:
        branch(lambda x, p: x / 2, [1.0], 0, 1)
    messages = [
        onset(step, [0.0], (0.1, 0.5)).message,
        branch(lambda x, p: (x + p) / 2, [0.0], 0, 1, max_points=2).message,
        str(refusal.value),
    ]
    assert "between" in messages[0] and "max_points" in messages[1]
    assert not any(word in text for text in messages for word in ("--", "userf", "nekboost"))
