"""Whole diagrams: what each event is called, where it lies, and the branches that leave it."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nekboost import branch, onset
from nekboost.functions.solver import FunctionSolver
from nekboost.jobs.branch.job import Branch
from nekboost.jobs.branch.route import Route
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.parameter import Parameter


def euler(rate, size=1):
    """With more unknowns than dense modes allow if `size` says so. They follow the first."""

    def step(x, p):
        return x + 0.1 * np.r_[rate(x[0], p), (0.1 * x[0] - x[1:]) * np.linspace(1, 2, size - 1)]

    return step


def named(found):
    return [(event["bifurcation"], event["multiplicity"]) for event in found.events]


def assert_at(found, values):
    for event, value in zip(found.events, values, strict=True):
        assert abs(event["parameter"] - value) <= event["uncertainty"] < 1e-3


def test_a_part_of_the_sweep_has_no_wrong_diagram():
    script = Path(__file__).parents[2] / "benchmarks/sweep/diagrams.py"
    done = subprocess.run([sys.executable, script, "--count", "20"], capture_output=True, text=True)
    assert done.returncode == 0 and done.stdout.startswith("20 right"), done.stdout + done.stderr


@pytest.mark.parametrize(("depth", "end"), [(1, 15), (0.5, 20), (0.1, 3), (0.1, 300)])
def test_an_s_curve_has_two_folds_on_any_range(depth, end):
    start = np.roots([-1, 0, depth, -end]).real.min()
    found = branch(lambda x, p: x + 0.002 * (p + depth * x - x**3), [start], -end, end, tol=1e-11)
    assert found.converged and named(found) == [("fold", 1)] * 2
    assert_at(found, np.array([2, -2]) * (depth / 3) ** 1.5)


@pytest.mark.parametrize("size", [1, 120])
def test_both_sides_of_a_subcritical_pitchfork_are_followed_round_their_folds(size):
    step = euler(lambda u, p: u * (p + u**2 - u**4), size)
    found = branch(step, np.zeros(size), -0.5, 0.4, switch=True, dt=0.1)
    assert found.converged and named(found) == [("pitchfork", 1), ("fold", 1), ("fold", 1)]
    assert_at(found, [0, -0.25, -0.25])
    assert [event["branch"] for event in found.events] == [1, 2, 3]
    assert found.events[0]["supercritical"] is False
    ends = found.states[found.parameters == 0.4, 0]
    assert sorted(ends) == pytest.approx(np.array([-1, 0, 1]) * (0.5 + 0.65**0.5) ** 0.5, abs=1e-5)


def test_a_transcritical_point_is_no_pitchfork():
    found = branch(euler(lambda u, p: (u - p) * (0.3 - u - p)), [-1.0], -1, 1, switch=True)
    assert named(found) == [("transcritical", 1)] and found.events[0]["supercritical"] is None
    assert_at(found, [0.15])
    beside = found.branches > 1
    assert found.states[beside, 0] == pytest.approx(0.3 - found.parameters[beside], abs=1e-6)
    assert {-1, 1} < set(found.parameters[beside])


@pytest.mark.parametrize("eig", [False, True])
def test_a_pitchfork_that_is_met_from_the_side_is_no_fold(eig):
    found = branch(euler(lambda u, p: u * (p - u * u)), [1.0], 1, -1, eig=eig)
    assert found.status == "turned_back" and "pitchfork" in found.message
    assert named(found) == [("pitchfork", 1)] and found.events[0]["supercritical"]
    assert_at(found, [0])


def test_switching_from_the_side_reaches_the_end_on_the_other_branch():
    found = branch(euler(lambda u, p: u * (p - u * u)), [1.0], 1, -1, switch=True)
    assert found.converged and len(found.events) == 1
    assert sorted(found.states[found.parameters == 1, 0]) == pytest.approx([-1, 0, 1], abs=1e-6)
    assert found.states[found.parameters == -1, 0] == pytest.approx([0], abs=1e-6)


@pytest.mark.parametrize("between", [(1, -0.5), (-0.5, 1)])
def test_an_onset_is_found_from_a_start_that_falls_onto_a_side_branch(between):
    found = onset(euler(lambda u, p: u * (p - 0.2 - u * u), 3), [0.9, 0, 0], between, dt=0.1)
    assert found.converged and named(found) == [("pitchfork", 1)]
    assert abs(found.critical_value - 0.2) <= found.events[0]["uncertainty"] < 1e-3
    exact = np.r_[1, 0.1, 0.1]
    assert abs(found.events[0]["modes"][0] @ exact) == pytest.approx(
        np.linalg.norm(exact), rel=1e-4
    )


@pytest.mark.parametrize("size", [5, 120])
def test_modes_that_cross_together_are_one_event_and_those_in_a_row_are_not(size):
    places = np.r_[0.1, 0.1, 0.55, 0.56, np.linspace(3, 4, size - 4)]

    def step(x, p):
        return x + 0.1 * x * (p - places - x @ x)

    found = branch(step, np.zeros(size), -0.3, 1.2, eig=True, dt=0.1)
    assert [event["multiplicity"] for event in found.events] == [2, 1, 1]
    assert [len(event["modes"]) for event in found.events] == [2, 1, 1]
    assert_at(found, [0.1, 0.55, 0.56])


def test_two_modes_that_cross_in_opposite_directions_within_a_step_are_both_seen():
    def step(x, p):
        return x * np.exp(np.array([p - 0.5, 0.52 - p]) - x * x)

    found = branch(step, np.zeros(2), 0, 1, eig=True, longest_step=1)
    assert [event["destabilises"] for event in found.events] == [True, False]
    assert_at(found, [0.5, 0.52])


def test_a_short_unstable_interval_is_found():
    found = branch(
        lambda z, p: z * np.exp(0.2 * (0.01 - (p - 1.4) ** 2 / 2 + 1j)), [0j], 0, 4, eig=True
    )
    assert named(found) == [("hopf", 1)] * 2
    assert_at(found, 1.4 + 0.02**0.5 * np.array([-1, 1]))


def test_a_growth_rate_that_jumps_gives_no_event():
    found = branch(lambda x, p: x * (0.5 + p / 100 + (p > 0.3)), [0.0], 0, 1, eig=True)
    assert found.status == "stalled" and "jumps" in found.message and not found.events


@pytest.mark.parametrize("size", [2, 120])
def test_a_diagram_that_is_stopped_again_and_again_ends_the_same(size):
    step = euler(lambda u, p: u * (1 - p * p - u * u), size)
    route = Route("p", -1.5, [1.5], modes=Request(window=30, all_above=0.0), switch=True)
    stored, stops, allowed = None, 0, 90 if size == 2 else 350
    while True:
        solver = FunctionSolver(step, np.zeros(size), -1.5, 0.1, 1e-9, None, allowed)
        solver.converge()
        family = Family(solver.spans, solver.norms, Parameter("p", "p"))
        job = Branch(
            family,
            PointSolver(family, Settings(tol=1e-9), 50, solver),
            route,
            solver,
            lambda *_: "",
        )
        if stored:
            job.take_up(json.loads(stored[0]), lambda name, rows: np.copyto(rows, stored[1][name]))  # noqa: B023
        else:
            job.begin(solver.base, 0.0)
        try:
            assert job.run().status is Status.CONVERGED
            break
        except RunEnded as end:
            assert end.status is Status.MAX_STEPS and stops < 300
            values, arrays = job.export(brief=False)
            stored, stops, allowed = (json.dumps(values), arrays), stops + 1, allowed + 3
    figures = job.figures()
    assert stops > 5 and [event["bifurcation"] for event in figures["events"]] == ["pitchfork"] * 2
    assert [event["parameter"] for event in figures["events"]] == pytest.approx([-1, 1], abs=3e-4)
    assert [(b["leaves"], b["joins"]) for b in figures["branches"]] == [(0, 0), (1, 2), (1, 2)]


def test_a_corner_is_passed():
    found = branch(lambda x, p: x + 0.1 * (abs(p - 0.123) - x), [1.0], 1, -1, eig=True)
    assert found.converged and not found.events
    assert found.states[:, 0] == pytest.approx(np.abs(found.parameters - 0.123), abs=1e-6)


def test_a_point_may_lie_on_a_bifurcation():
    found = branch(euler(lambda u, p: u * (p - u * u)), [0.0], -1, 1, at=[0], switch=True)
    assert found.converged and named(found) == [("pitchfork", 1)] and max(found.branches) == 3
