"""The real shim, compiled into the Fortran host, against the real server."""

import ctypes.util
import stat

import numpy as np
import pytest
from host_checks import STRIDES, assert_base_flow, needs_mpi4py, read_field, sharded, steady_state
from processes import NEKBOOST, wait_until

from nekboost.outcomes import Status
from nekboost.storage.records import read_history
from nekboost.wire.connection import bundled_libzmq


@pytest.mark.parametrize("ranks", [1, 2])
@pytest.mark.parametrize(
    "flags",
    [[], STRIDES, ["--stride", "1", "--window", "40"]],
    ids=["auto", "strides", "each step"],
)
def test_converges_to_the_unstable_steady_state(case, ranks, flags):
    assert_base_flow(case, case.run(*flags, ranks=ranks))


def test_plain_marching_oscillates_and_leaves_a_field_named_unconverged(case):
    process = case.run("--method", "none", "--max-steps", 5000)
    assert process.returncode == Status.MAX_STEPS.value
    assert read_history(case.out)["residual"][-1000:].min() > 0.05
    assert case.summary["base_flow"] is None
    assert case.summary["best_field"] == str(case.folder / "UNCONVERGED_host0.f00001")
    assert [path.name for path in case.folder.glob("[B_]*")] == []


def test_a_scalar_a_thousand_times_larger_converges_with_the_velocity(case):
    case.configure(heated=True)
    assert_base_flow(case, case.run(ranks=2))
    scalar = read_field(case.folder / "BF_host0.f00001")[2]
    np.testing.assert_allclose(scalar, 1000 * steady_state()[0], rtol=1e-6)
    assert {"rate_velocity", "rate_temperature"} < set(read_history(case.out))


def test_without_a_server_the_binary_is_plain_and_says_so_in_one_line(case):
    results = []
    for calls_shim in (False, True):
        case.configure(steps=300, calls_shim=calls_shim)
        lines = case.finish(case.start(*case.solver(2))).text.splitlines()
        results.append((lines, (case.folder / "endhost0.f00001").read_bytes()))
    (plain_lines, plain_field), (lines, field) = results
    assert field == plain_field
    assert lines[1:] == plain_lines
    assert "no server configured" in lines[0]


def test_no_earlier_file_is_overwritten(case):
    (case.folder / "BF_host0.f00001").write_text("precious")
    assert_base_flow(case, case.run(), "BF_host0.f00002")
    before = {path: path.read_bytes() for path in case.out.rglob("*") if path.is_file()}
    again = case.run()
    assert again.returncode == Status.BAD_INPUT.value
    assert "--resume" in again.text
    assert {path: path.read_bytes() for path in case.out.rglob("*") if path.is_file()} == before
    assert (case.folder / "BF_host0.f00001").read_text() == "precious"


@pytest.mark.parametrize(
    ("feature", "name"),
    [("moving", "moving mesh"), ("lowmach", "low Mach"), ("perturbation", "perturbation mode")],
)
def test_what_cannot_work_is_refused_by_name_before_any_step(case, feature, name):
    case.configure(feature=feature)
    process = case.run(ranks=2)
    assert process.returncode == Status.UNSUPPORTED.value
    assert name in process.text
    assert "Step" not in (case.out / "solver.log").read_text()


def test_resumes_on_another_number_of_ranks(case, workplaces):
    unbroken = workplaces("unbroken", case.host)
    unbroken.run(*STRIDES, ranks=2)
    assert case.run(*STRIDES, "--max-steps", 700, ranks=2).returncode == Status.MAX_STEPS.value
    assert (case.checkpoints[-1] / "host0.f00001").exists()
    assert_base_flow(case, case.run("--resume", ranks=1))
    resumed, whole = read_history(case.out), read_history(unbroken.out)
    np.testing.assert_allclose(resumed["residual"][:1000], whole["residual"][:1000], rtol=1e-6)
    np.testing.assert_allclose(resumed["time"][:1000], whole["time"][:1000])


def test_the_solvers_last_step_checkpoints(case):
    case.configure(steps=20)
    assert case.run().returncode == Status.SOLVER_FINISHED.value
    case.configure()
    assert_base_flow(case, case.run("--resume"))


def test_a_checkpoint_of_another_mesh_is_refused_and_kept(case):
    case.run(*STRIDES, "--max-steps", 100)
    case.configure(length=1.5)
    process = case.run("--resume")
    assert process.returncode == Status.BAD_CHECKPOINT.value
    assert "another mesh" in process.text
    assert (len(case.checkpoints), len(read_history(case.out)["step"])) == (1, 100)


def test_libzmq_can_be_linked(workplaces, build_host):
    library = bundled_libzmq()
    host = build_host("-DNEKBOOST_LINK_ZMQ", library, f"-Wl,-rpath,{library.rpartition('/')[0]}")
    case = workplaces(host=host)
    assert_base_flow(case, case.run())


@pytest.mark.skipif(not ctypes.util.find_library("zmq"), reason="there is no system libzmq")
def test_the_system_libzmq_stands_in_for_pyzmqs(case):
    server = case.start(*NEKBOOST, "serve")
    file = case.out / "connection"
    wait_until(file.exists, "the connection file")
    file.write_text(file.read_text().replace(bundled_libzmq(), "/no/such/libzmq.so"))
    assert case.finish(case.start_solver()).returncode == 0
    assert_base_flow(case, case.finish(server))


def test_by_default_only_the_owner_can_reach_the_server(case):
    case.start(*NEKBOOST, "serve")
    file = case.out / "connection"
    wait_until(file.exists, "the connection file")
    scheme, _, socket = file.read_text().split()[-1].partition("://")
    assert scheme == "ipc"
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    assert stat.S_IMODE((case.folder / socket).parent.stat().st_mode) == 0o700


def test_converges_over_tcp(case):
    assert_base_flow(case, case.run("--tcp", "127.0.0.1", ranks=2))


@needs_mpi4py
def test_two_shards_and_one_server_agree_to_round_off(case, workplaces):
    single = workplaces("single", case.host)
    single.run(*STRIDES, ranks=2)
    assert_base_flow(case, sharded(case, *STRIDES))
    assert case.summary["shards"] == 2
    ours, theirs = read_history(case.out)["residual"], read_history(single.out)["residual"]
    assert len(ours) == len(theirs)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-11)


@needs_mpi4py
def test_checkpoints_pass_between_shards_and_one_server(case, workplaces):
    single = workplaces("single", case.host)
    single.run(*STRIDES)
    case.run(*STRIDES, "--max-steps", 600)
    assert sharded(case, "--resume", "--max-steps", 900, ranks=3).returncode == 3
    assert_base_flow(case, case.run("--resume"))
    ours, theirs = read_history(case.out)["residual"], read_history(single.out)["residual"]
    np.testing.assert_allclose(ours[:1100], theirs[:1100], rtol=1e-6)


@needs_mpi4py
def test_all_shards_end_when_the_solver_is_killed(case):
    case.configure(step_ms=5)
    server = case.start(
        "mpirun", "-np", 2, *NEKBOOST, "serve", "--sharded", *STRIDES, "--checkpoint-steps", 20
    )
    solver = case.start_solver(2)
    case.wait_for_checkpoint()
    case.ranks(solver)[1].kill()
    assert case.finish(server).returncode == Status.SOLVER_LOST.value
    assert case.summary["status"] == "solver_lost"


@needs_mpi4py
def test_stokes_steps_pass_between_ranks_and_shards(case, workplaces):
    single = workplaces("single", case.host)
    single.run()
    assert case.run("--max-steps", 10, ranks=2).returncode == Status.MAX_STEPS.value
    assert sharded(case, "--resume", "--max-steps", 13, ranks=3).returncode == 3
    assert_base_flow(case, case.run("--resume"))
    assert case.summary["stokes_steps"] > 20
    ours, theirs = read_history(case.out)["residual"], read_history(single.out)["residual"]
    # Later, the 32-bit history on so few unknowns magnifies the order of the sums.
    np.testing.assert_allclose(ours[:17], theirs[:17], rtol=1e-3)


@pytest.mark.parametrize(("u", "v"), [(1.2, 2.6), (0.5, 1.0), (2.5, 4.0), (3.0, 0.5)])
def test_far_beyond_the_onset_it_converges_from_any_start(case, u, v):
    case.configure(b=3.0, u0=u, v0=v)
    assert case.run("--max-steps", 20000).returncode == 0
    found = read_field(case.folder / "BF_host0.f00001")[:2]
    np.testing.assert_allclose(found, steady_state(3.0), atol=1e-6)


def test_status_and_plot(workplaces, host):
    case = workplaces("[bold]$x^$ case", host)
    case.configure(step_ms=5)
    out = case.folder / "_[red]$\\frac$"
    running = case.start_run("--out", out, "--method", "none")
    wait_until((out / "history.csv").exists, "the history")
    assert case.nekboost("status", out).text.startswith("running")
    assert case.nekboost("plot", out).returncode == 0
    assert (out / "history.png").read_bytes().startswith(b"\x89PNG")
    case.descendants(running)
    running.kill()
    running.wait()
    assert case.nekboost("status", out).text.startswith("server_lost")
    assert "no summary.json" in case.nekboost("status").text
