"""`nekboost orbit`: a periodic flow and its multipliers, tied to their files and checkpoints."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.errors import NekboostError
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.jobs.orbit.floquet import Floquet
from nekboost.jobs.orbit.job import WINDOW, OrbitSearch, Target, plain_steps
from nekboost.jobs.orbit.multiplier import verdict
from nekboost.jobs.orbit.shot import Shot
from nekboost.jobs.orbit.start import near_hopf
from nekboost.maps.spans import Spans
from nekboost.maps.trajectories import Trajectories
from nekboost.outcomes import RunEnded, Status
from nekboost.server import memory
from nekboost.server.analysis import Analysis, NoLimit
from nekboost.server.eig import fitting_request
from nekboost.settings import Settings, flag
from nekboost.state.description import REBUILD
from nekboost.state.messages import Vector
from nekboost.storage import checkpoint, orbits, tables
from nekboost.storage.checkpoint import Checkpoint

_DEFAULTS = {"tol": 1e-6, "floquet_tol": 1e-4, "snapshots": 32, "floquet": 0, "forced": False}
#: Whole states beside the history and the snapshots.
_STATES = 35
#: A scheme starts at lower orders, and some cases set their fields themselves in their first steps.
_FIRST_STEPS = 12
_STAGES = {"march": "marching", "try": "orbit", "correct": "orbit", "verify": "verifying"}


class Orbit(Analysis):
    """It needs no base flow, and starts from one only if `eig` has left that with a mode."""

    NAME, TABLE = orbits.ORBIT, orbits.MULTIPLIERS
    COLUMNS = ("period", "amplitude", "modulus")

    def __init__(self, basis: int | None = None, **options: Any) -> None:
        """The options are `period` and those of `_DEFAULTS`; None or False leaves one unset."""
        super().__init__()
        self._options, self._basis = options, basis or 0
        #: What has been published: the content of the index.
        self._index: dict[str, Any] = {}
        self._floquet: Floquet | None = None
        self._stored_basis: dict[str, Any] = {}

    def _prepare(self, settings: Settings) -> Settings:
        earlier = self.stored.values["options"] if self.stored else _DEFAULTS
        given = {name: value for name, value in self._options.items() if value}
        for name in ("period", "forced") if self.stored else ():
            if given.get(name, earlier[name]) != earlier[name]:
                raise NekboostError(
                    f"the orbit in {settings.out} was begun with another {flag(name)}. Leave that "
                    f"out to go on, or change {settings.place('out')}."
                )
        self._options = {"period": None, **earlier, **given}
        if self._options["forced"] and not self._options["period"]:
            raise NekboostError("--forced needs the period of the forcing. Give it with --period.")
        self._index = self.stored.values["index"] if self.stored else {}
        if not self.stored:
            # The summary's steps and residual will be the orbit's.
            known = self.base_figures
            own = {name: known[name] for name in ("steps", "residual") if name in known}
            self.base_figures = {"base_flow": known.get("base_flow"), "of_base_flow": own}
        return settings

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, options = self.session, self._options
        description, settings, size = (
            session.layout.description,
            session.settings,
            session.layout.size,
        )
        if options["forced"] and not description.history_steps:
            raise RunEnded(
                Status.UNSUPPORTED,
                "--forced needs a solver whose clock can be set, as Nek5000's can. For a Python "
                "solver, call nekboost.orbit with forced=True.",
            )
        if description.history_steps and not (description.fixed_dt or description.can("set")):
            raise RunEnded(
                Status.UNSUPPORTED,
                f"with a variable time step this works only {REBUILD}. Or set variableDt = no.",
            )
        snapshots = options["snapshots"] * session.layout.size_of(session.layout.core)

        def need(window: int) -> int:
            history = BoostConv.bytes_needed(size, window, single_precision=True)
            return history + 8 * (_STATES * size + snapshots)

        room, wanted = memory.budget(settings, session.shards), settings.window or WINDOW
        self._window, _ = memory.fit(wanted, need, room, session.shards)
        whole, least_room = (
            max(session.shards.gather(need(wanted))),
            min(session.shards.gather(room)),
        )
        memory.require_window(wanted, self._window, settings, whole, least_room)
        if options["floquet"]:
            request = Request(options["floquet"], window=self._basis)
            self._basis = fitting_request(request, session).window

    def _find_base_flow(self, steady: Checkpoint | None) -> RunEnded | None:
        session = self.session
        if self.stored:
            session.strides.restore(self.stored.values["parts"]["scheme"])
            session.checkpointer.seconds = self.stored.values["seconds"]
            session.note(f"resuming from {self.stored.path}")
        return None

    def _stored_base(self, stored: Checkpoint) -> Vector:
        return np.asarray(stored.state("march", self.session.layout))

    def _begin(self) -> None:
        session, options = self.session, self._options
        own_tolerances = session.settings.inner_tolerances == "case"
        self._trajectories = Trajectories(self.spans, session.job.monitor.norms, own_tolerances)
        target = Target(*(options[name] for name in ("tol", "period", "forced", "snapshots")))
        self._job = OrbitSearch(
            self._trajectories, target, session.settings, self.recorder, self._window
        )
        with plain_steps():
            start, time, period = self._start()
        session.job.monitor.sizes_at(start)
        self.base_figures["solver"] = session.figures()["solver"]
        if self.stored:
            self._job.take_up(self.stored.values["search"], self._read)
            self._stored_basis = self.stored.values["floquet"]
        else:
            self._job.begin(start, time, period)

    def _start(self) -> tuple[Vector, float, float | None]:
        """A state with a past that fits it, its time, and a guess of the period."""
        session, strides, step = self.session, self.session.strides, self.session.strides.step
        spans = Spans(strides, session.layout.description, NoLimit())
        warm_up = Trajectories(spans, self._trajectories.norms)
        state, time, period = session.driver.fetch_state(), 0.0, None
        if count := _FIRST_STEPS * warm_up.has_clock:
            state, time = warm_up.march(state, time, count, ())
        if not (self.stored or self._options["period"]) and (guess := self._guess_from_mode()):
            state, period = guess
            if count:
                state, time = warm_up.march(spans.flattened(state), time, count, ())
        self.spans.dt, strides.step = spans.dt, step if self.stored else strides.step
        return state, time, period

    def _guess_from_mode(self) -> tuple[Vector, float] | None:
        session, layout, norms = self.session, self.session.layout, self._trajectories.norms
        found = checkpoint.newest(session.settings.out / tables.MODES, session.shards, session.note)
        modes = list(map(Mode.from_json, found.values["modes"]["direct"])) if found else []
        turning = [k for k, mode in enumerate(modes) if mode.converged and mode.angular_frequency]
        if not (found and turning):
            return None
        found.require_fit(layout, norms.total_elements)
        if change := layout.description.changes_since(found.description):
            session.note(f"leaving the modes of `eig` aside: {change}")
            return None
        rows, k = np.empty((2 * len(modes), layout.size)), turning[0]
        found.read_into("direct", rows, layout, layout.description.blocks)
        session.note(f"starting from the base flow and its mode {k + 1}")
        mode = replace(modes[k], vector=rows[2 * k] + 1j * rows[2 * k + 1])
        return near_hopf(norms, np.asarray(found.state("base", layout)), mode)

    def _go_on(self) -> RunEnded:
        job = self._job
        try:
            if self.stored:
                # A run may have ended between finding a better orbit and writing it.
                is_written = job.shot and job.shot.residual == self._index.get("residual")
                job.reconsider(len(self._index["snapshots"]) if is_written else 0)
            orbit = job.run()
            if job.portrait:
                self._publish_orbit()
            elif not self._options["floquet"]:
                job.confirm()
            if self._options["floquet"]:
                self._find_multipliers(orbit)
            end = RunEnded(Status.CONVERGED, f"converged at step {self.session.strides.step}.")
            self.spans.hold(orbit.start)
        except RunEnded as early:
            if not early.status.orderly:
                raise
            end = early
            if early.status is Status.STALLED:
                job.give_new_chance()
            self.salvage()
        return end

    def _publish_orbit(self) -> None:
        job, write = self._job, self.recorder.write_field
        assert job.portrait
        shot, whole = job.portrait.shot, self.session.layout.whole
        count = len(job.portrait.snapshots)
        times = [shot.time + shot.period * k / count for k in range(count)]
        self._index = {
            "period": shot.period,
            "frequency": 1 / shot.period,
            "forced": job.target.forced,
            **{
                name: getattr(shot, name)
                for name in ("residual", "amplitude", "interpolation_error")
            },
            "dt": self.spans.dt,
            "steps": self.session.strides.step,
            "mean_flow": write(whole(job.portrait.mean), "mean", 1),
            "snapshots": [
                {"time": time, "file": write(whole(state), "snapshot", k, time=time)}
                for k, (time, state) in enumerate(
                    zip(times, job.portrait.snapshots, strict=True), 1
                )
            ],
            "multipliers": [],
            "verdict": "",
            "solver": self.base_figures["solver"],
        }
        job.portrait, self._stored_basis = None, {}
        self.recorder.drop_fields("mode_re", "mode_im")
        self.session.note(f"the period is {shot.period:.8g}")
        self.recorder.milestone()

    def _find_multipliers(self, orbit: Shot) -> None:
        options = self._options
        request = options["forced"], options["floquet"], options["floquet_tol"], self._basis
        search = Floquet(self._trajectories, orbit, *request, self.recorder)
        search.take_up(self._stored_basis, self._read)
        self._floquet = search
        self.session.note(
            f"seeking {options['floquet']} multiplier(s), in a basis of {self._basis}"
        )
        try:
            search.run(self._job.goal(orbit))
        except RunEnded as early:
            if early.status.orderly and search.error is not None:
                self._publish_multipliers(search, orbit.period)
            raise
        self._publish_multipliers(search, orbit.period)
        self.recorder.milestone()

    def _publish_multipliers(self, search: Floquet, period: float) -> None:
        multipliers, rows = search.multipliers(), []
        self.recorder.drop_fields("mode_re", "mode_im")
        for number, own in enumerate(multipliers, 1):
            parts = (
                {"mode_re": own.vector.real, "mode_im": own.vector.imag} if own.converged else {}
            )
            files = {s: self.recorder.write_field(v.copy(), s, number) for s, v in parts.items()}
            rows.append(own.to_json(period) | {"files": files})
        self._index = self._index | {"multipliers": rows, "verdict": verdict(multipliers)}

    def _saved(self) -> None:
        if self._index:
            out = self.session.settings.out
            self.session.shards.by_leader(lambda: orbits.write_orbit(out, self._index))

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        search, arrays = self._job.export()
        floquet, basis = self._floquet.export() if self._floquet else ({}, {})
        values = {"options": self._options, "index": self._index, "search": search}
        return values | {"floquet": floquet}, arrays | basis

    def _figures(self) -> dict[str, Any]:
        index, job = self._index, self._job
        shown = ("period", "frequency", "forced", "residual", "amplitude", "multipliers", "verdict")
        figures = {name: index[name] for name in shown if index}
        if index:
            figures["mean_flow"] = str((self.recorder.folder / index["mean_flow"]).absolute())
            figures["orbit_steps"] = index["steps"]
        tol = job.goal(job.shot) if job.shot else job.target.tol
        progress = {"of": _STAGES.get(job.stage, "multipliers"), "tol": tol}
        progress |= {"tol": self._floquet.tol} if self._floquet else {}
        return figures | {
            "tol": tol,
            "progress": {"residual": math.inf} | self.recorder.latest | progress,
        }
