"""One run to a folder, also where locks hold on one node only, or not at all."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import pytest
from processes import PATIENCE

from nekboost.outcomes import RunEnded, Status
from nekboost.storage import folder, lease, records

#: A run on another node: its flock succeeds or fails without a word to ours.
ELSEWHERE = """
import errno, fcntl, pathlib, socket, sys
from nekboost.outcomes import RunEnded
from nekboost.storage import folder, lease

def flock(*_):
    if sys.argv[2] == "noflock":
        raise OSError(errno.ENOSYS, "Function not implemented")

fcntl.flock, lease.SECONDS_TO_EXPIRE = flock, float(sys.argv[4])
if sys.argv[3]:
    socket.gethostname = lambda: sys.argv[3]
print("ready", flush=True)
input()
try:
    with folder.claim(pathlib.Path(sys.argv[1]), True, "--out"):
        print("mine", flush=True)
        sys.stdin.read()
except RunEnded as end:
    print(end.status.label, flush=True)
"""


@pytest.fixture
def runs(tmp_path):
    """Starts runs that all claim the folder at the same moment."""
    with contextlib.ExitStack() as stack:

        def start(*hosts, mount="localflock", expiry=lease.SECONDS_TO_EXPIRE):
            pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
            started = []
            for host in hosts:
                command = [sys.executable, "-c", ELSEWHERE, tmp_path, mount, host, str(expiry)]
                started.append(stack.enter_context(subprocess.Popen(command, text=True, **pipes)))
                stack.callback(started[-1].kill)
            for process in started:
                assert process.stdout.readline() == "ready\n"
            for process in started:
                print(file=process.stdin, flush=True)
            for process in started:
                process.answer = process.stdout.readline().strip()
            return started

        yield start


def claim(out):
    return folder.claim(out, True, "--out")


def end(process):
    process.kill()
    process.wait()


@pytest.mark.parametrize("mount", ["localflock", "noflock"])
def test_a_run_on_another_node_keeps_its_folder(tmp_path, runs, mount):
    (first,) = runs("far", mount=mount)
    with pytest.raises(RunEnded, match=f"process {first.pid} on far") as refusal, claim(tmp_path):
        pass
    assert refusal.value.status is Status.FOLDER_BUSY
    first.communicate(timeout=PATIENCE)
    with claim(tmp_path):
        assert not (tmp_path / records.EVENTS).exists()
    assert [path.name for path in tmp_path.iterdir()] == ["nekboost.lock"]


@pytest.mark.parametrize("after_a_crash", [False, True])
def test_of_several_runs_at_once_exactly_one_gets_it(runs, after_a_crash):
    if after_a_crash:
        end(*runs("lost"))
    answers = [process.answer for process in runs(*"abcd", expiry=8)]
    assert sorted(answers) == ["folder_busy"] * 3 + ["mine"]


def test_a_run_that_died_on_this_node_is_not_waited_for(tmp_path, runs):
    end(*runs("", mount="noflock"))
    assert runs("", mount="noflock")[0].answer == "mine"
    assert not (tmp_path / records.EVENTS).exists()


def test_a_frozen_run_is_replaced_and_ends_when_it_wakes(tmp_path, runs, monkeypatch):
    (first,) = runs("far")
    first.send_signal(signal.SIGSTOP)
    monkeypatch.setattr(lease, "SECONDS_TO_EXPIRE", 0.5)
    with claim(tmp_path):
        assert f"from process {first.pid} on far" in (tmp_path / records.EVENTS).read_text()
        first.send_signal(signal.SIGCONT)
        assert first.wait(PATIENCE) == Status.FOLDER_BUSY.value
        assert "no longer holds" in first.stderr.read()
        assert runs("third")[0].answer == "folder_busy"


def test_status_tells_a_live_run_on_another_node_from_a_lost_one(tmp_path, runs):
    (run,) = runs("far")
    records.write_summary(tmp_path, {"status": "running", "exit_code": None})
    assert folder.current_summary(tmp_path)["status"] == "running"
    end(run)
    then = time.time() - 2 * lease.SECONDS_TO_EXPIRE
    os.utime(next(tmp_path.glob("*.lease.*")), (then, then))
    assert folder.current_summary(tmp_path)["status"] == "server_lost"


@pytest.mark.parametrize("content", [b"", b"\xff\x00", b"process"])
def test_a_lease_that_a_crash_cut_short_expires(tmp_path, monkeypatch, content):
    monkeypatch.setattr(lease, "SECONDS_TO_EXPIRE", 0.2)
    (tmp_path / "nekboost.lease.9").write_bytes(content)
    with claim(tmp_path):
        assert [path.name for path in tmp_path.glob("*.lease.*")] == ["nekboost.lease.10"]
