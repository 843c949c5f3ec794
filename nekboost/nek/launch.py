"""Launches the solver beside the server, and sees to it that none of its processes is left."""

import contextlib
import os
import re
import shlex
import subprocess
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import psutil

from nekboost.errors import NekboostError
from nekboost.nek.case_copy import copy_case
from nekboost.outcomes import RunEnded, Status
from nekboost.server.server import Supervisor
from nekboost.wire import connection

LOG = "solver.log"
#: Nek5000 may still write a field of its own after it is told to stop.
_SECONDS_TO_FINISH = 300.0
_SECONDS_TO_FAIL = 3.0
#: The last words of a rank may still be in the socket when its process is gone.
_SECONDS_AFTER_EXIT = 1.0
_TAIL_BYTES = 16384
_TAIL_LINES = 12
_TIME_STEP = re.compile(r"^Step +(\d+), t=", re.MULTILINE)
_SHIM_ERROR = re.compile(r"nekboost: error: (.*)")
_UNSET = b"nekboost: no server configured"
_REBUILD = "Run `nekboost init` in the case folder, and rebuild the solver."


class Launch(Supervisor):
    CAN_RESTART = True

    def __init__(self, command: Sequence[str], out: Path, folder: Path | None = None) -> None:
        self._command, self._log, self._folder = command, out / LOG, folder
        self._process: subprocess.Popen[bytes] | None = None
        self._family: set[psutil.Process] = set()
        self._log_start = self._searched = 0
        self._next_look = 0.0
        self._exited_at: float | None = None

    def start(self, connection_file: Path) -> None:
        # Unbuffered, the log is whole when the solver dies.
        unbuffered = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
        environment = connection.solver_environment(connection_file, unbuffered)
        with self._log.open("ab") as log:
            self._log_start = self._searched = log.tell()
            try:
                # In a session of its own, Ctrl-C reaches the server alone, which checkpoints first.
                self._process = subprocess.Popen(
                    self._command,
                    stdin=subprocess.DEVNULL,
                    stdout=log,
                    stderr=subprocess.STDOUT,
                    cwd=self._folder,
                    env=environment,
                    start_new_session=True,
                )
            except OSError as error:
                raise NekboostError(
                    f"cannot start {shlex.quote(self._command[0])}: {error.strerror}. Give the "
                    "solver's command after --, as in: nekboost run -- mpirun -np 4 ./nek5000"
                ) from None

    def check(self, connected: bool) -> None:
        now = time.monotonic()
        if self._process is None or now < self._next_look:
            return
        self._next_look = now + 0.5
        if self._process.poll() is not None:
            self._exited_at = self._exited_at or now
            if now - self._exited_at >= _SECONDS_AFTER_EXIT:
                if not connected:
                    self._require_variable()
                raise self._ended_early(connected, self._process.returncode)
        elif not connected:
            self._remember_family()
            stepping = any(int(step) > 2 for step in _TIME_STEP.findall(self._tail()))
            self._require_variable()
            if stepping:
                raise RunEnded(
                    Status.NO_SOLVER, f"the solver is stepping, but has not connected. {_REBUILD}"
                )

    def _require_variable(self) -> None:
        """The shim says once that it has no server, and the solver's output soon buries that."""
        with contextlib.suppress(OSError), self._log.open("rb") as log:
            log.seek(max(self._log_start, self._searched - len(_UNSET)))
            found = any(_UNSET in line for line in log)
            self._searched = log.tell()
            if found:
                raise RunEnded(
                    Status.NO_SOLVER,
                    f"the solver did not get {connection.VARIABLE}, and ran uncoupled: its "
                    "launcher drops the environment. Pass the variable on, as with "
                    f"srun --export=ALL or mpirun -x {connection.VARIABLE}.",
                )

    def _ended_early(self, connected: bool, code: int) -> RunEnded:
        how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
        if connected:
            return RunEnded(Status.SOLVER_LOST, f"the solver {how}. Mend that, then use --resume.")
        remedy = _REBUILD if code == 0 else "Check that the command works without nekboost."
        if complaints := _SHIM_ERROR.findall(self._tail()):
            remedy = f"It says: {complaints[-1]}"
        return RunEnded(Status.NO_SOLVER, f"the solver {how} before it connected. {remedy}")

    def finish(self, end: RunEnded) -> RunEnded:
        if self._process is None:
            return end
        self._remember_family()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_SECONDS_TO_FINISH if end.status.orderly else _SECONDS_TO_FAIL)
        self.stop()
        if end.status not in (Status.SOLVER_LOST, Status.NO_SOLVER):
            return end
        lines = [line.rstrip() for line in self._tail().splitlines() if line.strip()]
        if not lines:
            return end
        quoted = "".join(f"\n  | {line}" for line in lines[-_TAIL_LINES:])
        return RunEnded(end.status, f"{end}\nThe end of {self._log}:{quoted}")

    @contextlib.contextmanager
    def afresh(self, changes: Mapping[str, float]) -> Iterator["Launch"]:
        out = self._log.parent
        # The output folder is the one place that every node is known to see.
        with tempfile.TemporaryDirectory(
            prefix="fresh-", dir=out, ignore_cleanup_errors=True
        ) as name:
            copy_case(Path(), Path(name), changes)
            words = [
                str(Path(word).absolute()) if os.sep in word and _is_file(word) else word
                for word in self._command
            ]
            launch = Launch(words, out, Path(name))
            try:
                yield launch
            finally:
                launch.finish(RunEnded(Status.BAD_INPUT, ""))

    def stop(self) -> None:
        """Ends whatever is left of the solver. Launchers put ranks in groups of their own."""
        self._remember_family()
        for end in (psutil.Process.terminate, psutil.Process.kill):
            for member in self._family:
                with contextlib.suppress(psutil.Error):
                    end(member)
            deadline = time.monotonic() + _SECONDS_TO_FAIL
            while any(map(_alive, self._family)) and time.monotonic() < deadline:
                time.sleep(0.05)
        if self._process:
            self._process.poll()

    def _remember_family(self) -> None:
        """Orphans keep their session, and those that leave it were seen as children before."""
        if self._process is None:
            return
        if self._process.returncode is None:
            with contextlib.suppress(psutil.Error):
                leader = psutil.Process(self._process.pid)
                self._family |= {leader, *leader.children(recursive=True)}
        for pid in psutil.pids():
            with contextlib.suppress(OSError, psutil.Error):
                if pid and os.getsid(pid) == self._process.pid:
                    self._family.add(psutil.Process(pid))

    def _tail(self) -> str:
        try:
            with self._log.open("rb") as log:
                log.seek(max(self._log_start, self._log.stat().st_size - _TAIL_BYTES))
                text = log.read().decode(errors="replace")
        except OSError:
            return ""
        return "".join(c for c in text if c.isprintable() or c == "\n")


def _is_file(word: str) -> bool:
    """A word of a command may be a whole script, which is too long for a path."""
    with contextlib.suppress(OSError):
        return Path(word).is_file()
    return False


def _alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
