import numpy as np
import pytest
from scipy import linalg

from nekboost import growth, resolvent
from nekboost.mocks.ginzburg_landau import GinzburgLandau

MOCK, MU = GinzburgLandau(), 0.38
OPERATOR = MOCK.operator + MU * np.eye(160)
SHEAR = np.array([[-0.1, 0.0], [1.0, -0.2]])


def wake(u):
    return MOCK.step(u, MU)


def sheared(x, dt=0.01):
    return linalg.expm(dt * SHEAR) @ (x - 1) + 1


def test_ginzburg_landau_grows_by_its_dense_singular_values():
    found = growth(wake, 0 * MOCK.start(), [20, 5], dt=MOCK.dt, count=2)
    exact = [linalg.svdvals(linalg.expm(time * OPERATOR))[:2] ** 2 for time in (5, 20)]
    assert found.converged and found.values.tolist() == [5, 5, 20, 20]
    assert found.gains == pytest.approx(np.ravel(exact), rel=1e-6)
    state = 1e-7 * found.inputs[2]
    for _ in range(40):
        state = wake(state)
    np.testing.assert_allclose(state / 1e-7, found.responses[2], atol=1e-6)


def test_a_forced_run_of_ginzburg_landau_settles_on_the_response():
    omega, dt = -0.65, MOCK.dt
    found = resolvent(wake, 0 * MOCK.start(), [omega, -omega], dt=dt)
    turn, step = np.exp(1j * omega * dt) * np.eye(160), linalg.expm(dt * OPERATOR)
    exact = linalg.norm(dt / 2 * linalg.solve(turn - step, turn + step), 2) ** 2
    assert found.gains[0] == pytest.approx(exact, rel=1e-6) and found.gains[1] < exact / 100
    state, force = 0 * MOCK.start(), 1e-10 * found.inputs[0] * dt / 2
    for k in range(1200):
        state = wake(state + force * turn[0, 0] ** k) + force * turn[0, 0] ** (k + 1)
    assert linalg.norm(state / 1e-10) ** 2 == pytest.approx(exact, rel=1e-4)
    assert "unstable" not in found.message


def test_masks_weights_and_the_peak():
    masks = {"input_mask": [True, False], "response_mask": [False, True]}
    found = growth(sheared, [0.5, 0.5], 2, dt=0.01, peak=True, weights=[1, 4], **masks)
    assert found.peak == pytest.approx(10 * np.log(2), abs=0.03)
    assert found.gains.max() == pytest.approx(4 * 2.5**2, rel=1e-5)
    found = resolvent(sheared, [1.0, 1.0], 0.3, dt=0.01)
    exact = linalg.norm(linalg.inv(0.3j * np.eye(2) - SHEAR), 2) ** 2
    assert found.gains == pytest.approx([exact], rel=1e-5)


def test_a_step_that_does_not_turn_with_a_complex_state_has_its_two_parts():
    found = growth(lambda z: 0.5 * z + 0.3 * z.conj(), np.zeros(3, complex), 2)
    assert found.gains == pytest.approx([0.8**4]) and found.inputs.shape == (1, 3, 2)


def test_what_cannot_be_had_is_said():
    assert "unstable" in resolvent(lambda x: 1.1 * x, [0.0], 1.0).message
    assert growth(lambda x: 1.1 * x, [0.0], 2, peak=True).status == "stalled"
    assert growth(sheared, [1.0, 1.0], 1, max_steps=3).status == "max_steps"
    assert "No fixed point" in growth(lambda x: x + 1, [0.0], 1, max_steps=50).message


@pytest.mark.parametrize(
    ("function", "values", "options", "words"),
    [
        (growth, 1.5, {}, "multiples of dt"),
        (growth, [0], {}, "multiples of dt"),
        (growth, [], {}, "one or more"),
        (resolvent, np.nan, {}, "finite"),
        (resolvent, 4, {}, "below π/dt"),
        (growth, 1, {"count": 0}, "count"),
        (growth, 1, {"input_mask": [False, False]}, "input_mask"),
        (growth, 1, {"response_mask": [1, 0]}, "response_mask"),
        (growth, 1, {"x0": np.zeros(5001)}, "5000"),
    ],
)
def test_bad_arguments_are_named(function, values, options, words):
    x0 = options.pop("x0", [1.0, 1.0])
    with pytest.raises(ValueError, match=words):
        function(sheared, x0, values, **options)
