"""The paper's linear and Burgers experiments: each method, through a server of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.mocks.burgers import Burgers
from nekboost.mocks.driver import Problem, Vector, Watcher, run_alone
from nekboost.mocks.linear import mass_matrix_system
from nekboost.outcomes import RunEnded, Status
from nekboost.storage.records import read_history

#: What the paper calls each method, and its name in the settings.
METHODS = {"plain": "none", "classical": "classical", "robust": "robust"}
TOLERANCE = 1e-8
LINEAR_STEPS = 50
# Plain steps need nothing from the server, so they are reported in batches.
_PLAIN_BATCH = 500
_RESULTS = (Status.CONVERGED, Status.MAX_STEPS, Status.STALLED, Status.DIVERGED)


@dataclass(frozen=True)
class Run:
    problem: str
    method: str
    status: str
    rejected: int
    #: At every step from 0 on.
    residuals: Vector

    @property
    def steps(self) -> int:
        return len(self.residuals) - 1


def run_linear(scheme: str, method: str, folder: Path) -> Run:
    return _run(mass_matrix_system(scheme), scheme.title(), method, folder, max_steps=LINEAR_STEPS)


def run_burgers(burgers: Burgers, method: str, folder: Path) -> tuple[Run, Vector]:
    """Also returns u at every step, one step to a row."""
    states: list[Vector] = []
    flags: dict[str, Any] = {"stride": _PLAIN_BATCH} if method == "plain" else {}
    run = _run(burgers, "Burgers", method, folder, lambda u: states.append(u.copy()), **flags)
    return run, np.array(states)


def _run(
    problem: Problem,
    title: str,
    method: str,
    folder: Path,
    watch: Watcher | None = None,
    **flags: Any,
) -> Run:
    out = folder / f"{title.lower()}-{method}"
    flags |= {"method": METHODS[method], "tol": TOLERANCE, "out": out}
    outcome = run_alone(problem, flags, watch)
    status = Status(outcome.exit_code)
    if status not in _RESULTS:
        raise RunEnded(status, f"the demo ended early ({status.label}). Run it again.")
    residuals = read_history(out)["residual"]
    return Run(title, method, outcome.status, outcome.summary["rejected"], residuals)
