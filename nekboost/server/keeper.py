"""Puts a job into checkpoints, and takes it up again from one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nekboost.jobs.steady.job import Steady
from nekboost.maps.strides import Strides
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint
from nekboost.storage.checkpoint import Checkpoint, Snapshot

#: A history is void if one of these settings changes.
_SHAPE_THE_HISTORY = ("method", "stepping", "stride", "every", "step_length")


class Keeper:
    def __init__(
        self,
        job: Steady,
        strides: Strides,
        layout: Layout,
        settings: Settings,
        shards: Shards,
        note: Callable[[str], None],
    ) -> None:
        self._job, self._strides, self.layout = job, strides, layout
        self._settings, self._shards, self._note = settings, shards, note
        self.saved_step = -1
        #: Nothing says that the run that was resumed solved another problem.
        self.is_same_problem = False
        self.path: Path | None = None
        #: In the solver and in coupling, in the runs before this one.
        self.seconds = (0.0, 0.0)
        #: What must be said with the result, in this run and all that continue it.
        self.warnings: list[str] = []

    def save(
        self,
        progress: dict[str, Any],
        state: Vector,
        seconds: tuple[float, float],
        field: Path | None,
    ) -> None:
        job, corrector = self._job, self._job.corrector
        history, arrays = corrector.export_history() if corrector.started else (None, {})
        values = {
            "settings": self._settings.to_json(),
            "progress": progress,
            "window": corrector.window,
            "stokes_window": corrector.stokes_window,
            "history": history,
            "seconds": seconds,
            "warnings": self.warnings,
        }
        states = {"state": state, "anchor": self._strides.anchor, "best": job.best.state}
        if job.stokes_phase:
            states |= {f"stokes-{name}": getattr(job.search, name) for name in job.search.ARRAYS}
        arrays |= {name: array for name, array in states.items() if array is not None}
        snapshot = Snapshot(values, arrays)
        self.path = checkpoint.save(self._settings.out, snapshot, self.layout, self._shards, field)
        self.saved_step = progress["step"]

    def resume(self, stored: Checkpoint) -> None:
        job, layout, values = self._job, self.layout, stored.values
        job.restore(values["progress"])
        self.saved_step, self.path = self._strides.step, stored.path
        self.seconds, self.warnings = values["seconds"], values.get("warnings", [])
        self._note(f"resuming from {stored.path}")
        job.best.state = stored.state("best", layout)
        for name in job.search.ARRAYS if job.stokes_phase else ():
            setattr(job.search, name, stored.state(f"stokes-{name}", layout, layout.core))
        state, anchor = stored.state("state", layout), stored.state("anchor", layout)
        assert state is not None
        rates = self._strides.resume(state, anchor, job.accuracy.for_marching)
        other_problem = layout.description.changes_since(stored.description)
        if not other_problem and (other_problem := job.mismatch(rates)):
            self.warnings.append(
                f"at step {self.saved_step}, {other_problem}. The case has changed, or keeps state "
                "of its own, so this run may solve another problem than the one it continues."
            )
        self.is_same_problem = not other_problem
        if change := other_problem or self._other_method(values):
            self._note(f"{change}: keeping the state, and starting a new history")
            job.start_over(keep_best=not other_problem)
        elif values["history"]:
            job.corrector.import_history(
                values["history"],
                lambda name, rows: stored.read_into(name, rows, layout, job.corrector.blocks),
            )

    def _other_method(self, values: dict[str, Any]) -> str:
        corrector = self._job.corrector
        for name in _SHAPE_THE_HISTORY:
            if values["settings"][name] != getattr(self._settings, name):
                return f"{self._settings.place(name)} has changed"
        if corrector.stokes_share or values["progress"].get("stokes_phase"):
            if not self._job.stokes:
                return "Stokes steps are now ruled out"
            if corrector.stokes_window < values["stokes_window"]:
                return "the window is shorter"
        return "the window is shorter" if corrector.window < values["window"] else ""
