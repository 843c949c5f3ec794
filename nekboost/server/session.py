"""A connected solver's run: its job, tied to the history, checkpoints and field files."""

import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.jobs.steady.choice import why_not_stokes
from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.map import Steps
from nekboost.maps.stokes import StokesSteps
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.pacing import Pacer
from nekboost.settings import Settings
from nekboost.state.description import REBUILD
from nekboost.state.layout import Layout
from nekboost.state.messages import FIRST_RESIDUAL, Hello, Order, Solver, Vector
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint, records
from nekboost.storage.checkpoint import Checkpoint, Snapshot
from nekboost.storage.field_files import FieldFiles

#: A history is void if one of these settings changes.
_SHAPE_THE_HISTORY = ("method", "stride", "every", "step_length")
#: The condition number costs O(N³), too much for the long windows of Stokes steps.
_CHEAP_CONDITION = 200
_FILES = ("base_flow", "best_field", "checkpoint")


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
        self._driver = Driver(solver)
        self._driver.ask(endless=settings.run_past_end and description.can("endless"))
        self._strides = Strides(self._driver, description)
        self._no_stokes = why_not_stokes(settings, description)
        stokes = None if self._no_stokes else StokesSteps(self._driver, self._strides, layout)
        self._job = Steady(self._strides, layout, settings, shards, self, stokes)
        self._corrector, self._elements = self._job.corrector, self._job.gauge.norms.total_elements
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
        self._warnings: list[str] = []
        self._files: dict[str, Path | None] = dict.fromkeys(_FILES)

    def note(self, text: str) -> None:
        self._note(f"step {self._strides.step}: {text}")

    def add_steps(self, steps: Steps, residuals: Vector) -> None:
        if steps.first:
            self._pacer.after_steps(len(residuals), steps.seconds)
        if self._shards.leads:
            self._history.add(
                [
                    steps.first + k,
                    float(residuals[k]),
                    int(steps.after_jump and k == 0),
                    *(row[:FIRST_RESIDUAL] if self._timed else ()),
                    *(row[FIRST_RESIDUAL:] if self._per_field else ()),
                ]
                for k, row in enumerate(steps.records.tolist())
            )
        self._on_steps()

    def most_steps(self) -> int:
        return self._pacer.most_steps(self._strides.step)

    def pause(self) -> RunEnded | None:
        if not self._pacer.stop and self._pacer.checkpoint_due(self._strides.step):
            self._save_checkpoint()
        return self._pacer.stop

    def flush(self) -> None:
        self._history.flush()

    def run(self, stored: Checkpoint | None) -> RunEnded:
        if self._settings.resume and not self._restorable:
            raise NekboostError("--resume needs the solver's state. Pass state= to Client.update.")
        if stored:
            stored.require_fit(self._layout, self._elements)
        self._choose_window(stored)
        if (
            self._settings.run_past_end
            and self._layout.description.kind == "nek5000"
            and not self._layout.description.can("endless")
        ):
            self._note(f"{self._settings.place('run_past_end')} will work only {REBUILD}")
        step = stored.values["progress"]["step"] if stored else None
        self._shards.by_leader(lambda: records.rewind_history(self._settings.out, step))
        if stored:
            self._resume(stored)
        else:
            self._job.start(self._layout.description.initial_residual)
        self.begun = True
        end = self._job.run()
        if end.status is Status.CONVERGED:
            self._files["base_flow"] = self._write_field("BF_")
        if end.status is not Status.DIVERGED or self._job.best.state is not None:
            self._save_checkpoint()
        if end.status is not Status.CONVERGED:
            self._hand_over_best(end)
        return end

    def _choose_window(self, stored: Checkpoint | None) -> None:
        settings, corrector, shards = self._settings, self._corrector, self._shards
        usual = corrector.window
        same_stride = stored and stored.values["settings"]["stride"] == settings.stride
        wanted = settings.window or (stored.values["window"] if stored and same_stride else usual)
        node = shards.gather(socket.gethostname())
        budget = settings.memory or memory.available() // node.count(node[shards.index])
        own = memory.longest_window(wanted, corrector.bytes_needed, budget)
        fitting, need, budget = min(shards.gather((own, corrector.bytes_needed(wanted), budget)))
        memory.require_window(wanted, fitting, settings, need, budget)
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
        job, layout, values = self._job, self._layout, stored.values
        job.restore(values["progress"])
        self._saved_step, self._files["checkpoint"] = self._strides.step, stored.path
        self._seconds_before, self._warnings = values["seconds"], values.get("warnings", [])
        self.note(f"resuming from {stored.path}")
        job.best.state = stored.state("best", layout)
        state, anchor = stored.state("state", layout), stored.state("anchor", layout)
        assert state is not None
        rates = self._strides.resume(state, anchor, stored.other_scheme, job.accuracy.for_marching)
        other_problem = layout.description.changes_since(stored.description)
        if not other_problem and rates is not None and (other_problem := job.mismatch(rates)):
            self._warnings.append(
                f"at step {self._strides.step}, {other_problem}. The case has changed, or keeps "
                "state of its own, so this run may solve another problem than the one it continues."
            )
        if change := other_problem or self._other_method(stored):
            self.note(f"{change}: keeping the state, and starting a new history")
            job.start_over(keep_best=not other_problem)
        elif values["history"]:
            job.corrector.import_history(
                values["history"],
                lambda name, rows: stored.read_into(name, rows, layout, job.corrector.blocks),
            )

    def _other_method(self, stored: Checkpoint) -> str:
        for name in _SHAPE_THE_HISTORY:
            if stored.values["settings"][name] != getattr(self._settings, name):
                return f"{self._settings.place(name)} has changed"
        return "the window is shorter" if self._corrector.window < stored.values["window"] else ""

    def _save_checkpoint(self) -> None:
        if not self._restorable or self._strides.step == self._saved_step:
            return
        with self._pacer.checkpointing():
            state = self._driver.fetch_state()
            field = None
            if self._layout.description.writes_fields:
                self._driver.execute(Order(field_prefix=self._fields.prefix))
                field = self._shards.by_leader(self._fields.collect)
            self._save(self._job.save(), state, field)

    def salvage(self) -> None:
        """With the solver gone, saves the start of the stride, which the server still holds."""
        progress, state = self._job.at_anchor, self._strides.anchor
        if self._restorable and state is not None and progress.get("step", -1) > self._saved_step:
            self._save(progress, state, None)

    def _save(self, progress: dict[str, Any], state: Vector, field: Path | None) -> None:
        corrector = self._corrector
        history, rows = corrector.export_history() if corrector.started else (None, {})
        values = {
            "settings": self._settings.to_json(),
            "progress": progress,
            "window": corrector.window,
            "history": history,
            "seconds": self._seconds(),
            "warnings": self._warnings,
        }
        states = {"state": state, "anchor": self._strides.anchor, "best": self._job.best.state}
        arrays = rows | {name: array for name, array in states.items() if array is not None}
        self._shards.by_leader(lambda: self._history.flush(durably=True))
        self._files["checkpoint"] = checkpoint.save(
            self._settings.out, Snapshot(values, arrays), self._layout, self._shards, field
        )
        self._saved_step = progress["step"]
        self._note(f"step {self._saved_step}: checkpoint {self._files['checkpoint']}")

    def _write_field(self, label: str) -> Path | None:
        if not self._layout.description.writes_fields:
            return None
        self._driver.execute(Order(field_prefix=self._fields.prefix))
        return self._shards.by_leader(lambda: self._fields.publish(label))

    def _hand_over_best(self, end: RunEnded) -> None:
        """As a field file, or in place in a Python solver that has no use for its last state."""
        best, residual = self._job.best, self._job.gauge.residual
        failed = end.status in (Status.DIVERGED, Status.STALLED)
        if not (self._layout.description.writes_fields or failed):
            return
        if not failed and residual <= best.best_residual:
            best.best_residual = residual
        elif best.state is not None:
            self._driver.load(best.state)
            self._driver.execute(Order())
        elif failed:
            return
        self._files["best_field"] = self._write_field("UNCONVERGED_")

    def clean_up(self) -> None:
        if self._shards.leads and self._layout.description.writes_fields:
            self._fields.discard()
        self.flush()

    def _seconds(self) -> tuple[float, float]:
        report, (solver, coupling) = self._driver.last_report, self._seconds_before
        return solver + report.solver_seconds, coupling + report.coupling_seconds

    def figures(self) -> dict[str, Any]:
        """This run's part of summary.json."""
        progress, kernel, hello = self._job.save(), self._corrector.kernel, self._hello
        solver_seconds, coupling_seconds = self._seconds()
        return {
            "steps": progress["step"],
            "residual": progress["residual"],
            "time": progress["time"],
            "best_residual": min(progress["best_residual"], progress["residual"]),
            "warnings": self._warnings,
            **{name: path and str(path.absolute()) for name, path in self._files.items()},
            "stride": progress["stride"],
            "window": self._corrector.window,
            "stokes_steps": progress.get("stokes_steps", 0),
            "columns": kernel.columns,
            "rejected": kernel.rejected + progress["earlier_rejections"],
            "condition": kernel.condition if kernel.columns <= _CHEAP_CONDITION else None,
            **{name: progress[name] for name in ("corrections", "dampings", "rollbacks")},
            "solver_seconds": solver_seconds,
            "coupling_seconds": coupling_seconds,
            "solver": {
                **hello.description.parameters,
                "kind": hello.description.kind,
                "case": hello.case,
                "directory": hello.directory,
                "ranks": hello.ranks,
                "elements": self._elements,
                "fields": hello.description.field_names,
            },
        }
