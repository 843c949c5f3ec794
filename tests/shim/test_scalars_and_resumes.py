"""Scalars and cases with a memory, through the real shim."""

import numpy as np
import pytest
from host_checks import assert_base_flow, read_field, steady_state

from nekboost.outcomes import Status
from nekboost.storage.records import read_history

STEPPINGS = pytest.mark.parametrize("stepping", ["auto", "strides"])


def scalar_of(case):
    return read_field(case.folder / "BF_host0.f00001")[2]


@STEPPINGS
def test_a_scalar_is_judged_by_its_present_spread(case, stepping):
    case.configure(heated=True, t0=1e7, t0_slope=1e7)
    assert_base_flow(case, case.run("--stepping", stepping))
    speed = np.sqrt((steady_state() ** 2).sum(axis=0).mean())
    rate = read_history(case.out)["rate_temperature"][-1]
    assert rate / scalar_of(case).std() * speed <= case.summary["residual"] * 1.001


@STEPPINGS
def test_a_scalar_that_decays_to_nothing_converges(case, stepping):
    case.configure(heated=True, t_feed=0.0)
    assert_base_flow(case, case.run("--stepping", stepping))
    assert not scalar_of(case).any()


@STEPPINGS
def test_a_scalar_that_rises_for_ever_is_never_converged(case, stepping):
    case.configure(heated=True, t_feed=0.0, t_decay=0.0, t_source=1.0)
    process = case.run("--stepping", stepping, "--tol", 1e-4, "--max-steps", 8000)
    assert process.returncode in (Status.STALLED.value, Status.MAX_STEPS.value), process.text


def test_an_exploding_scalar_is_noticed_while_the_velocity_converges(case):
    # Beyond the stability limit of the case's own scheme.
    case.configure(heated=True, t_decay=110.0)
    process = case.run("--stepping", "strides", "--max-steps", 8000)
    assert process.returncode == Status.DIVERGED.value, process.text
    assert "on its own" in process.text and "not finite" not in process.text
    assert np.abs(read_field(case.folder / "UNCONVERGED_host0.f00001")[2]).max() < 1e4


@pytest.mark.parametrize(("stepping", "stop"), [("auto", 25), ("strides", 300)])
@pytest.mark.parametrize("binary", ["host", "released_host"])
def test_a_resumed_case_copies_the_same_start(workplaces, request, binary, stepping, stop):
    fields = []
    for name, limits in (("whole", [10**5]), ("parts", [stop, 10**5])):
        case = workplaces(name, request.getfixturevalue(binary))
        case.configure(sponge=0.05)
        for limit in limits:
            case.run("--resume", "--stepping", stepping, "--max-steps", limit)
        assert (case.summary["status"], case.summary["warnings"]) == ("converged", [])
        fields.append(read_field(case.folder / "BF_host0.f00001")[0])
    np.testing.assert_allclose(*fields, atol=1e-6)
    assert np.abs(fields[0] - steady_state()[0]).max() > 1e-3


def test_a_resume_from_another_start_is_warned_of(case):
    case.configure(sponge=0.05)
    case.run("--tol", 1e-5)
    case.configure(sponge=0.05, u0=1.5)
    assert "WARNING" in case.run("--resume", "--tol", 1e-8).text


def test_it_can_run_past_the_cases_last_step(case):
    case.configure(steps=10)
    assert_base_flow(case, case.run("--run-past-end"))
