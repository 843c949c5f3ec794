"""A connected solver's run: its job, tied to the history, checkpoints and field files."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.jobs.solving.newton import NewtonMethod
from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.jacobian import BYTES_PER_SLOT
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.maps.unknowns import NoJacobian
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.checkpointer import Checkpointer
from nekboost.server.limits import Limits
from nekboost.server.schedule import Schedule
from nekboost.settings import Settings
from nekboost.state.description import REBUILD, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import FIRST_RESIDUAL, Hello, Order, Solver, Vector
from nekboost.state.shards import Shards
from nekboost.storage import records
from nekboost.storage.checkpoint import Checkpoint
from nekboost.storage.field_files import FieldFiles

#: The condition number costs O(N³), too much for the long windows of Stokes steps.
_CHEAP_CONDITION = 200
#: Whole states that any job holds beside the Jacobian, with a short history.
_STATES = 20


class Session:
    def __init__(
        self,
        solver: Solver,
        hello: Hello,
        layout: Layout,
        settings: Settings,
        shards: Shards,
        schedule: Schedule,
        note: Callable[[str], None],
        on_steps: Callable[[], None] = lambda: None,
    ) -> None:
        self._hello, self.layout, self.settings = hello, layout, settings
        self.shards, self.schedule, self._note, self.on_steps = shards, schedule, note, on_steps
        description = layout.description
        self.driver = Driver(solver, hello.ranks)
        self.driver.ask(endless=settings.run_past_end and description.can("endless"))
        self.strides = Strides(self.driver, description)
        self.limits = Limits(self.strides, settings, description)
        self.job = Steady(self.strides, layout, settings, shards, self)
        self._elements = self.job.monitor.norms.total_elements
        self._timed = description.history_steps > 0
        self._per_field = len(description.field_names) > 1
        columns = ["step", "residual", "corrected", *(["time", "dt", "cfl"] if self._timed else [])]
        columns += [f"rate_{name}" for name in description.field_names if self._per_field]
        self._history = records.History(settings.out, columns)
        prefix = shards.by_leader(lambda: FieldFiles.unused_prefix(hello.directory))
        self.fields = FieldFiles(hello.directory, hello.case, prefix)
        self._restorable = bool(description.with_role("field"))
        self.begun = self._has_converged = False
        #: The file of the base flow of the run that this one continues, if that had converged.
        self.known_base_flow: str | None = None
        #: Whether a base flow is written beside the case.
        self._publishes = True
        self.checkpointer = Checkpointer(self.job, layout, settings, shards, self.note)
        self._files: dict[str, Path | None] = dict.fromkeys(("base_flow", "best_field"))

    def change_problem(self, description: Description) -> None:
        """The solver's parameters are no longer the case's, so no field is left beside the case."""
        self.layout = self.checkpointer.layout = replace(self.layout, description=description)
        self._publishes = False

    def note(self, text: str) -> None:
        self._note(f"step {self.strides.step}: {text}")

    def add_steps(self, steps: Steps, residuals: Vector) -> None:
        if steps.first:
            self.schedule.after_steps(len(residuals), steps.seconds)
        if self.shards.leads:
            least = self.job.monitor.least_reported
            self._history.add(
                [
                    steps.first + k,
                    max(float(residuals[k]), least),
                    int(steps.after_jump and k == 0),
                    *(row[:FIRST_RESIDUAL] if self._timed else ()),
                    *(row[FIRST_RESIDUAL:] if self._per_field else ()),
                ]
                for k, row in enumerate(steps.records.tolist())
            )
        self.on_steps()

    def steps_left(self) -> float:
        return self.limits.steps_left

    def most_steps(self) -> int:
        return int(min(self.schedule.most_steps(self.strides.step), self.limits.steps_left))

    def pause(self) -> RunEnded | None:
        if end := self.limits.reached():
            return end
        if not self.schedule.stop and self.schedule.checkpoint_due(self.strides.step):
            self._save_checkpoint()
        return self.schedule.stop

    def flush(self) -> None:
        self._history.flush()

    def run(self, stored: Checkpoint | None) -> RunEnded:
        if self.settings.resume and not self._restorable:
            raise NekboostError("--resume needs the solver's state. Pass state= to Client.update.")
        if stored:
            stored.require_fit(self.layout, self._elements)
        self._choose_windows(stored.values if stored else {})
        self._note_limits_of_solver()
        step = stored.step if stored else None
        self.shards.by_leader(lambda: records.rewind_history(self.settings.out, step))
        if stored:
            self.checkpointer.resume(stored)
        else:
            self.job.start(self.layout.description.initial_residual)
        self.begun = True
        end = self.job.run()
        self._has_converged = end.status is Status.CONVERGED
        if self._has_converged:
            # By its name, since the case may be a copy.
            known = Path(self._hello.directory, Path(self.known_base_flow or "").name)
            if stored and self._only_confirms(stored, known):
                self._files["base_flow"] = known
                # That file holds the earlier state, which further steps may have bettered.
                monitor, earlier = self.job.monitor, stored.values["parts"]["monitor"]["residual"]
                monitor.residual = max(monitor.residual, earlier)
                return end
            self._files["base_flow"] = self._write_field("BF_") if self._publishes else None
        if end.status is not Status.DIVERGED or self.job.best.state is not None:
            self._save_checkpoint()
        if end.status is not Status.CONVERGED:
            self._hand_over_best(end)
        return end

    def _only_confirms(self, stored: Checkpoint, field: Path) -> bool:
        """Whether the files of the stored run still hold."""
        return (
            self.checkpointer.is_same_problem
            and stored.values["parts"]["monitor"]["residual"] <= self.job.monitor.tol
            and self.shards.by_leader(field.is_file)
        )

    def _choose_windows(self, stored: dict[str, Any]) -> None:
        settings, ladder, shards = self.settings, self.job.ladder, self.shards
        last, room = ladder.last, self._room
        is_alike = stored and stored["settings"]["stride"] == settings.stride
        wanted = settings.window or (stored["windows"][last.KEY] if is_alike else last.window)
        last.window, need = memory.fit(wanted, last.bytes_needed, room, shards)
        whole, least_room = max(shards.gather(last.bytes_needed(wanted))), min(shards.gather(room))
        memory.require_window(wanted, last.window, settings, whole, least_room)
        self.fitting_newton()
        windows = f"window {last.window}" + f" (no memory for {wanted})" * (last.window < wanted)
        for method in [*ladder.methods.values()][:-1]:
            wanted = settings.window or method.window
            window, more = memory.fit(wanted, method.bytes_needed, room, shards)
            method.window, need = max(window, 1), max(need, more)
            windows += f", {method.window} for {method.NAME}"
        self._note(
            f"{self._hello.case}: {self._hello.ranks} rank(s), "
            f"{int(shards.sum([self.layout.size])[0])} values of state; {windows}; needs "
            f"{format_size(need)} of {format_size(least_room)}"
            + (f" in each of {shards.count} shards" if shards.count > 1 else "")
        )

    def fitting_newton(self, modes: int = 0) -> NewtonSteps | None:
        """Newton's map, if its factors fit in memory, with the search for so many modes."""
        job = self.job
        if not job.newton:
            return None
        # The shards must decide alike. Each would number the whole mesh, if only to reckon.
        layout, shards = self.layout, self.shards
        room = min(shards.gather(self._room))
        need = BYTES_PER_SLOT * int(shards.sum([layout.size_of(layout.core)])[0])
        is_hopeless = need > room
        try:
            if not is_hopeless:
                own = job.newton.jacobian.bytes_needed(modes) + 8 * _STATES * layout.size
                need = max(shards.gather(own))
            if need <= room:
                return job.newton
            size = "over " * is_hopeless + format_size(need)
            why = f"it needs {size}, and the server may use {format_size(room)}"
        except NoJacobian as obstacle:
            why = str(obstacle)
        self._note(f"going without the Jacobian{' for modes' * bool(modes)}: {why}")
        if not modes:
            job.newton = None
            del job.ladder.methods[NewtonMethod.KEY]
        return None

    @cached_property
    def _room(self) -> int:
        return memory.budget(self.settings, self.shards)

    def _note_limits_of_solver(self) -> None:
        settings, description = self.settings, self.layout.description
        for note in self.job.ladder.notes:
            self._note(note)
        is_asked = "run_past_end" in settings.given and settings.run_past_end
        if is_asked and description.kind == "nek5000" and not description.can("endless"):
            self._note(f"{settings.place('run_past_end')} works only {REBUILD}")

    def _save_checkpoint(self) -> None:
        if not self._restorable or self.strides.step == self.checkpointer.saved_step:
            return
        with self.schedule.checkpointing():
            self.job.park()
            state = self.driver.fetch_state()
            field = None
            if self.layout.description.writes_fields:
                self.driver.execute(Order(field_prefix=self.fields.prefix))
                field = self.shards.by_leader(self.fields.collect)
            self._save(self.job.save(), state, field)

    def salvage(self) -> None:
        """With the solver gone, saves the last state that the server still holds."""
        parts, state = self.job.last_whole(), self.strides.anchor
        is_new = parts and parts["scheme"]["step"] > self.checkpointer.saved_step
        if self._restorable and self.begun and state is not None and is_new:
            self._save(parts, state, None)

    def _save(self, parts: dict[str, Any], state: Vector, field: Path | None) -> None:
        self.shards.by_leader(lambda: self._history.flush(durably=True))
        self.checkpointer.save(parts, state, self.seconds(), field)
        self._note(f"step {self.checkpointer.saved_step}: checkpoint {self.checkpointer.path}")

    def _write_field(self, label: str) -> Path | None:
        if not self.layout.description.writes_fields:
            return None
        self.driver.execute(Order(field_prefix=self.fields.prefix))
        return self.shards.by_leader(lambda: self.fields.publish(label))

    def _hand_over_best(self, end: RunEnded) -> None:
        """As a field file, or in place in a Python solver that has no use for its last state."""
        best, residual = self.job.best, self.job.residual
        failed = end.status in (Status.DIVERGED, Status.STALLED)
        if not (self.layout.description.writes_fields or failed):
            return
        if not failed and residual <= best.residual:
            self.job.park()
        elif best.state is not None:
            self.driver.load(best.state)
            self.driver.execute(Order())
        elif failed:
            return
        self._files["best_field"] = self._write_field("UNCONVERGED_")

    def clean_up(self) -> None:
        if self.shards.leads and self.layout.description.writes_fields:
            self.fields.discard()
        self.flush()

    def seconds(self) -> tuple[float, float]:
        report, (solver, coupling) = self.driver.last_report, self.checkpointer.seconds
        return solver + report.solver_seconds, coupling + report.coupling_seconds

    def _doubts(self) -> list[str]:
        place = self.settings.place("tol")
        other = "" if self.job.monitor.is_relative else ", or start anew without it"
        return self.job.accuracy.doubt(f"Resume with a lower {place}{other}.") * self._has_converged

    def figures(self) -> dict[str, Any]:
        """This run's part of summary.json."""
        job, kernel, hello = self.job, self.job.history.kernel, self._hello
        solver_seconds, coupling_seconds = self.seconds()
        residual = max(job.residual, least := job.monitor.least_reported)
        files = self._files | {"checkpoint": self.checkpointer.path}
        return {
            "steps": self.strides.step,
            "residual": residual,
            "tol": job.monitor.tol,
            "relative_error": job.accuracy.relative_error if self._has_converged else None,
            "time": self.strides.time,
            "best_residual": min(max(job.best.residual, least), residual),
            "warnings": self.checkpointer.warnings + self._doubts(),
            **{name: path and str(path.absolute()) for name, path in files.items()},
            "stride": self.strides.stride,
            "window": job.ladder.last.window,
            **{f"{key}_steps": count for key, count in job.ladder.steps.items()},
            "columns": kernel.columns,
            "rejected": kernel.rejected + job.history.earlier_rejections,
            "condition": kernel.condition if kernel.columns <= _CHEAP_CONDITION else None,
            "corrections": job.history.corrections,
            "dampings": job.recovery.dampings,
            "rollbacks": job.recovery.rollbacks,
            "solver_seconds": solver_seconds,
            "coupling_seconds": coupling_seconds,
            "solver": {
                **self.layout.description.parameters,
                "kind": hello.description.kind,
                "case": hello.case,
                "directory": hello.directory,
                "ranks": hello.ranks,
                "elements": self._elements,
                "fields": hello.description.field_names,
            },
        }
