"""A run that first converges a base flow, or takes up a finished one, and then goes on from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.monitor import SAME_PROBLEM
from nekboost.jobs.steady.tolerances import tolerances
from nekboost.maps.spans import Spans
from nekboost.outcomes import RunEnded, Status
from nekboost.server.recorder import Recorder
from nekboost.server.session import Session
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import FIRST_RESIDUAL, Solver, Vector
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint, records
from nekboost.storage.checkpoint import Checkpoint

#: Some cases set their fields themselves in their first steps, so a base flow gets several trials.
_TRIALS = 6
#: The members of a summary that describe the base flow.
_OF_BASE_FLOW = (
    *("steps", "residual", "time", "best_residual", "warnings", "base_flow", "checkpoint"),
    *("tol", "relative_error"),
    *("stride", "window", "newton_steps", "stokes_steps", "columns", "rejected", "condition"),
    *("corrections", "dampings", "rollbacks", "solver_seconds", "coupling_seconds", "solver"),
)
#: Starts the solver again with these parameters. Raises NekboostError if it cannot.
Afresh = Callable[[Mapping[str, float]], AbstractContextManager[tuple[Solver, Layout]]]


class Analysis(ABC):
    #: Its folder within the run's, and its table in the run's.
    NAME: str
    TABLE: str
    COLUMNS: ClassVar[Sequence[str]]

    session: Session
    recorder: Recorder
    spans: Spans

    def __init__(self) -> None:
        self.stored: Checkpoint | None = None
        #: The base flow's part of the summary.
        self.base_figures: dict[str, Any] = {}
        self.begun = self._under_way = False
        #: Whether the solver can be started again, for `confirm`.
        self.can_restart = False

    def open(self, settings: Settings, shards: Shards, note: Callable[[str], None]) -> Settings:
        """Before anything is written. Returns the settings for the base flow."""
        out = settings.out
        taken = (out / self.TABLE).exists() or any((out / self.NAME).glob("*"))
        if shards.by_leader(lambda: taken) and not settings.resume:
            raise NekboostError(
                f"{out} holds an earlier run with {self.NAME}. "
                f"Continue it with --resume, or change {settings.place('out')}."
            )
        self.stored = checkpoint.newest(out / self.NAME, shards, note)
        if self.stored:
            self.base_figures = self.stored.values["figures"]
            settings = settings.inherit(self.stored.values["settings"])
        elif shards.by_leader((out / self.TABLE).exists):
            raise NekboostError(
                f"{out / self.TABLE} has no checkpoint to go on from. "
                f"Move it away, or change {settings.place('out')}."
            )
        elif shards.by_leader((out / records.SUMMARY).exists):
            earlier = shards.by_leader(lambda: records.read_summary(out))
            self.base_figures = {key: earlier[key] for key in _OF_BASE_FLOW if key in earlier}
        return replace(self._prepare(settings), resume=True, run_past_end=True)

    def attach(self, session: Session) -> None:
        self.session = session
        self.recorder = Recorder(
            session, session.settings.out / self.NAME, self.COLUMNS, self._contents, self._saved
        )

    def run(self, steady: Checkpoint | None) -> RunEnded:
        session = self.session
        if not session.layout.description.with_role("field"):
            raise NekboostError("this needs the solver's state. Pass state= to Client.update.")
        self._require_solver(steady)
        if self.stored:
            self.stored.require_fit(session.layout, session.job.monitor.norms.total_elements)
            self._require_same_parameters(self.stored)
        if end := self._find_base_flow(steady):
            return end
        self.spans = Spans(session.strides, session.layout.description, self.recorder)
        self._begin()
        self.recorder.open(self.stored)
        self.begun = self._under_way = True
        with np.errstate(over="ignore", invalid="ignore"):
            return self._go_on()

    def _find_base_flow(self, steady: Checkpoint | None) -> RunEnded | None:
        """Returns the end of the run if there is none to go on from."""
        if self.stored and not self._needs_base_flow():
            self._warm_up(self.stored)
        elif (end := self._converge(steady)).status is not Status.CONVERGED:
            return end
        return None

    def _converge(self, steady: Checkpoint | None) -> RunEnded:
        session = self.session
        session.known_base_flow = self.base_figures.get("base_flow")
        self.begun = True
        end = session.run(steady)
        self.base_figures = session.figures()
        session.clean_up()
        if self.stored:
            session.strides.step = max(session.strides.step, self.stored.step)
        return end

    def _require_same_parameters(self, stored: Checkpoint) -> None:
        if change := self.session.layout.description.changes_since(stored.description):
            raise self._other_problem(change)

    def _warm_up(self, stored: Checkpoint) -> None:
        """Takes up the stored base flow, and sees that it still is one."""
        session, monitor = self.session, self.session.job.monitor
        session.strides.restore(stored.values["parts"]["scheme"])
        session.strides.corrected = session.strides.settling = session.strides.flat = False
        session.checkpointer.seconds = stored.values["seconds"]
        session.note(f"resuming from {stored.path}")
        monitor.measure(base := self._stored_base(stored))
        was_relative = stored.values["settings"].get("relative") and monitor.goals
        tol = max(monitor.goals) if was_relative else self._stored_tol(stored)
        session.strides.resume(base, None, tolerances(tol, monitor))
        spans = Spans(session.strides, session.layout.description, NoLimit())
        step, count = session.strides.step, max(session.strides.check_steps, 1)
        for _ in range(_TRIALS):
            image = spans.run(base, count, tolerances(tol, monitor))
            session.strides.step = step
            rates = np.inf if image is None else spans.last_record[FIRST_RESIDUAL:]
            if (now := np.max(monitor.factors * rates)) <= SAME_PROBLEM * max(
                tol, monitor.rounding
            ):
                return
        raise self._other_problem(f"the stored base flow now has a residual of {now:.1e}")

    def _stored_tol(self, stored: Checkpoint) -> float:
        return float(self.base_figures.get("tol") or stored.values["settings"]["tol"])

    def _read(self, name: str, rows: Vector) -> None:
        """The job's `Read`, from the stored checkpoint."""
        assert self.stored
        layout = self.session.layout
        self.stored.read_into(name, rows, layout, layout.description.blocks)

    def _other_problem(self, sign: str) -> RunEnded:
        return RunEnded(
            Status.BAD_CHECKPOINT,
            f"the case is not the one of the {self.NAME} in {self.session.settings.out}: {sign}. "
            f"Restore the case, or change {self.session.settings.place('out')}.",
        )

    def _contents(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]] | None:
        if not self._has_begun():
            return None
        values, arrays = self._save(brief)
        return values | {"figures": self.base_figures}, arrays

    def salvage(self, brief: bool = False) -> None:
        if self._under_way:
            self.recorder.save(brief)
        else:
            self.session.salvage()

    def flush(self) -> None:
        self.session.flush()
        self.recorder.flush()

    def clean_up(self) -> None:
        self.session.clean_up()
        self.recorder.flush()

    def figures(self) -> dict[str, Any]:
        session = self.session
        if not self._under_way:
            return session.figures() if session.begun else {}
        solver, coupling = session.seconds()
        seconds = {"solver_seconds": solver, "coupling_seconds": coupling}
        return self.base_figures | seconds | {"steps": session.strides.step} | self._figures()

    def confirm(self, end: RunEnded, afresh: Afresh) -> RunEnded:
        """The job has finished, and its solver has ended."""
        return end

    def _needs_base_flow(self) -> bool:
        """Although one is stored."""
        return False

    def _has_begun(self) -> bool:
        """Whether there is anything to save."""
        return True

    @abstractmethod
    def _saved(self) -> None:
        """Writes the tables, which so never show more than a checkpoint holds."""

    @abstractmethod
    def _prepare(self, settings: Settings) -> Settings: ...
    @abstractmethod
    def _require_solver(self, steady: Checkpoint | None) -> None:
        """Refuses one that cannot do the job, before any time is spent."""

    @abstractmethod
    def _stored_base(self, stored: Checkpoint) -> Vector:
        """A steady state, with the solver's parameters set to fit it."""

    @abstractmethod
    def _begin(self) -> None:
        """Makes the job, on the base flow that the solver holds."""

    @abstractmethod
    def _go_on(self) -> RunEnded: ...
    @abstractmethod
    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]: ...
    @abstractmethod
    def _figures(self) -> dict[str, Any]: ...


class NoLimit:
    def allow(self) -> int:
        return 1000

    def count(self, steps: object) -> None:
        pass
