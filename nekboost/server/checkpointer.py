"""Puts a job into checkpoints, and takes it up again from one."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.jobs.steady.job import Steady
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint
from nekboost.storage.checkpoint import Checkpoint, Snapshot

#: A history is void if one of these settings changes.
_SHAPE_THE_HISTORY = ("method", "stepping", "stride", "every", "step_length")


class Checkpointer:
    def __init__(
        self,
        job: Steady,
        layout: Layout,
        settings: Settings,
        shards: Shards,
        note: Callable[[str], None],
    ) -> None:
        self._job, self._strides, self.layout = job, job.scheme, layout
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
        self, parts: dict[str, Any], state: Vector, seconds: tuple[float, float], field: Path | None
    ) -> None:
        job = self._job
        history, arrays = _exported(job.history.kernel) if job.history.options else (None, {})
        values = {
            "settings": self._settings.to_json(),
            "parts": parts,
            "windows": {key: method.window for key, method in job.ladder.methods.items()},
            "history": history,
            "seconds": seconds,
            "warnings": self.warnings,
        }
        states = {"state": state, "anchor": self._strides.anchor, "best": job.best.state}
        for name in job.corrector.ARRAYS if not job.ladder.on_last_rung else ():
            states[f"corrector-{name}"] = getattr(job.corrector, name)
        arrays |= {name: array for name, array in states.items() if array is not None}
        snapshot = Snapshot(values, arrays)
        self.path = checkpoint.save(self._settings.out, snapshot, self.layout, self._shards, field)
        self.saved_step = parts["scheme"]["step"]

    def resume(self, stored: Checkpoint) -> None:
        job, layout, values = self._job, self.layout, stored.values
        job.restore(values["parts"])
        self.saved_step, self.path = self._strides.step, stored.path
        self.seconds, self.warnings = values["seconds"], values.get("warnings", [])
        self._note(f"resuming from {stored.path}")
        job.best.state = stored.state("best", layout)
        method = job.ladder.method
        for name in job.corrector.ARRAYS if not job.ladder.on_last_rung else ():
            setattr(job.corrector, name, stored.state(f"corrector-{name}", layout, method.blocks))
        other_problem = layout.description.changes_since(stored.description)
        other_method = self._other_method(values)
        if job.history.options:
            job.history.start(job.history.sizes, method.window, **job.history.options)
        if (history := values["history"]) and not (other_problem or other_method):
            job.history.kernel.import_state(
                history["scalars"],
                {
                    name: np.reshape(history["small"][name], s)
                    for name, s in history["shapes"].items()
                },
                lambda name, rows: stored.read_into(f"history-{name}", rows, layout, method.blocks),
                layout.size_of(method.blocks),
            )
        state, anchor = stored.state("state", layout), stored.state("anchor", layout)
        assert state is not None
        rates = self._strides.resume(state, anchor, job.tolerances.for_marching)
        if not other_problem and (other_problem := job.mismatch(rates)):
            self.warnings.append(
                f"at step {self.saved_step}, {other_problem}. The case has changed, or keeps state "
                "of its own, so this run may solve another problem than the one it continues."
            )
        self.is_same_problem = not other_problem
        if change := other_problem or other_method:
            self._note(f"{change}: keeping the state, and starting a new history")
            job.start_over(keep_best=not other_problem)

    def _other_method(self, values: dict[str, Any]) -> str:
        ladder = self._job.ladder
        for name in _SHAPE_THE_HISTORY:
            if values["settings"][name] != getattr(self._settings, name):
                return f"{self._settings.place(name)} has changed"
        if ladder.turn not in ladder.methods:
            return "the method that it was taking is now ruled out"
        return "the window is shorter" * (ladder.method.window < values["windows"][ladder.turn])


def _exported(kernel: BoostConv) -> tuple[dict[str, Any], dict[str, Vector]]:
    state = kernel.export_state()
    small = {name: array.tolist() for name, array in state.small.items()}
    shapes = {name: array.shape for name, array in state.small.items()}
    values = {"scalars": state.scalars, "small": small, "shapes": shapes}
    return values, {f"history-{name}": rows for name, rows in state.rows.items()}
