"""A connected solver's run: its controller, tied to the history, checkpoints and field files."""

import socket
from collections.abc import Callable
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.coupling import checkpoint, leap, memory, records, tuning
from nekboost.coupling.checkpoint import Checkpoint, Snapshot
from nekboost.coupling.controller import Controller
from nekboost.coupling.corrector import Corrector
from nekboost.coupling.driver import Driver
from nekboost.coupling.field_files import FieldFiles
from nekboost.coupling.layout import Layout
from nekboost.coupling.messages import FIRST_RESIDUAL, Hello, Order, Solver, Vector
from nekboost.coupling.outcomes import RunEnded, Status
from nekboost.coupling.pacing import Pacer
from nekboost.coupling.progress import Progress
from nekboost.coupling.quantities import format_size
from nekboost.coupling.scales import Scales
from nekboost.coupling.settings import Settings, flag
from nekboost.coupling.shards import Shards
from nekboost.errors import NekboostError

#: A history is void if one of these settings changes.
_SHAPE_THE_HISTORY = ("method", "stride", "every", "step_length", "long_steps")


class Session:
    def __init__(
        self,
        solver: Solver,
        hello: Hello,
        layout: Layout,
        settings: Settings,
        shards: Shards,
        pacer: Pacer,
        note: Callable[[str], None],
        on_steps: Callable[[], None] = lambda: None,
    ) -> None:
        self._hello, self._layout, self._settings = hello, layout, settings
        self._shards, self._pacer, self._note, self._on_steps = shards, pacer, note, on_steps
        description = layout.description
        self._scales = Scales(layout, shards, settings.tol)
        self._corrector = Corrector(layout, settings, shards)
        self._driver = Driver(solver)
        self.controller = Controller(
            self._driver, description, settings, self._corrector, self._scales, pacer, self
        )
        self._timed = description.history_steps > 0
        self._per_field = len(description.field_names) > 1
        columns = ["step", "residual", "corrected", *(["time", "dt", "cfl"] if self._timed else [])]
        columns += [f"rate_{name}" for name in description.field_names if self._per_field]
        self._history = records.History(settings.out, columns)
        prefix = shards.by_leader(lambda: FieldFiles.unused_prefix(hello.directory))
        self._fields = FieldFiles(hello.directory, hello.case, prefix)
        self._restorable = bool(description.with_role("field"))
        self.begun = False
        self._saved_step = -1
        self._seconds_before = (0.0, 0.0)
        self._files: dict[str, Path | None] = dict.fromkeys(
            ("base_flow", "best_field", "checkpoint")
        )

    def note(self, text: str) -> None:
        self._note(f"step {self.controller.progress.step}: {text}")

    def add_steps(self, progress: Progress, table: Vector, residuals: Vector) -> None:
        if self._shards.leads:
            after_jump = progress.corrected and progress.offset == 0
            self._history.add(
                [
                    progress.step + 1 + k,
                    residual,
                    int(after_jump and k == 0),
                    *(row[:FIRST_RESIDUAL] if self._timed else ()),
                    *(row[FIRST_RESIDUAL:] if self._per_field else ()),
                ]
                for k, (row, residual) in enumerate(
                    zip(table.tolist(), residuals.tolist(), strict=True)
                )
            )
        self._on_steps()

    def flush(self) -> None:
        self._history.flush()

    def run(self, stored: Checkpoint | None) -> RunEnded:
        if self._settings.resume and not self._restorable:
            raise NekboostError("--resume needs the solver's state. Pass state= to Client.update.")
        if stored:
            stored.require_fit(self._layout, self._scales.total_elements)
        self._choose_window(stored)
        step = stored.values["progress"]["step"] if stored else None
        self._shards.by_leader(lambda: records.rewind_history(self._settings.out, step))
        if stored:
            self._resume(stored)
        else:
            self.controller.start()
        self.begun = True
        end = self.controller.run()
        if end.status is Status.CONVERGED:
            self._files["base_flow"] = self._write_field("BF_")
        if end.status is not Status.DIVERGED:
            self.save_checkpoint()
        if end.status is not Status.CONVERGED:
            self._write_best_field(end)
        return end

    def _choose_window(self, stored: Checkpoint | None) -> None:
        settings, corrector, shards = self._settings, self._corrector, self._shards
        usual = tuning.SHORT_WINDOW if corrector.short else tuning.LONG_WINDOW
        same_stride = stored and stored.values["settings"]["stride"] == settings.stride
        wanted = settings.window or (stored.values["window"] if stored and same_stride else usual)
        node = shards.gather(socket.gethostname())
        budget = settings.memory or memory.available() // node.count(node[shards.index])
        own = memory.longest_window(wanted, corrector.bytes_needed, budget)
        fitting, need, budget = min(shards.gather((own, corrector.bytes_needed(wanted), budget)))
        memory.require_window(wanted, fitting, settings.window is not None, need, budget)
        corrector.window = fitting
        unknowns = int(shards.sum([self._layout.size])[0])
        need = max(shards.gather(corrector.bytes_needed(fitting)))
        self._note(
            f"{self._hello.case}: {self._hello.ranks} rank(s), {unknowns} values of state; "
            f"window {fitting}{f' (no memory for {wanted})' if fitting < wanted else ''} needs "
            f"{format_size(need)} of {format_size(budget)}"
            + (f" in each of {shards.count} shards" if shards.count > 1 else "")
        )

    def _resume(self, stored: Checkpoint) -> None:
        controller, corrector, layout = self.controller, self._corrector, self._layout

        def read(name: str) -> Vector:
            state = np.empty(layout.size)
            stored.read_into(name, state, layout, layout.description.blocks)
            return state

        known = {entry.name for entry in fields(Progress)}
        values = stored.values
        progress = Progress(**{k: v for k, v in values["progress"].items() if k in known})
        controller.progress = progress
        self._saved_step, self._files["checkpoint"] = progress.step, stored.path
        self._seconds_before = values["seconds"]
        self.note(f"resuming from {stored.path}")
        controller.best = read("best") if stored.has("best") else None
        if change := self._change_since(stored):
            self.note(f"{change}: keeping the state, and starting a new history")
            if stored.description.parameters != layout.description.parameters:
                controller.best = None
            controller.start_over(keep_best=controller.best is not None)
        elif values["history"]:
            corrector.start_history(controller.weights())
            corrector.import_history(
                values["history"],
                lambda name, rows: stored.read_into(name, rows, layout, corrector.blocks),
            )
        anchor = read("anchor") if stored.has("anchor") else None
        controller.resume(read("state"), anchor, progress.leap != values["progress"]["leap"])

    def _change_since(self, stored: Checkpoint) -> str:
        for name in _SHAPE_THE_HISTORY:
            if stored.values["settings"][name] != getattr(self._settings, name):
                return f"{flag(name)} has changed"
        if self._corrector.window < stored.values["window"]:
            return "the window is shorter"
        then, now = stored.description.parameters, self._layout.description.parameters
        if stored.values["progress"]["leap"] > 1 and not leap.is_allowed(
            self._settings, self._layout.description
        ):
            return "the time scheme has changed"
        changed = [name for name in then | now if then.get(name) != now.get(name)]
        return f"{', '.join(changed)} changed" if changed else ""

    def save_checkpoint(self) -> None:
        controller = self.controller
        if not self._restorable or controller.progress.step == self._saved_step:
            return
        with self._pacer.checkpointing():
            state = self._driver.fetch_state()
            field = None
            if self._layout.description.writes_fields:
                self._driver.execute(Order(field_prefix=self._fields.prefix))
                field = self._shards.by_leader(self._fields.collect)
            self._save(controller.progress, state, field)

    def salvage(self) -> None:
        """With the solver gone, saves the start of the stride, which the server still holds."""
        progress, state = self.controller.progress_at_anchor, self.controller.anchor
        if self._restorable and progress and state is not None and progress.step > self._saved_step:
            self._save(progress, state, None)

    def _save(self, progress: Progress, state: Vector, field: Path | None) -> None:
        controller, corrector = self.controller, self._corrector
        history, rows = corrector.export_history() if corrector.started else (None, {})
        values = {
            "settings": self._settings.to_json(),
            "progress": asdict(progress),
            "window": corrector.window,
            "history": history,
            "seconds": self._seconds(),
        }
        states = {"state": state, "anchor": controller.anchor, "best": controller.best}
        arrays = rows | {name: array for name, array in states.items() if array is not None}
        self._shards.by_leader(lambda: self._history.flush(durably=True))
        self._files["checkpoint"] = checkpoint.save(
            self._settings.out, Snapshot(values, arrays), self._layout, self._shards, field
        )
        self._saved_step = progress.step
        self._note(f"step {progress.step}: checkpoint {self._files['checkpoint']}")

    def _write_field(self, label: str) -> Path | None:
        if not self._layout.description.writes_fields:
            return None
        self._driver.execute(Order(field_prefix=self._fields.prefix))
        return self._shards.by_leader(lambda: self._fields.publish(label))

    def _write_best_field(self, end: RunEnded) -> None:
        controller, progress = self.controller, self.controller.progress
        if not self._layout.description.writes_fields:
            return
        if end.status is not Status.DIVERGED and progress.residual <= progress.best_residual:
            progress.best_residual, progress.best_step = progress.residual, progress.step
        elif controller.best is not None:
            self._driver.load(controller.best)
        else:
            return
        self._files["best_field"] = self._write_field("UNCONVERGED_")

    def clean_up(self) -> None:
        if self._shards.leads and self._layout.description.writes_fields:
            self._fields.discard()

    def _seconds(self) -> tuple[float, float]:
        report, (solver, coupling) = self._driver.last_report, self._seconds_before
        return solver + report.solver_seconds, coupling + report.coupling_seconds

    def figures(self) -> dict[str, Any]:
        """This run's part of summary.json."""
        progress, kernel, hello = self.controller.progress, self._corrector.kernel, self._hello
        solver_seconds, coupling_seconds = self._seconds()
        return {
            "steps": progress.step,
            "residual": progress.residual,
            "time": progress.time,
            "best_residual": min(progress.best_residual, progress.residual),
            **{name: path and str(path.absolute()) for name, path in self._files.items()},
            "stride": progress.stride,
            "window": self._corrector.window,
            "columns": kernel.columns,
            "rejected": kernel.rejected + progress.earlier_rejections,
            "condition": kernel.condition,
            "corrections": progress.corrections,
            "dampings": progress.dampings,
            "rollbacks": progress.rollbacks,
            "solver_seconds": solver_seconds,
            "coupling_seconds": coupling_seconds,
            "solver": {
                **hello.description.parameters,
                "kind": hello.description.kind,
                "case": hello.case,
                "directory": hello.directory,
                "ranks": hello.ranks,
                "elements": self._scales.total_elements,
                "fields": hello.description.field_names,
            },
        }
