"""The folder of an analysis, with its own history, checkpoints and field files."""

import shutil
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.maps.steps import Steps
from nekboost.server.session import Session
from nekboost.state.messages import Order, Vector
from nekboost.storage import checkpoint, records, series
from nekboost.storage.checkpoint import Checkpoint, Snapshot

#: What a job has to keep. It is asked whether it may leave out what only saves time.
Contents = Callable[[bool], tuple[dict[str, Any], dict[str, Vector]] | None]


class Recorder:
    """The job's `Logbook`, and its maps' `StepLimit`. A checkpoint needs no solver."""

    def __init__(
        self,
        session: Session,
        folder: Path,
        columns: Sequence[str],
        contents: Contents,
        on_saved: Callable[[], None],
    ) -> None:
        self._session, self.folder, self._contents = session, folder, contents
        self._strides, self._shards, self._schedule = (
            session.strides,
            session.shards,
            session.schedule,
        )
        self._limits = session.limits
        self._columns, self._on_saved = columns, on_saved
        self._history = records.History(folder, ["step", "residual", *columns])
        self._saved_step = -1
        self.path: Path | None = None
        #: Steps that are left for the last words of a run that --max-steps ends.
        self.reserve = 0
        #: Whether limits and signals are obeyed.
        self.limited = True
        #: The last row of the history.
        self.latest: dict[str, float] = {}

    def open(self, stored: Checkpoint | None) -> None:
        def prepare() -> None:
            self.folder.mkdir(exist_ok=True)
            records.rewind_history(self.folder, self._strides.step if stored else None)

        self._shards.by_leader(prepare)
        if stored:
            self._saved_step, self.path = self._strides.step, stored.path

    def note(self, text: str) -> None:
        self._session.note(text)

    def add_row(self, residual: float, **values: float) -> None:
        self.latest = {"residual": residual, **values}
        if self._shards.leads:
            rest = (float(values.get(name, np.nan)) for name in self._columns)
            self._history.add([[self._strides.step, float(residual), *rest]])

    def milestone(self) -> None:
        self.latest = {}
        self.save(brief=True)

    def count(self, steps: Steps) -> None:
        self._schedule.after_steps(len(steps.records), steps.seconds)
        self._session.on_steps()

    def allow(self) -> int:
        step, most = self._strides.step, self._schedule.most_steps(self._strides.step)
        if not self.limited and not self._strides.exhausted:
            return most
        if end := self._limits.reached(self.reserve) or self._schedule.stop:
            raise end
        if self._schedule.checkpoint_due(step) and step != self._saved_step:
            self.save()
        return int(min(most, self._limits.steps_left - self.reserve))

    def flush(self) -> None:
        self._history.flush()

    def save(self, brief: bool = False) -> None:
        session = self._session
        with self._schedule.checkpointing():
            if not (contents := self._contents(brief)):
                return
            (values, arrays), parts = contents, {"scheme": self._strides.save()}
            values |= {"settings": session.settings.to_json(), "parts": parts}
            self._shards.by_leader(lambda: self._history.flush(durably=True))
            snapshot = Snapshot(values | {"seconds": session.seconds()}, arrays)
            self.path = checkpoint.save(self.folder, snapshot, session.layout, self._shards, None)
        self._saved_step = self._strides.step
        self._on_saved()
        if not brief:
            self.note(f"checkpoint {self.path}")

    def drop_fields(self, *stems: str) -> None:
        for stem in stems:
            self._shards.by_leader(partial(series.end_series, self.folder, stem, 0))

    def write_field(
        self,
        state: Vector,
        stem: str,
        number: int,
        as_scalar: bool = False,
        time: float | None = None,
    ) -> str:
        """Returns the file's name. Viewers order a series by its times: its numbers, if unset."""
        session, layout = self._session, self._session.layout
        if not layout.description.writes_fields:
            name = f"{stem}{number}.npy"
            np.save(
                self.folder / name, state[: layout.size_of(layout.description.with_role("field"))]
            )
            return name
        name, driver = series.file_name(stem, number), session.driver
        driver.load(state, clock=(number if time is None else time, *self._strides.clock[1:]))
        driver.execute(Order(field_prefix=session.fields.prefix, as_scalar=as_scalar))
        driver.ask(clock=self._strides.clock)

        def place() -> None:
            shutil.move(session.fields.collect(), self.folder / name)
            series.end_series(self.folder, stem, number)

        self._shards.by_leader(place)
        return name
