"""A binary built with the first release's shim, kept as it was, works with this server."""

import pytest
from host_checks import assert_base_flow

from nekboost.outcomes import Status


@pytest.fixture
def case(workplaces, released_host):
    return workplaces(host=released_host)


@pytest.mark.parametrize("flags", [[], ["--stride", 1, "--window", 40], ["--tcp", "127.0.0.1"]])
def test_it_converges(case, flags):
    case.configure(heated=not flags)
    assert_base_flow(case, case.run(*flags, ranks=2))


def test_it_gets_strides_and_a_note_that_a_rebuild_would_be_faster(case):
    assert "Stokes steps are faster" in case.run().text
    assert case.summary["stokes_steps"] == 0


def test_it_stops_with_a_checkpoint_and_a_field_and_resumes(case):
    assert case.run("--max-steps", 300).returncode == Status.MAX_STEPS.value
    assert (case.checkpoints[-1] / "host0.f00001").exists()
    assert_base_flow(case, case.run("--resume", ranks=2))


def test_it_is_brought_back_from_a_blow_up(case):
    case.configure(nan_once=333)
    assert_base_flow(case, case.run("--stride", 50))


def test_what_it_cannot_do_is_refused(case):
    case.configure(feature="moving")
    assert case.run().returncode == Status.UNSUPPORTED.value
