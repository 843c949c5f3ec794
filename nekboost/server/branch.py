"""`nekboost branch` and `nekboost onset`: a branch, tied to its files and checkpoints."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.acceleration.memory import Memory
from nekboost.errors import NekboostError
from nekboost.jobs.branch.corrector import WINDOWS_REMEMBERED, Corrector
from nekboost.jobs.branch.job import Branch, Route, Tools
from nekboost.jobs.branch.judge import Judge
from nekboost.jobs.branch.onset import Onset
from nekboost.jobs.branch.points import NODES
from nekboost.jobs.modes.mode import Mode, doubts
from nekboost.jobs.modes.search import Request
from nekboost.jobs.steady.corrector import STOKES_WINDOW
from nekboost.jobs.steady.stokes_turn import shortest_dt
from nekboost.maps.family import Family
from nekboost.maps.stokes import StokesSteps
from nekboost.maps.tangent import natural_stride
from nekboost.outcomes import RunEnded
from nekboost.server import memory
from nekboost.server.eig import fitting_request
from nekboost.server.sequel import Sequel
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.state.parameter import Parameter
from nekboost.storage import tables
from nekboost.storage.checkpoint import Checkpoint

#: States that a branch holds beside its histories: whole ones, and ones without a past.
_WHOLE_STATES, _CORE_STATES = 8, 4 * NODES + 12


@dataclass(frozen=True)
class Wish:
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


class BranchRun(Sequel):
    NAME, TABLE, COLUMNS = tables.BRANCH, tables.BRANCH_TABLE, ("parameter", "growth_rate")

    def __init__(self, wish: Wish) -> None:
        super().__init__()
        self._wish = wish

    def _prepare(self, settings: Settings) -> Settings:
        if self.stored:
            earlier, wish = Wish(**self.stored.values["wish"]), self._wish
            if earlier.onset != wish.onset or (wish.onset and earlier.goals != wish.goals):
                ends = " ".join(f"{goal:g}" for goal in earlier.goals)
                what = f"onset --between {ends}" if earlier.onset else "branch"
                raise self._not_continued(f"`nekboost {what}`", settings)
            unset = {name for name in asdict(wish) if not getattr(wish, name)} - {"start"}
            self._wish = replace(wish, **{name: getattr(earlier, name) for name in unset})
        return settings

    def _not_continued(self, what: str, settings: Settings) -> NekboostError:
        return NekboostError(
            f"{settings.out} holds a run of {what}. Resume it as that, or change "
            f"{settings.place('out')}."
        )

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, wish = self.session, self._wish
        self._description = session.layout.description
        parameter = self._parameter = Parameter.of(self._description, wish.param)
        start = self._start(steady)
        for value in (start, *wish.goals):
            if not parameter.admits(value):
                raise NekboostError(f"{parameter.name} must be positive, not {value:g}.")
        low, high = sorted((start, wish.goals[-1]))
        if not wish.onset and (outside := [g for g in wish.goals if not low <= g <= high]):
            raise NekboostError(
                f"--at {outside[0]:g} is not between the start, {parameter.name} = {start:g}, "
                f"and --to {wish.goals[-1]:g}. Leave it out, or start elsewhere with --from."
            )
        modes = None
        if wish.eig or wish.onset:
            request = Request(wish.count or 1, wish.eig_tol, wish.basis or 0)
            request = replace(request, all_unstable=not wish.onset)
            modes = fitting_request(request, session, share=0.5)
        self._route = Route(parameter.name, start, wish.goals, wish.max_points, modes)
        self._window = self._fitting_window(0.5 if modes else 1.0)
        if start != parameter.value_in(self._description):
            session.change_problem(parameter.set_in(self._description, start))
            session.driver.ask(setting=parameter.setting(start))

    def _start(self, steady: Checkpoint | None) -> float:
        """A branch that follows a run starts where that one is."""
        wish, parameter, settings = self._wish, self._parameter, self.session.settings
        own = parameter.value_in(self._description)
        if self.stored:
            name, start = self.stored.values["origin"]
            if name != parameter.name or wish.start not in (None, start):
                raise self._not_continued(f"a branch from {name} = {start:g}", settings)
            return float(start)
        asked = wish.goals[0] if wish.onset else own if wish.start is None else wish.start
        held = parameter.value_in(steady.description) if steady else asked
        if held == asked or (held == own and wish.onset):
            return held
        if wish.start is not None or wish.onset:
            raise NekboostError(
                f"{settings.out} holds a run at {parameter.name} = {held:g}, not at {asked:g}. "
                f"Start from there, or change {settings.place('out')}."
            )
        return own

    def _fitting_window(self, share: float) -> int:
        """For the history of one point, and for the memory of all."""
        session, layout = self.session, self.session.layout
        size = layout.size_of(layout.description.with_role("field", "carried"))
        measured = layout.size_of(layout.description.with_role("field"))

        def need(window: int) -> int:
            # A history is copied as it goes into the memory.
            history = 2 * BoostConv.bytes_needed(size, window, measured, single_precision=True)
            states = 8 * (_WHOLE_STATES * layout.size + _CORE_STATES * size)
            return (
                history + Memory.bytes_needed(size, measured, WINDOWS_REMEMBERED * window) + states
            )

        settings, shards = session.settings, session.shards
        room, wanted = (
            int(share * memory.budget(settings, shards)),
            settings.window or STOKES_WINDOW,
        )
        window, _ = memory.fit(wanted, need, room, shards)
        whole, least_room = max(shards.gather(need(wanted))), min(shards.gather(room))
        memory.require_window(wanted, window, settings, whole, least_room)
        return window

    def _stored_base(self, stored: Checkpoint) -> Vector:
        value = stored.values["branch"]["rows"][-1]["parameter"]
        self.session.driver.ask(setting=self._parameter.setting(value))
        return np.asarray(stored.state("base", self.session.layout))

    def _begin(self) -> None:
        session, layout, annex = self.session, self.session.layout, self.annex
        norms, shards, strides = session.job.gauge.norms, session.shards, session.strides
        stokes = StokesSteps(session.driver, strides, layout) if session.job.stokes else None
        family = Family(session.driver, self.spans, stokes, layout, norms, self._parameter, annex)
        judge = Judge(family, strides, self.spans, norms, session.settings, annex)
        measured = layout.size_of(layout.description.with_role("field"))
        corrector = Corrector(family, judge, measured, self._window, shards, annex)
        parts = strides, self.spans, family, judge, corrector, annex
        tools = Tools(layout, norms, shards, *parts, self._write_point)
        wish = self._wish
        self._job = (
            Onset(tools, self._route, wish.within) if wish.onset else Branch(tools, self._route)
        )
        if stored := self.stored:
            self._job.restore(stored.values["branch"], self._read)
            self._job.aim()
            if family.stokes_dt and not stokes:
                family.stokes_dt = 0.0
                corrector.start_over()
        else:
            self._first = strides.result()
            self._inherit(family, corrector)

    def _inherit(self, family: Family, corrector: Corrector) -> None:
        """The map that found the first point goes on, with what was learnt on it."""
        session, steady = self.session, self.session.job
        norms, turn, earlier = steady.gauge.norms, steady.stokes, steady.corrector
        speed = float(norms.measure(self._first, None).sizes[0])
        if session.strides.check_steps:
            family.stride = natural_stride(norms, speed, session.strides.dt, session.strides.cfl)
        family.stride = session.settings.stride or family.stride
        strides_ended = turn and turn.stokes_dt and not turn.stokes_phase
        if turn and session.layout.description.dt_free and not strides_ended:
            family.stokes_dt = turn.stokes_dt or shortest_dt(norms, speed, session.strides.dt)
            is_plain = earlier.stokes_share == 1 and not steady.search.shift
            if is_plain and session.settings.method == "robust":
                corrector.use_share(1.0)
                corrector.learn(earlier.kernel, np.sqrt(norms.weights(earlier.weighted_scales)))
        earlier.drop_history()

    def _write_point(self, number: int, state: Vector) -> str:
        return f"{self.NAME}/{self.annex.write_field(state, 'point', number)}"

    def _go_on(self) -> RunEnded:
        job = self._job
        try:
            if not job.rows:
                job.begin(self._first, self.base_figures["residual"])
            end = job.run()
        except RunEnded as early:
            if not early.status.orderly:
                raise
            end = early
        self.salvage(brief=end.status.finished)
        if job.rows:
            self.session.driver.ask(setting=self._parameter.setting(job.rows[-1]["parameter"]))
            self.spans.hold(job.base)
        return end

    def _has_begun(self) -> bool:
        return bool(self._job.rows)

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values, arrays = self._job.save(brief)
        origin = [self._route.name, self._route.start]
        return {"wish": asdict(self._wish), "origin": origin, "branch": values}, arrays

    def _saved(self) -> None:
        figures = self._job.figures()
        figures["points"] = [
            row | {"solver": dict([self._parameter.setting(row["parameter"])])}
            for row in figures["points"]
        ]
        figures["solver"] = self.base_figures["solver"]
        self.session.shards.by_leader(
            lambda: tables.write_branch(self.session.settings.out, figures)
        )

    def _figures(self) -> dict[str, Any]:
        figures, latest, rating = self._job.figures(), self.annex.latest, self._job.rating
        figures["warnings"] = self.base_figures["warnings"] + [
            doubt
            for row in figures["points"]
            for doubt in doubts(
                list(map(Mode.from_json, row["modes"] or ())),
                f" at {self._route.name} = {row['parameter']:.7g}",
            )
        ]
        if rating and rating.search:
            latest = latest if "growth_rate" in latest else {"residual": np.inf}
            of = f"modes at {self._route.name} = {self._job.rows[-1]['parameter']:.7g}"
            figures["progress"] = latest | {"of": of, "tol": rating.search.goal}
        elif "parameter" in latest:
            of = f"point {len(self._job.rows) + 1} of the branch"
            figures["progress"] = latest | {"of": of, "tol": self.session.settings.tol}
        return figures
