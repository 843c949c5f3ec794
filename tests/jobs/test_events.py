import pytest

from nekboost.jobs.branch.events import events_of
from nekboost.jobs.modes.mode import Mode


def row(value, *eigenvalues):
    modes = [Mode(complex(z), 1e-9, True, 1e-9).to_json() for z in eigenvalues]
    return {"parameter": value, "fold": None, "kinetic_energy": 1.0, "modes": modes}


def test_a_crossing_of_one_mode_is_interpolated():
    (event,) = events_of([row(p, p * p - 2 + 1j) for p in (0.0, 1.0, 2.0)])
    assert event["parameter"] == pytest.approx(2**0.5)


def test_no_crossing_is_drawn_between_two_different_modes():
    (event,) = events_of([row(0.0, -0.01), row(1.0, 0.3 + 2j)])
    assert (event["parameter"], event["uncertainty"]) == (0.5, 0.5)
