"""Runs the real command line, and the Fortran host, as separate processes."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path

import psutil

NEKBOOST = [sys.executable, "-m", "nekboost"]
#: A guard against hangs, far above what any of these runs takes.
PATIENCE = 300

ENVIRONMENT = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_oob_tcp_if_include": "127.0.0.0/8",
}


def wait_until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)
    return result


def is_alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


class Workplace:
    """A case folder, and the processes started in it."""

    def __init__(self, folder, host=None):
        self.folder, self.host = Path(folder), host
        self.folder.mkdir(parents=True, exist_ok=True)
        self.out = self.folder / "nekboost.out"
        self._started = []
        self._seen = set()

    def configure(self, **values):
        def literal(value):
            return {True: ".true.", False: ".false."}[value] if type(value) is bool else repr(value)

        lines = [f"{name}={literal(value)}" for name, value in values.items()]
        (self.folder / "host.nml").write_text("\n".join(["&host", *lines, "/", ""]))

    def solver(self, ranks=1):
        return ["mpirun", "-np", str(ranks), str(self.host)]

    def start(self, *command, **options):
        environment = {k: v for k, v in os.environ.items() if k != "NEKBOOST_CONNECTION"}
        log = self.folder / f"process-{len(self._started)}.txt"
        with log.open("w") as file:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env=environment | ENVIRONMENT | options.pop("env", {}),
                stdin=subprocess.DEVNULL,
                stdout=file,
                stderr=subprocess.STDOUT,
                **options,
            )
        process.log = log
        self._started.append(process)
        return process

    def start_solver(self, ranks=1, **env):
        env = {"NEKBOOST_CONNECTION": str(self.out / "connection"), **env}
        return self.start(*self.solver(ranks), env=env)

    def start_run(self, *flags, ranks=1, command="run", **options):
        return self.start(*NEKBOOST, command, *flags, "--", *self.solver(ranks), **options)

    def finish(self, process):
        process.wait(PATIENCE)
        process.text = process.log.read_text(errors="replace")
        assert "Traceback" not in process.text, process.text
        return process

    def nekboost(self, *arguments, **options):
        return self.finish(self.start(*NEKBOOST, *arguments, **options))

    def run(self, *flags, ranks=1, **options):
        return self.finish(self.start_run(*flags, ranks=ranks, **options))

    @property
    def summary(self):
        return json.loads((self.out / "summary.json").read_text())

    @property
    def checkpoints(self):
        return sorted(path.parent for path in self.out.glob("checkpoints/[0-9]*/manifest.json"))

    def wait_for_checkpoint(self):
        wait_until(lambda: self.checkpoints, "a checkpoint")

    def descendants(self, process):
        family = psutil.Process(process.pid).children(recursive=True)
        self._seen.update(family)
        return family

    def ranks(self, process):
        return [member for member in self.descendants(process) if member.name() == self.host.name]

    def clean_up(self):
        for process in self._started:
            if process.poll() is None:
                self.descendants(process)
                process.kill()
                process.wait()
        for member in filter(is_alive, self._seen):
            member.kill()
