"""A connected solver's run: its job, tied to the history, checkpoints and field files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.jobs.steady.choice import wants_stokes
from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.map import Steps
from nekboost.maps.stokes import StokesSteps
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.keeper import Keeper
from nekboost.server.pacing import Pacer
from nekboost.settings import Settings
from nekboost.state.description import REBUILD
from nekboost.state.layout import Layout
from nekboost.state.messages import FIRST_RESIDUAL, Hello, Order, Solver, Vector
from nekboost.state.shards import Shards
from nekboost.storage import records
from nekboost.storage.checkpoint import Checkpoint
from nekboost.storage.field_files import FieldFiles

#: The condition number costs O(N³), too much for the long windows of Stokes steps.
_CHEAP_CONDITION = 200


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
        use_stokes = wants_stokes(settings) and description.can("stokes")
        stokes = StokesSteps(self._driver, self._strides, layout) if use_stokes else None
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
        self._keeper = Keeper(self._job, self._strides, layout, settings, shards, self.note)
        self._files: dict[str, Path | None] = dict.fromkeys(("base_flow", "best_field"))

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
        self._choose_windows(stored.values if stored else {})
        self._note_limits_of_solver()
        step = stored.values["progress"]["step"] if stored else None
        self._shards.by_leader(lambda: records.rewind_history(self._settings.out, step))
        if stored:
            self._keeper.resume(stored)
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

    def _choose_windows(self, stored: dict[str, Any]) -> None:
        settings, corrector, shards = self._settings, self._corrector, self._shards
        if stored and stored["settings"]["stride"] != settings.stride:
            stored = {}
        room = memory.budget(settings, shards)
        wanted = settings.window or stored.get("window", corrector.window)
        corrector.window, need = memory.fit(wanted, corrector.bytes_needed, room, shards)
        whole = max(shards.gather(corrector.bytes_needed(wanted)))
        least_room = min(shards.gather(room))
        memory.require_window(wanted, corrector.window, settings, whole, least_room)
        short = f" (no memory for {wanted})" * (corrector.window < wanted)
        windows = f"window {corrector.window}{short}"
        if self._job.stokes:
            wanted = settings.window or corrector.stokes_window
            window, more = memory.fit(wanted, corrector.stokes_bytes_needed, room, shards)
            corrector.stokes_window, need = max(window, 1), max(need, more)
            windows += f", {corrector.stokes_window} for Stokes steps,"
        self._note(
            f"{self._hello.case}: {self._hello.ranks} rank(s), "
            f"{int(shards.sum([self._layout.size])[0])} values of state; {windows} needs "
            f"{format_size(need)} of {format_size(least_room)}"
            + (f" in each of {shards.count} shards" if shards.count > 1 else "")
        )

    def _note_limits_of_solver(self) -> None:
        settings, description = self._settings, self._layout.description
        if description.kind != "nek5000":
            if settings.stepping == "stokes" and not self._job.stokes:
                self._note("this solver has no Stokes steps: taking strides")
            return
        if wants_stokes(settings) and not self._job.stokes:
            self._note(f"taking strides; Stokes steps are faster, but work only {REBUILD}")
        if settings.run_past_end and not description.can("endless"):
            self._note(f"{settings.place('run_past_end')} works only {REBUILD}")

    def _save_checkpoint(self) -> None:
        if not self._restorable or self._strides.step == self._keeper.saved_step:
            return
        with self._pacer.checkpointing():
            self._job.park()
            state = self._driver.fetch_state()
            field = None
            if self._layout.description.writes_fields:
                self._driver.execute(Order(field_prefix=self._fields.prefix))
                field = self._shards.by_leader(self._fields.collect)
            self._save(self._job.save(), state, field)

    def salvage(self) -> None:
        """With the solver gone, saves the last state that the server still holds."""
        progress, state = self._job.last_whole(), self._strides.anchor
        is_new = progress.get("step", -1) > self._keeper.saved_step
        if self._restorable and self.begun and state is not None and is_new:
            self._save(progress, state, None)

    def _save(self, progress: dict[str, Any], state: Vector, field: Path | None) -> None:
        self._shards.by_leader(lambda: self._history.flush(durably=True))
        self._keeper.save(progress, state, self._seconds(), field)
        self._note(f"step {self._keeper.saved_step}: checkpoint {self._keeper.path}")

    def _write_field(self, label: str) -> Path | None:
        if not self._layout.description.writes_fields:
            return None
        self._driver.execute(Order(field_prefix=self._fields.prefix))
        return self._shards.by_leader(lambda: self._fields.publish(label))

    def _hand_over_best(self, end: RunEnded) -> None:
        """As a field file, or in place in a Python solver that has no use for its last state."""
        best, residual = self._job.best, self._job.residual
        failed = end.status in (Status.DIVERGED, Status.STALLED)
        if not (self._layout.description.writes_fields or failed):
            return
        if not failed and residual <= best.best_residual:
            self._job.park()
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
        report, (solver, coupling) = self._driver.last_report, self._keeper.seconds
        return solver + report.solver_seconds, coupling + report.coupling_seconds

    def figures(self) -> dict[str, Any]:
        """This run's part of summary.json."""
        progress, kernel, hello = self._job.save(), self._corrector.kernel, self._hello
        solver_seconds, coupling_seconds = self._seconds()
        files = self._files | {"checkpoint": self._keeper.path}
        return {
            "steps": progress["step"],
            "residual": self._job.residual,
            "time": progress["time"],
            "best_residual": min(progress["best_residual"], self._job.residual),
            "warnings": self._keeper.warnings,
            **{name: path and str(path.absolute()) for name, path in files.items()},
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
