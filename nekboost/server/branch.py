"""`nekboost branch` and `nekboost onset`: a branch, tied to its files and checkpoints."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.acceleration.preconditioner import Preconditioner
from nekboost.errors import NekboostError
from nekboost.jobs.branch.job import Branch
from nekboost.jobs.branch.onset import Onset
from nekboost.jobs.branch.response import Response
from nekboost.jobs.branch.route import Route
from nekboost.jobs.branch.solver import WINDOWS_REMEMBERED, PointSolver
from nekboost.jobs.modes.search import Request
from nekboost.jobs.solving.corrector import WINDOW, Corrector
from nekboost.maps.family import Family
from nekboost.maps.tangent import natural_stride
from nekboost.outcomes import RunEnded, Status
from nekboost.server import memory
from nekboost.server.analysis import Afresh, Analysis
from nekboost.server.eig import fitting_request
from nekboost.server.fresh_start import steps_otherwise
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.state.parameter import Parameter
from nekboost.storage import tables
from nekboost.storage.checkpoint import Checkpoint

#: States that a branch holds beside its histories: whole ones, and ones without a past.
_WHOLE_STATES, _CORE_STATES = 8, 60


@dataclass(frozen=True)
class BranchOptions:
    """What the user asked for."""

    param: str
    #: For a branch, the values to land on and then its end. For an onset, the bracket.
    goals: list[float]
    onset: bool = False
    start: float | None = None
    eig: bool = False
    count: int | None = None
    eig_tol: float | None = None
    basis: int | None = None
    within: float | None = None
    max_points: int = 200
    switch: bool = False
    longest_step: float | None = None


class BranchRun(Analysis):
    NAME, TABLE, COLUMNS = tables.BRANCH, tables.BRANCH_TABLE, ("parameter", "growth_rate")

    def __init__(self, options: BranchOptions) -> None:
        super().__init__()
        self._options = options
        #: A value far from the case's own, and how the running solver steps there.
        self._response: tuple[float, Response] | None = None
        self._is_refuted = False

    def _prepare(self, settings: Settings) -> Settings:
        if self.stored:
            earlier, options = BranchOptions(**self.stored.values["options"]), self._options
            if earlier.onset != options.onset or (options.onset and earlier.goals != options.goals):
                ends = " ".join(f"{goal:g}" for goal in earlier.goals)
                what = f"onset --between {ends}" if earlier.onset else "branch"
                raise self._not_continued(f"`nekboost {what}`", settings)
            unset = {name for name in asdict(options) if not getattr(options, name)} - {"start"}
            self._options = replace(options, **{name: getattr(earlier, name) for name in unset})
        return settings

    def _not_continued(self, what: str, settings: Settings) -> NekboostError:
        return NekboostError(
            f"{settings.out} holds a run of {what}. Resume it as that, or change "
            f"{settings.place('out')}."
        )

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, options = self.session, self._options
        self._description = session.layout.description
        parameter = self._parameter = Parameter.of(self._description, options.param)
        start = self._start(steady)
        for value in (start, *options.goals):
            if not parameter.admits(value):
                raise NekboostError(f"{parameter.name} must be positive, not {value:g}.")
        low, high = sorted((start, options.goals[-1]))
        if not options.onset and (outside := [g for g in options.goals if not low <= g <= high]):
            raise NekboostError(
                f"--at {outside[0]:g} is not between the start, {parameter.name} = {start:g}, "
                f"and --to {options.goals[-1]:g}. Leave it out, or start elsewhere with --from."
            )
        request = Request(options.count or 1, options.eig_tol, options.basis or 0)
        request = replace(request, all_above=np.inf if options.onset else 0.0)
        modes = fitting_request(request, session, 0.5) if options.eig or options.onset else None
        self._route = Route(
            parameter.name,
            start,
            options.goals,
            options.max_points,
            modes,
            options.within,
            bool(session.fitting_newton() and session.fitting_newton(request.count)),
            options.switch,
            options.longest_step or Route.longest,
        )
        self._window = self._fitting_window(0.5 if modes else 1.0)
        if start != parameter.value_in(self._description):
            session.change_problem(parameter.set_in(self._description, start))
            session.driver.ask(setting=parameter.setting(start))

    def _start(self, steady: Checkpoint | None) -> float:
        """A branch that follows a run starts where that one is."""
        options, parameter, settings = self._options, self._parameter, self.session.settings
        own = parameter.value_in(self._description)
        if self.stored:
            name, start = self.stored.values["origin"]
            if name != parameter.name or options.start not in (None, start):
                raise self._not_continued(f"a branch from {name} = {start:g}", settings)
            return float(start)
        asked = (
            options.goals[0] if options.onset else own if options.start is None else options.start
        )
        held = parameter.value_in(steady.description) if steady else asked
        if held == asked or (held == own and options.onset):
            return held
        if options.start is not None or options.onset:
            raise NekboostError(
                f"{settings.out} holds a run at {parameter.name} = {held:g}, not at {asked:g}. "
                f"Start from there, or change {settings.place('out')}."
            )
        return own

    def _fitting_window(self, share: float) -> int:
        """For the history of one point, and for the preconditioner."""
        session, layout = self.session, self.session.layout
        size = layout.size_of(layout.description.with_role("field", "carried"))
        measured = layout.size_of(layout.description.with_role("field"))

        def need(window: int) -> int:
            # A history is copied as it goes into the preconditioner.
            history = 2 * BoostConv.bytes_needed(size, window, measured, single_precision=True)
            states = 8 * (_WHOLE_STATES * layout.size + _CORE_STATES * size)
            return (
                history
                + Preconditioner.bytes_needed(size, measured, WINDOWS_REMEMBERED * window)
                + states
            )

        settings, shards = session.settings, session.shards
        room, wanted = (
            int(share * memory.budget(settings, shards)),
            settings.window or WINDOW,
        )
        window, _ = memory.fit(wanted, need, room, shards)
        whole, least_room = max(shards.gather(need(wanted))), min(shards.gather(room))
        memory.require_window(wanted, window, settings, whole, least_room)
        return window

    def _stored_base(self, stored: Checkpoint) -> Vector:
        value = stored.values["branch"]["branch"]["base_value"]
        self.session.driver.ask(setting=self._parameter.setting(value))
        return np.asarray(stored.state("base", self.session.layout))

    def _begin(self) -> None:
        session, recorder = self.session, self.recorder
        family = self._family = Family(
            self.spans, session.job.monitor.norms, self._parameter, session.job.newton
        )
        solver = self._solver = PointSolver(family, session.settings, self._window, recorder)
        kind = Onset if self._options.onset else Branch
        self._job = kind(family, solver, self._route, recorder, self._write)
        if stored := self.stored:
            self._job.take_up(stored.values["branch"], self._read)
            self._job.aim()
            if self._job.lacks_tangents and not self._options.onset:
                # Those checkpoints held no crossings, which were read off the points.
                index = session.shards.by_leader(lambda: tables.read_branch(session.settings.out))
                self._job.chart.adopt(index["events"] if index else ())
            if family.factors and not family.newton:
                solver.step_down()
            if family.stokes_dt and "stokes" not in session.job.ladder.methods:
                solver.step_down()
        else:
            self._first = session.strides.result()
            self._inherit(family, solver.corrector)

    def _inherit(self, family: Family, corrector: Corrector) -> None:
        """The map that found the first point goes on, with what was learnt on it."""
        steady, strides = self.session.job, self.session.strides
        speed = float(family.norms.measure(self._first, None).sizes[0])
        if strides.check_steps:
            family.stride = natural_stride(family.norms, speed, strides.dt, strides.cfl)
        family.stride = self.session.settings.stride or family.stride
        passed_on = [method.pass_on(family) for method in steady.ladder.unbeaten]
        if passed_on[0] and not steady.corrector.shift:
            corrector.relaxation = steady.corrector.relaxation
            corrector.learn_from(steady.history)
        steady.history.drop()

    def _write(self, state: Vector, stem: str, number: int) -> str:
        return f"{self.NAME}/{self.recorder.write_field(state, stem, number)}"

    def _go_on(self) -> RunEnded:
        job = self._job
        try:
            if not job.arms:
                job.begin(self._first, self.base_figures["residual"])
            end = job.run()
            self._sample_response()
        except RunEnded as early:
            if not early.status.orderly:
                raise
            end = early
        self.salvage(brief=end.status.finished)
        if job.arms:
            self.session.driver.ask(setting=self._parameter.setting(job.base_value))
            self.spans.hold(job.base)
        return end

    def _sample_response(self) -> None:
        own, job = self._parameter.value_in(self._description), self._job
        far = max((row["parameter"] for row in job.chart.rows), key=lambda value: abs(value - own))
        if self.can_restart and self._description.kind == "nek5000" and far != own:
            self.recorder.limited, step = False, self.session.strides.step
            self._response = far, Response(self._family, job.base, (own, far))
            self.session.strides.step = step

    def confirm(self, end: RunEnded, afresh: Afresh) -> RunEnded:
        """What a .usr derives from the parameter at its start, no running solver can show."""
        if not self._response:
            return end
        (value, response), session = self._response, self.session
        changes = self._parameter.changes(self._description, value)
        where = f"{self._parameter.name} = {value:g}"
        try:
            self._is_refuted = steps_otherwise(afresh, changes, session, response)
        except (NekboostError, OSError) as error:
            if isinstance(error, RunEnded) and error.status is Status.INTERRUPTED:
                raise
            session.note(f"no fresh start of the solver has confirmed {where}: {error}")
            return end
        if not self._is_refuted:
            session.note(f"a fresh start of the solver confirms {where}")
            return end
        self._saved()
        return RunEnded(
            Status.BAD_INPUT,
            f"the points are not those of the case: started afresh at {where}, the solver takes "
            "other steps. The .usr derives something from that value only at its start, as the "
            "RANS models do. Have it do so at every step, or use `nekboost run` at each value.",
        )

    def _results(self) -> dict[str, Any]:
        figures = self._job.figures()
        void = {"events": [], "refuted": True} | dict.fromkeys({"critical_value"} & set(figures))
        return figures | void if self._is_refuted else figures

    def _has_begun(self) -> bool:
        return bool(self._job.chart.rows)

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values, arrays = self._job.export(brief)
        origin = [self._route.name, self._route.start]
        return {"options": asdict(self._options), "origin": origin, "branch": values}, arrays

    def _saved(self) -> None:
        figures = self._results()
        for name in ("points", "events"):
            figures[name] = [
                row | {"solver": self._parameter.changes(self._description, row["parameter"])}
                for row in figures[name]
            ]
        figures["solver"] = self.base_figures["solver"]
        self.session.shards.by_leader(
            lambda: tables.write_branch(self.session.settings.out, figures)
        )

    def _figures(self) -> dict[str, Any]:
        figures, latest, modes = self._results(), self.recorder.latest, self._job.stability.modes
        figures["warnings"] = self.base_figures["warnings"] + self._job.chart.warnings()
        if modes and modes.search:
            latest = latest if "growth_rate" in latest else {"residual": np.inf}
            of = f"modes at {self._route.name} = {self._job.base_value:.7g}"
            figures["progress"] = latest | {"of": of, "tol": modes.search.goal}
        elif "parameter" in latest:
            of = f"point {len(self._job.chart.rows) + 1} of the branch"
            figures["progress"] = latest | {"of": of, "tol": self._solver.tol}
        return figures
