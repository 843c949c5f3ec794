"""`growth`, `resolvent` and `eig --sensitivity` on the Fortran host, against dense matrices."""

import contextlib
import json
import os
from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest
from click.testing import CliRunner
from coupling import coupled
from host_checks import POINTS, jacobian, needs_mpi4py, read_field, sharded, table
from processes import ENVIRONMENT
from scipy import linalg

from nekboost.cli import main
from nekboost.jacobian.blocks import StoredBlocks
from nekboost.jobs.gains.checked import CaseGrowth, CaseResolvent
from nekboost.jobs.gains.energy import Norm
from nekboost.jobs.gains.job import Gains, Request
from nekboost.jobs.gains.own_steps import OwnSteps
from nekboost.maps.jacobian import Jacobian
from nekboost.maps.spans import Spans
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.server.analysis import NoLimit
from nekboost.state.messages import Order
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards

B = 1.7
#: The host's elements share their ends, and their two inner points move as one.
NODES = np.ravel([[2 * e, 2 * e + 1, 2 * e + 1, 2 * e + 2] for e in range(8)])
VOLUMES = np.tile([0.5, 1, 1, 0.5], 8) / 24


def gains(case, kind="growth", column="gain"):
    return [float(row[column]) for row in table(case.out / kind / "gains.csv")]


def velocity(path):
    return np.array(read_field(path)[:2])


def on_elements(case, b=B):
    """The host's equations, written again, in coordinates whose square is the energy."""
    u, v = velocity(case.folder / "BF_host0.f00001")
    spread = np.kron(np.eye(2), np.eye(17)[NODES])
    slopes = np.kron(np.eye(8), np.diff(np.eye(4), axis=0))
    diffusion, grown = -0.002 * 24 * slopes.T @ slopes, 2 * u * v - b
    terms = [[grown - 1, u * u], [-grown, -u * u]]
    matrix = np.block([[np.diag(VOLUMES * term) for term in row] for row in terms])
    matrix = spread.T @ (matrix + np.kron(np.eye(2), diffusion)) @ spread
    roots = np.sqrt(np.tile(VOLUMES, 2) @ spread)
    return matrix / np.outer(roots, roots)


def largest(matrix, count=1):
    return linalg.svdvals(matrix)[:count] ** 2


def test_growth_and_resolvent_share_a_run_and_resume_with_more_values(case):
    case.configure(feature="elements", b=B)
    assert case.run().returncode == 0
    process = case.run("--time", "1,2", "--count", 2, command="growth", ranks=2)
    assert process.returncode == 0, process.text
    assert case.run("--omega", "0:1:2", command="resolvent").returncode == 0
    matrix = on_elements(case)
    exact = [largest(linalg.expm(time * matrix), 2) for time in (1, 2)]
    assert gains(case) == pytest.approx(np.ravel(exact), rel=1e-5)
    assert gains(case, column="checked_gain") == pytest.approx(np.ravel(exact), rel=1e-3)
    exact = [largest(linalg.inv(omega * np.eye(34) - matrix))[0] for omega in (0, 1j)]
    assert gains(case, "resolvent") == pytest.approx(exact, rel=1e-5)
    assert gains(case, "resolvent", "checked_gain") == pytest.approx(exact, rel=1e-3)
    assert not case.summary["warnings"]
    first, last = (velocity(case.out / f"growth/{stem}0.f00003") for stem in ("input", "response"))
    energies = [(VOLUMES * side**2).sum() for side in (first, last)]
    assert energies == pytest.approx([1, gains(case)[2]])

    assert "--resume" in case.run("--time", 3, command="growth").text
    assert "another --count" in case.run("--resume", "--count", 1, command="growth").text
    earlier = table(case.out / "growth/gains.csv")
    assert case.run("--resume", "--time", 0.5, "--peak", command="growth").returncode == 0
    rows = table(case.out / "growth/gains.csv")
    best = max(largest(linalg.expm(time * matrix))[0] for time in np.arange(0.5, 2, 0.005))
    assert all(row in rows for row in earlier) and len(rows) == 8
    assert [float(row["gain"]) for row in rows if row["peak"] == "1"][0] == pytest.approx(
        best, 1e-4
    )
    assert case.nekboost("plot").text.strip().endswith("gains.png")


def test_boxes_confine_the_force_and_the_response_and_instability_is_warned_of(case):
    case.configure(feature="elements")
    boxes = "--input-box", "0,0.5", "--response-box", "0.25,1,-1,1"
    process = case.run("--omega", 0.7, *boxes, command="resolvent", ranks=3)
    assert process.returncode == 0 and "WARNING: the base flow is unstable" in process.text
    element = np.arange(POINTS) // 4
    into, out = (
        np.tile(np.sqrt(np.bincount(NODES, VOLUMES * own) / np.bincount(NODES, VOLUMES)), 2)
        for own in (element < 4, element >= 2)
    )
    response = linalg.inv(0.7j * np.eye(34) - on_elements(case, 2.6))
    assert gains(case, "resolvent") == pytest.approx(largest(out[:, None] * response * into), 1e-5)
    assert not velocity(case.out / "resolvent/input_re0.f00001")[:, 17:].any()


def test_a_scalar_counts_by_its_weight(case, workplaces, host):
    found = []
    for place, flags in ((case, []), (workplaces("weighted", host), ["--scalar-weight", 1e-6])):
        place.configure(feature="elements", b=B, heated=True)
        assert place.run("--time", 1, *flags, command="growth").returncode == 0
        found += gains(place)
    assert found[0] == pytest.approx(largest(linalg.expm(on_elements(case)))[0], 1e-5)
    fields = np.array(read_field(place.out / "growth/response0.f00001"))
    assert [1, 1, 1e-6] @ fields**2 @ VOLUMES == pytest.approx(found[1]) and found[
        1
    ] > 1.05 * found[0]
    index = json.loads((place.out / "growth/gains.json").read_text())
    assert index["scalar_weights"] == {"temperature": 1e-6}


@needs_mpi4py
def test_growth_by_time_steps_passes_from_one_server_to_shards(case):
    case.configure(b=B)
    assert case.run().returncode == 0
    limit = case.summary["steps"] + 1500
    assert case.run("--time", 1, "--max-steps", limit, command="growth").returncode == 3
    earlier = gains_so_far(case)
    assert sharded(case, "--resume", ranks=3, command="growth").returncode == 0
    assert gains(case) == pytest.approx(largest(linalg.expm(jacobian(B))), rel=1e-3)
    assert len(earlier) > 2 and min(gains_so_far(case)[len(earlier) :]) >= earlier[-1] * 0.99999


def gains_so_far(case):
    return [float(row["gain"]) for row in table(case.out / "growth/history.csv")]


@pytest.mark.parametrize(
    ("settings", "flags", "words"),
    [
        ({"sponge": 0.5}, ["growth", "--time", 1], "jp > 0"),
        ({"feature": "pnpn"}, ["growth", "--time", 1], "lx2=lx1-2"),
        ({}, ["resolvent", "--omega", 1], "cyclic faces"),
        ({}, ["eig", "--sensitivity"], "cyclic faces"),
        ({"feature": "elements"}, ["resolvent", "--omega", 1, "--memory", "90k"], "that takes"),
        ({"feature": "elements", "held_drag": 0.3}, ["resolvent", "--omega", 1], "userchk"),
    ],
)
def test_what_cannot_be_done_rightly_is_refused(case, settings, flags, words):
    case.configure(b=B, **settings)
    process = case.run(*flags[1:], command=flags[0])
    assert process.returncode == Status.UNSUPPORTED.value and words in process.text, process.text
    assert not list(case.out.glob("*/gains.csv"))


@pytest.mark.parametrize("kind", [CaseGrowth, CaseResolvent])
@pytest.mark.parametrize("error", [0.0, 0.05])
def test_the_cases_own_steps_deny_the_gain_of_a_false_jacobian(case, kind, error):
    case.configure(feature="elements", b=B)
    with coupled(case.solver(), case.folder, os.environ | ENVIRONMENT) as (driver, layout):
        state = driver.execute(Order(3, return_state=True)).state
        strides, steady = Strides(driver, layout.description), Jacobian(driver, layout)
        strides.clock, strides.cfl = (0.0, *[0.01] * 4), 0.1
        for _ in range(7):
            linear = steady.linearise(state)
            state = linear.factorise().step(linear.residual)
        spans = Spans(strides, layout.description, NoLimit())
        own = OwnSteps(spans, Scales(layout, Shards(), 1e-9), spans.flattened(layout.whole(state)))
        own_blocks = linear.blocks
        blocks = StoredBlocks(
            own_blocks.numbering, (1 + error) * own_blocks.jacobian, own_blocks.slot_mass
        )
        amplifier = kind(replace(linear, blocks=blocks), Norm({}), own)
        job = Gains(amplifier, Request([0.7]), Mock(), lambda gain, optimum: gain)
        with pytest.raises(RunEnded, match="own steps") if error else contextlib.nullcontext():
            job.run()
    (gain,) = job.gains
    assert (abs(gain.checked_gain / gain.gain - 1) < 1e-3) == (not error)


def test_options_that_do_not_fit_the_case_leave_its_folder_free(case):
    case.configure(feature="elements", b=B)
    for flags, words in (
        (["--input-box", "5,6"], "holds no point"),
        (["--response-box", "0,1,-1,1,0,1"], "is 2D"),
        (["--scalar-weight", 1], "scalars are: none"),
    ):
        process = case.run("--time", 1, *flags, command="growth")
        assert process.returncode == 2 and words in process.text
    assert "have not checked" in case.run("--time", 1, "--no-check", command="growth").text
    assert "have not checked" not in case.run("--resume", "--check", command="growth").text
    assert gains(case, column="checked_gain") == pytest.approx(gains(case), rel=1e-3)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("growth", "--time is missing"),
        ("growth --time 0", "not positive"),
        ("growth --time 1:2", "FIRST:LAST:COUNT"),
        ("resolvent --omega nan", "not a list"),
        ("resolvent --omega 0:1:1e9", "count of 2 to"),
        ("resolvent --omega 1 --input-box 1,0", "XMIN"),
        ("growth --time 1 --scalar-weight -1", "0 or more"),
        ("growth --time 1 --tol 1", "between"),
        ("eig --sensitivity --wavenumber 1", "take no --sensitivity"),
    ],
)
def test_bad_options_are_named(tmp_path, words, cause):
    done = CliRunner().invoke(main, [*words.split(), "--out", str(tmp_path), "--", "false"])
    assert done.exit_code == 2 and cause in done.output


def test_the_sensitivities_predict_how_the_eigenvalue_follows_a_parameter(case, workplaces, host):
    def eigenvalue(place, b, *flags):
        place.configure(feature="elements", b=b)
        assert place.run(*flags, command="eig").returncode == 0
        mode = place.summary["modes"][0]
        return complex(mode["growth_rate"], mode["angular_frequency"])

    def field(real, imaginary):
        parts = (velocity(case.out / f"modes/{stem}0.f00001") for stem in (real, imaginary))
        return next(parts) + 1j * next(parts)

    other, step = workplaces("other", host), 1e-4
    change = eigenvalue(other, 2.6 + step) - eigenvalue(case, 2.6, "--sensitivity")
    base, moved = (velocity(place.folder / "BF_host0.f00001") for place in (case, other))
    direct, adjoint = (field(f"{kind}_re", f"{kind}_im") for kind in ("direct", "adjoint"))
    # b takes b u from the rate of u, and gives it to that of v.
    signs = step * np.array([[-1], [1]])
    through_base_flow = change - (VOLUMES * adjoint.conj() * signs * direct[0]).sum()
    for cause, size in (("force", signs * base[0]), ("base_flow", moved - base)):
        sensitivity = field(f"growth_by_{cause}", f"frequency_by_{cause}")
        assert (VOLUMES * sensitivity * size).sum() == pytest.approx(through_base_flow, rel=2e-3)
    assert abs(through_base_flow) > 1e-2 * abs(change)
