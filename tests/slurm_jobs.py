"""The job scripts of the manual, submitted to the private cluster."""

import re
import time
from pathlib import Path

from processes import Workplace, wait_until

SCRIPTS = Path(__file__).resolve().parents[1] / "docs" / "slurm"
_UNDER_WAY = ("PENDING", "CONFIGURING", "RUNNING", "COMPLETING", "REQUEUED", "SUSPENDED")


class Job:
    """`slurm` are options of sbatch, which win over the script's; `flags` go to nekboost."""

    def __init__(self, cluster, case, script, *flags, nodes=1, tasks=2, slurm=()):
        self._cluster, self.case = cluster, case
        size = f"--nodes={nodes}", f"--ntasks-per-node={tasks}"
        words = "sbatch", "--parsable", *size, *slurm, SCRIPTS / script, *flags
        self.id = cluster.run(*words, cwd=case.folder)

    def __getitem__(self, name):
        """A field of `scontrol show job`."""
        return re.search(rf"\b{name}=(\S*)", self._cluster.run("scontrol", "show", "job", self.id))[
            1
        ]

    @property
    def text(self):
        log = self.case.folder / f"slurm-{self.id}.out"
        lines = log.read_text(errors="replace").splitlines() if log.exists() else []
        return "\n".join(line for line in lines if not line.startswith("Step"))

    @property
    def nodes(self):
        """The first runs the script."""
        return self._cluster.run("scontrol", "show", "hostnames", self["NodeList"]).split()

    def wait_for(self, condition, what):
        def settled():
            time.sleep(0.3)
            return condition() or self["JobState"] not in _UNDER_WAY

        wait_until(settled, what)
        assert condition(), f"the job ended before {what}:\n{self.text}"

    def finish(self):
        self.wait_for(lambda: self["JobState"] not in _UNDER_WAY, "its end")
        self.returncode = int(self["ExitCode"].partition(":")[0])
        assert "Traceback" not in self.text, self.text
        return self

    def set_time_limit(self, minutes):
        self._cluster.run("scontrol", "update", f"JobId={self.id}", f"TimeLimit={minutes}")


def case_on(cluster, name, host):
    case = Workplace(cluster.shared / name, host)
    (case.folder / "nek5000").symlink_to(host)
    return case
