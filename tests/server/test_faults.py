"""Each fault ends with its cause and its own code, no process left, and a whole checkpoint."""

import resource
import signal
import sys
import time

import pytest
from host_checks import STRIDES
from processes import NEKBOOST, is_alive, wait_until

from nekboost.outcomes import Status
from nekboost.resources import shim
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint


def busy(case, *flags, **options):
    """A run on two ranks that has written a checkpoint and is far from done."""
    case.configure(step_ms=5)
    process = case.start_run(*STRIDES, "--checkpoint-steps", 40, *flags, ranks=2, **options)
    case.wait_for_checkpoint()
    process.family = case.descendants(process)
    return process


def assert_ends(case, process, status, cause):
    case.finish(process)
    assert (process.returncode, cause in process.text) == (status.value, True), process.text
    assert not any(map(is_alive, getattr(process, "family", ())))


def newest_step(case):
    notes = []
    stored = checkpoint.newest(case.out, Shards(), notes.append)
    assert notes == []
    return stored.step


def assert_resumes(case):
    assert newest_step(case) > 0
    case.configure()
    assert case.run("--resume").returncode == 0


def test_server_killed(case):
    process = busy(case)
    process.kill()
    wait_until(lambda: not any(map(is_alive, process.family)), "the solver to end")
    assert "the server is gone" in (case.out / "solver.log").read_text()
    assert_resumes(case)


def test_the_solver_has_its_own_code_for_a_lost_server(case):
    case.configure(step_ms=5)
    server = case.start(*NEKBOOST, "serve", *STRIDES, "--checkpoint-steps", 20)
    solver = case.start_solver(2)
    case.wait_for_checkpoint()
    server.kill()
    assert_ends(case, solver, Status.SERVER_LOST, "the server is gone")


def test_solver_killed(case):
    process = busy(case)
    case.ranks(process)[1].kill()
    assert_ends(case, process, Status.SOLVER_LOST, "solver.log")
    assert case.summary["status"] == "solver_lost"
    assert_resumes(case)


def test_one_rank_frozen(case):
    process = busy(case, "--timeout", "3s")
    case.ranks(process)[1].suspend()
    case.finish(process)
    # Which of the two notices first depends on where in its step the rank froze.
    assert process.returncode in (Status.SOLVER_LOST.value, Status.RANK_SILENT.value)
    assert "for 3 s" in process.text
    assert not any(map(is_alive, process.family))
    assert_resumes(case)


def test_a_slow_solver_is_not_a_dead_one(case):
    case.configure(step_ms=4000)
    process = case.run("--timeout", "1.5s", "--max-steps", 1, ranks=2)
    assert (process.returncode, case.summary["steps"]) == (Status.MAX_STEPS.value, 1)


@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT", "SIGUSR1"])
def test_a_signal_checkpoints_with_a_field_file(case, name):
    process = busy(case)
    process.send_signal(getattr(signal, name))
    assert_ends(case, process, Status.INTERRUPTED, name)
    assert newest_step(case) == case.summary["steps"]
    assert (case.checkpoints[-1] / "host0.f00001").exists()


def test_a_signal_to_every_process_still_saves_the_last_stride(case):
    case.configure(step_ms=5)
    process = case.start_run("--stride", 20, ranks=2)
    wait_until(lambda: case.out.joinpath("history.csv").exists(), "the history")
    wait_until(lambda: case.summary["steps"] > 50, "a few strides")
    ranks = case.ranks(process)
    ranks[0].suspend()
    process.terminate()
    for rank in ranks:
        rank.kill()
    assert_ends(case, process, Status.INTERRUPTED, "SIGTERM")
    assert case.summary["steps"] - newest_step(case) <= 20
    assert_resumes(case)


def test_a_solver_killed_amid_stokes_steps_loses_none_of_them(case):
    case.configure(step_ms=200)
    process = case.start_run()
    wait_until(lambda: case.out.joinpath("history.csv").exists(), "the history")
    wait_until(lambda: case.summary.get("stokes_steps"), "a Stokes step")
    case.ranks(process)[0].kill()
    assert_ends(case, process, Status.SOLVER_LOST, "solver.log")
    assert newest_step(case) == case.summary["steps"] > 5
    assert_resumes(case)


def test_the_wall_time_budget_checkpoints(case):
    case.configure(step_ms=20)
    assert_ends(case, case.start_run(*STRIDES, "--wall-time", "4s"), Status.WALL_TIME, "--resume")
    assert_resumes(case)


def test_the_solver_may_start_first_even_with_a_stale_file(case):
    dead = case.start(*NEKBOOST, "serve")
    wait_until((case.out / "connection").exists, "the connection file")
    dead.kill()
    solver = case.start_solver(2)
    time.sleep(1)
    assert case.nekboost("serve").returncode == 0
    assert case.finish(solver).returncode == 0
    assert not (case.out / "connection").exists()


def test_a_stale_connection_file(case):
    dead = case.start(*NEKBOOST, "serve")
    wait_until((case.out / "connection").exists, "the connection file")
    dead.kill()
    dead.wait()
    assert_ends(case, case.start_solver(2, NEKBOOST_WAIT="0"), Status.STALE_CONNECTION, "stale")


def test_a_solver_whose_server_never_comes(case):
    solver = case.start_solver(2, NEKBOOST_WAIT="0.5")
    assert_ends(case, solver, Status.NO_SERVER, "cannot read the connection file")


def test_a_server_whose_solver_never_comes(place):
    server = place.start(*NEKBOOST, "serve", "--wait", "0.5s")
    assert_ends(place, server, Status.NO_SOLVER, "NEKBOOST_CONNECTION")


def test_a_binary_without_the_shim_is_not_left_to_run_for_days(case):
    case.configure(calls_shim=False, step_ms=20)
    assert_ends(case, case.start_run(), Status.NO_SOLVER, "nekboost init")
    case.configure()
    assert case.run().returncode == 0


def test_a_command_that_does_not_exist(place):
    process = place.start(*NEKBOOST, "run", "--", "./nek 5000")
    assert_ends(place, process, Status.BAD_INPUT, "cannot start './nek 5000'")


def test_a_skipped_call_is_named(case):
    case.configure(skip_call=30)
    assert_ends(case, case.start_run(), Status.SOLVER_LOST, "Call nekboost_step at every step")


def test_a_full_disk(case):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, resource.RLIM_INFINITY))

    case.configure(elements=64, length=8.0)
    flags = ["--stride", 20, "--checkpoint-steps", 100]
    server = case.start(*NEKBOOST, "serve", *flags, preexec_fn=limit_files)
    solver = case.start_solver(2)
    assert_ends(case, server, Status.WRITE_FAILED, "Free some space")
    assert_ends(case, solver, Status.WRITE_FAILED, "Free some space")
    assert newest_step(case) >= 100
    assert not any(case.out.glob("checkpoints/partial*"))


def test_a_field_file_cut_short_is_no_base_flow(case):
    case.configure(disk_is_full=True)
    assert_ends(case, case.start_run(), Status.WRITE_FAILED, "no whole field file")
    assert case.summary["base_flow"] is None
    assert list(case.folder.glob("[B_]*")) == []


def test_one_nan_is_survived(case):
    case.configure(nan_once=333)
    process = case.run("--stride", 50, ranks=2)
    assert (process.returncode, "not finite" in process.text) == (0, True)


def test_nan_for_good(case):
    case.configure(nan_from=333)
    process = case.start_run("--stride", 50, "--checkpoint-steps", 100, ranks=2)
    assert_ends(case, process, Status.DIVERGED, "not finite")
    assert case.summary["best_field"].endswith("UNCONVERGED_host0.f00001")
    assert_resumes(case)


def test_two_runs_in_one_folder(case):
    first = busy(case, "--method", "none")
    assert_ends(case, case.start_run("--resume"), Status.FOLDER_BUSY, f"process {first.pid}")
    assert_ends(case, case.start_solver(), Status.FOLDER_BUSY, "already has a solver")
    first.terminate()
    assert_ends(case, first, Status.INTERRUPTED, "SIGTERM")


def test_an_old_shim(workplaces, build_host):
    old = shim().replace(b"nb_protocol = 1", b"nb_protocol = 0")
    case = workplaces(host=build_host(text=old))
    process = case.start_run(ranks=2)
    wait_until(lambda: case.out.joinpath("solver.log").exists(), "the solver")
    process.family = case.descendants(process)
    assert_ends(case, process, Status.INCOMPATIBLE_SHIM, "nekboost init")


def test_a_long_path_with_spaces(workplaces, host):
    case = workplaces("a folder with spaces, 'quotes' and é/" + "x" * 200, host)
    process = case.run(
        ranks=2, env={"TMPDIR": str(case.folder), "OMPI_MCA_orte_tmpdir_base": "/tmp"}
    )
    assert process.returncode == 0, process.text
    assert (case.folder / "BF_host0.f00001").exists()


@pytest.mark.parametrize("name", ["summary.json", "history.csv", "connection"])
def test_a_foreign_file_in_the_output_folder_is_left_alone(place, name):
    (place.folder / name).write_text("mine")
    process = place.start(*NEKBOOST, "serve", "--out", ".", "--resume")
    assert_ends(place, process, Status.BAD_INPUT, name)
    assert (place.folder / name).read_text() == "mine"


@pytest.mark.parametrize("where", ["Monitor.follow", "Session.figures", "Ranks.dismiss"])
def test_a_fault_of_our_own_leaves_a_status_and_no_traceback(case, where):
    program = (
        "from nekboost.cli import main; from nekboost.jobs.monitor import Monitor; "
        "from nekboost.server.session import Session; from nekboost.wire.ranks import Ranks; "
        f"{where} = lambda *_: 1 / 0; main()"
    )
    process = case.finish(case.start(sys.executable, "-c", program, "run", "--", *case.solver()))
    assert "a fault in nekboost itself" in process.text
    assert case.summary["exit_code"] == process.returncode
    assert "ZeroDivisionError" in (case.out / "events.log").read_text()


def test_serve_names_an_export_that_would_keep_the_solver_uncoupled(place):
    server = place.nekboost("serve", "--wait", "0.2s", env={"SLURM_EXPORT_ENV": "NONE"})
    assert server.text.count("srun drops NEKBOOST_CONNECTION") == 2
    assert "srun --export=ALL" in place.summary["message"]
