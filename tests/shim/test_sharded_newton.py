"""Shards with MUMPS against one server, on the host's Jacobian."""

import json
import re

import numpy as np
import pytest
from host_checks import needs_mumps, read_field, sharded
from processes import NEKBOOST

from nekboost.outcomes import Status

pytestmark = needs_mumps


@pytest.fixture
def both(case, workplaces):
    def configure(**settings):
        places = case, workplaces("single", case.host)
        for place in places:
            place.configure(feature="elements", **settings)
        return places

    return configure


def assert_same_field(name, *places, atol=1e-9):
    ours, theirs = (np.concatenate(read_field(place.folder / name)) for place in places)
    np.testing.assert_allclose(ours, theirs, atol=atol)


@pytest.mark.parametrize("drag", [0.0, 0.3])
def test_a_base_flow_from_far_away_passes_between_shards_and_one_server(both, drag):
    case, single = both(heated=True, u0=0.3, v0=0.5, held_drag=drag)
    assert single.run().returncode == 0
    assert sharded(case, "--max-steps", 12).returncode == Status.MAX_STEPS.value
    assert case.run("--resume", "--max-steps", 16).returncode == Status.MAX_STEPS.value
    assert sharded(case, "--resume", "--max-steps", 999, ranks=3).returncode == 0
    summary = case.summary
    assert summary["newton_steps"] > 11 and not (summary["stokes_steps"] or summary["warnings"])
    assert_same_field("BF_host0.f00001", case, single, atol=1e-7)


def test_modes_and_adjoints(both):
    case, single = both()
    flags = "--count", 2, "--adjoint"
    assert single.run(*flags, command="eig").returncode == 0
    assert sharded(case, *flags, ranks=3, command="eig").returncode == 0
    assert json.loads((case.out / "modes/modes.json").read_text())["method"] == "jacobian"
    for ours, theirs in zip(case.summary["modes"], single.summary["modes"], strict=True):
        for name in ("growth_rate", "angular_frequency"):
            assert ours[name] == pytest.approx(theirs[name], abs=1e-7)
    # It holds the mode, its adjoint and their pairing, and has no free sign.
    assert_same_field("nekboost.out/modes/wavemaker0.f00001", case, single, atol=1e-6)


def test_an_onset(both):
    case, single = both()
    flags = "--param", "viscosity", "--between", 2.6, 1.2
    assert single.run(*flags, command="onset").returncode == 0
    assert sharded(case, *flags, command="onset").returncode == 0
    assert case.summary["critical_value"] == pytest.approx(single.summary["critical_value"])
    assert {point["method"] for point in case.summary["points"] if point["modes"]} == {"jacobian"}


@pytest.mark.parametrize(("memory", "words"), [("50k", "it needs"), ("28k", "it needs over")])
def test_no_shard_takes_the_jacobian_if_one_lacks_the_memory(both, memory, words):
    case, _ = both()
    shard = "-np", 1, *NEKBOOST, "serve", "--sharded", "--memory"
    server = case.start("mpirun", *shard, "1G", ":", *shard, memory)
    case.finish(case.start_solver(2))
    assert case.finish(server).returncode == 0 and not case.summary["newton_steps"]
    assert re.search(rf"going without the Jacobian: {words} \d", server.text)


@pytest.mark.parametrize(
    "words",
    [
        ("eig", "--wavenumber", 1),
        ("eig", "--sensitivity"),
        ("eig", "--antisymmetric", "y=0"),
        ("resolvent", "--omega", 1),
    ],
)
def test_what_needs_one_server_is_refused(both, words):
    case, _ = both()
    process = sharded(case, *words[1:], command=words[0])
    assert process.returncode in (Status.BAD_INPUT.value, Status.UNSUPPORTED.value)
    assert "--sharded" in case.summary["message"]
