"""The manual's job scripts under real Slurm, with the Fortran host as the solver."""

import re

import numpy as np
import pytest
from host_checks import STRIDES, assert_base_flow, needs_mpi4py, needs_mumps, read_field
from processes import Workplace
from slurm_jobs import Job

from nekboost.outcomes import Status
from nekboost.storage.records import read_history

pytestmark = needs_mpi4py
INTERVAL = 100
CHECKPOINTS = (*STRIDES, "--checkpoint-steps", INTERVAL)
#: Slow enough that no run converges before its fault comes.
SLOW = {"step_ms": 50}


def long(*values):
    return pytest.param(*values, marks=pytest.mark.long)


def one_server(cluster, case, *flags, **options):
    return Job(cluster, case, "one-server.sh", "run", *flags, **options)


def over_tcp(cluster, case, *flags, **options):
    return one_server(cluster, case, "--tcp", "auto", *flags, nodes=2, tasks=1, **options)


def shards(cluster, case, *flags, command="serve", nodes=2, tasks=1, **options):
    return Job(cluster, case, "shards.sh", command, *flags, nodes=nodes, tasks=tasks, **options)


@pytest.fixture(scope="module")
def one_process(host, tmp_path_factory):
    case = Workplace(tmp_path_factory.mktemp("one-process"), host)
    assert_base_flow(case, case.run(*STRIDES))
    return case


def assert_same_result(job, one_process):
    case = job.finish().case
    assert_base_flow(case, job)
    ours, theirs = (read_history(run.out)["residual"] for run in (case, one_process))
    np.testing.assert_allclose(ours[:1000], theirs[:1000], rtol=1e-6)
    fields = (read_field(run.folder / "BF_host0.f00001")[:2] for run in (case, one_process))
    np.testing.assert_allclose(*fields, atol=1e-7)


def steps_taken(job):
    """By the first attempt's solver, which prints each one whether or not a server records it."""
    logs = [job.case.folder / f"slurm-{job.id}.out", job.case.out / "solver.log"]
    text = "".join(log.read_text() for log in logs if log.exists())
    first_attempt = text.partition("nekboost: coupled by")[2].partition("nekboost: coupled by")[0]
    return max(map(int, re.findall(r"Step +(\d+),", first_attempt)), default=0)


def under_way(*jobs):
    """Well past a checkpoint. The solver that a later attempt starts will be quick."""
    for job in jobs:
        job.wait_for(lambda job=job: steps_taken(job) > 1.5 * INTERVAL, "its first steps")
        job.case.configure()
    return jobs


def events(job):
    return (job.case.out / "events.log").read_text()


def assert_lost_at_most_an_interval(job):
    resumed = int(re.search(r"step (\d+): resuming from", events(job))[1])
    assert resumed >= steps_taken(job) - INTERVAL


def test_nodes_have_their_own_names_and_folders_and_no_way_out(cluster):
    look = "touch /tmp/on-$(hostname); sleep 1; echo /tmp/on-* $(ip route | cut -d' ' -f1)"
    seen = cluster.run("srun", "--nodes=3", "sh", "-c", look).splitlines()
    assert sorted(seen) == [f"/tmp/on-node{k} 10.77.0.0/24" for k in (1, 2, 3)]


@pytest.mark.parametrize("export", [long("ALL"), "NONE"])
def test_one_server_gives_the_one_process_result(cluster, new_case, one_process, export):
    job = one_server(cluster, new_case(), *STRIDES, slurm=[f"--export={export}"])
    assert_same_result(job, one_process)


@pytest.mark.parametrize(("export", "nodes", "tasks"), [long("ALL", 3, 2), ("NONE", 2, 1)])
def test_shards_give_the_one_process_result(cluster, new_case, one_process, export, nodes, tasks):
    slurm = [f"--export={export}"]
    job = shards(cluster, new_case(), *STRIDES, nodes=nodes, tasks=tasks, slurm=slurm)
    assert_same_result(job, one_process)
    assert (job.case.summary["shards"], job.case.summary["solver"]["ranks"]) == (
        nodes,
        nodes * tasks,
    )


def test_eig_on_shards_gives_the_one_process_modes(cluster, new_case, workplaces, host):
    single = workplaces(host=host)
    assert single.nekboost("eig", "--", *single.solver()).returncode == 0
    job = shards(cluster, new_case(), command="eig").finish()
    assert (job.returncode, job.case.summary["shards"]) == (0, 2), job.text
    ours, theirs = (
        np.genfromtxt(case.out / "eigenvalues.csv", delimiter=",", names=True)
        for case in (job.case, single)
    )
    assert ours["converged"] == 1 and ours["growth_rate"] > 0
    for name in ("growth_rate", "angular_frequency"):
        assert ours[name] == pytest.approx(theirs[name], abs=1e-4)


@needs_mumps
def test_mumps_on_three_nodes_gives_the_one_process_flow_and_modes(
    cluster, new_case, workplaces, host
):
    single, case = workplaces(host=host), new_case(feature="elements")
    single.configure(feature="elements")
    assert single.run("--count", 2, command="eig").returncode == 0
    # It stops amid Newton steps, and goes on with other nodes.
    assert shards(cluster, case, "--max-steps", 8).finish().returncode == Status.MAX_STEPS.value
    job = shards(cluster, case, "--count", 2, "--max-steps", 999, command="eig", nodes=3).finish()
    assert (job.returncode, case.summary["shards"]) == (0, 3), job.text
    assert case.summary["newton_steps"] > 3 and not case.summary["stokes_steps"]
    assert "on the Jacobian" in events(job) and "by time steps" not in events(job)
    fields = (read_field(run.folder / "BF_host0.f00001")[:2] for run in (case, single))
    np.testing.assert_allclose(*fields, atol=1e-9)
    for ours, theirs in zip(case.summary["modes"], single.summary["modes"], strict=True):
        for name in ("growth_rate", "angular_frequency"):
            assert ours[name] == pytest.approx(theirs[name], abs=1e-7)


def test_a_released_binary_couples_under_export_none(cluster, new_case, released_host):
    job = one_server(cluster, new_case(released_host), slurm=["--export=NONE"]).finish()
    assert_base_flow(job.case, job)


@pytest.mark.long
def test_tcp_auto_where_the_hosts_name_is_a_loopback_address(cluster, new_case, one_process):
    assert cluster.run("getent", "ahostsv4", "node1", host="node1").startswith("127.")
    assert_same_result(over_tcp(cluster, new_case(), *STRIDES), one_process)


def test_the_time_limit_checkpoints_and_requeues(cluster, new_case, one_process):
    jobs = under_way(*(way(cluster, new_case(**SLOW), *STRIDES) for way in (one_server, shards)))
    for job in jobs:
        # Within the 600 s at which the scripts ask for their warning.
        job.set_time_limit(10)
    waiting = set(jobs)
    while waiting:
        next(iter(waiting)).wait_for(
            lambda: any(j["Restarts"] != "0" for j in waiting), "a requeue"
        )
        for job in [job for job in waiting if job["Restarts"] != "0"]:
            job.set_time_limit(60)
            waiting.remove(job)
    for job in jobs:
        assert_same_result(job, one_process)
        assert (job["Restarts"], "stopped by SIGUSR1" in events(job)) == ("1", True)
        assert not (job.case.out / "history.abandoned.csv").exists()


def test_a_cancelled_job_stays_cancelled_and_the_next_goes_on(cluster, new_case, one_process):
    ways = one_server, shards
    jobs = under_way(*(way(cluster, new_case(**SLOW), *CHECKPOINTS) for way in ways))
    cluster.run("scancel", *(job.id for job in jobs))
    for way, job in zip(ways, jobs, strict=True):
        assert (job.finish()["JobState"], job["Restarts"]) == ("CANCELLED", "0")
        assert_same_result(way(cluster, job.case, *CHECKPOINTS), one_process)
        assert_lost_at_most_an_interval(job)


@pytest.mark.parametrize("which", [0, long(1)], ids=["first", "second"])
def test_a_node_is_lost(cluster, new_case, one_process, which):
    # Both jobs start on the same two nodes, and the third is the spare.
    cluster.run("scontrol", "update", "NodeName=node3", "State=DRAIN", "Reason=spare")
    # The one server notices before Slurm does.
    ways = (shards, "120s"), (over_tcp, "10s")
    jobs = under_way(
        *(way(cluster, new_case(**SLOW), *CHECKPOINTS, "--timeout", t) for way, t in ways)
    )
    cluster.run("scontrol", "update", "NodeName=node3", "State=RESUME")
    cluster.cut_power(jobs[0].nodes[which])
    for job in jobs:
        assert_same_result(job, one_process)
        assert job["Restarts"] == "1"
        assert_lost_at_most_an_interval(job)


def test_a_second_job_cannot_claim_the_folder_where_locks_are_local(cluster, new_case):
    if not cluster.local_locks:
        pytest.skip("locks that hold on one node only need bindfs and /dev/fuse")
    case = new_case(**SLOW)
    (first,) = under_way(one_server(cluster, case, *CHECKPOINTS, slurm=["--nodelist=node1"]))
    lock = "flock", "--nonblock", case.out / "nekboost.lock", "echo", "free"
    assert [cluster.run(*lock, host=node, check=False) for node in ("node1", "node2")] == [
        "",
        "free",
    ]
    assert cluster.run("nekboost", "status", case.out).startswith("running")
    second = one_server(cluster, case, slurm=["--nodelist=node2"]).finish()
    assert (second.returncode, "on node1" in second.text) == (Status.FOLDER_BUSY.value, True)
    assert first["JobState"] == "RUNNING"


@pytest.mark.long
def test_a_solver_that_cannot_start_ends_the_job(cluster, new_case):
    case = new_case()
    (case.folder / "nek5000").unlink()
    job = shards(cluster, case).finish()
    assert (job["JobState"], job["Restarts"]) == ("FAILED", "0")
    assert "nek5000: No such file" in job.text
