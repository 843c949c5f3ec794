"""`nekboost neutral` and `nekboost onset --wavenumber`, tied to their files and checkpoints."""

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.branch.points import Point
from nekboost.jobs.branch.response import Response, require_effect
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.neutral.flows import Among, Flow, Flows
from nekboost.jobs.neutral.job import WAVENUMBER, NeutralCurve, Plan
from nekboost.jobs.neutral.words import curve_doubts, curve_verdict
from nekboost.jobs.waves.job import at_end_of_range, rules_in_use
from nekboost.maps.family import Family
from nekboost.outcomes import RunEnded
from nekboost.server.analysis import Afresh
from nekboost.server.branch import BranchOptions, BranchRun
from nekboost.server.waves import newton_for_modes, newton_for_waves
from nekboost.settings import Settings
from nekboost.state.messages import Order, Vector
from nekboost.state.parameter import Parameter
from nekboost.state.wavenumbers import Wavenumbers
from nekboost.storage import neutral
from nekboost.storage.checkpoint import Checkpoint


@dataclass(frozen=True)
class CurveOptions:
    """What the user asked for, beyond an onset."""

    #: As typed; empty for the flow's own modes.
    wavenumbers: str = ""
    over: str = ""
    to: float = 0.0


class NeutralRun(BranchRun):
    NAME, TABLE = neutral.FOLDER, neutral.TABLE

    def __init__(self, options: BranchOptions, asked: CurveOptions) -> None:
        super().__init__(options)
        self._asked = asked
        self._wavenumbers = Wavenumbers.parse(asked.wavenumbers) if asked.wavenumbers else None
        self._second: Parameter | None = None

    def _prepare(self, settings: Settings) -> Settings:
        if (
            self.stored
            and (earlier := self.stored.values["asked"]["wavenumbers"]) != self._asked.wavenumbers
        ):
            what = f"--wavenumber {earlier}" if earlier else "`nekboost neutral` in 2D"
            raise self._not_continued(what, settings)
        return super()._prepare(settings)

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, options, wavenumbers = self.session, self._options, self._wavenumbers
        description, among = session.layout.description, None
        self._newton = newton_for_waves(session) if wavenumbers else newton_for_modes(session)
        if wavenumbers:
            among = Among(wavenumbers.values(description), wavenumbers.is_continuous(description))
        super()._require_solver(steady)
        plan = Plan(self._parameter, options.goals, among, options.within)
        self._plan = self._with_second(replace(plan, most_points=options.max_points))
        if self.stored and len(rows := self.stored.values["curve"]["rows"]) > 1:
            over, ends = self.stored.values["over"], self._plan.ends
            if over != self._plan.over:
                raise self._not_continued(f"`nekboost neutral --over {over}`", session.settings)
            if not min(ends) <= rows[-1]["over"] <= max(ends):
                raise NekboostError(
                    f"the curve has already passed {ends[1]:g}, and is at {rows[-1]['over']:g}. "
                    "Give a --to beyond that, or another --out."
                )

    def _with_second(self, plan: Plan) -> Plan:
        description, over, to = self._description, self._asked.over, self._asked.to
        if not over:
            return plan
        if over.strip().lower() == WAVENUMBER:
            if description.axisymmetric:
                raise NekboostError(
                    "the case is axisymmetric, so its wavenumber is a whole number. "
                    "Run `nekboost onset --wavenumber M` for each."
                )
            if not (plan.among and len(plan.among.values) == 1 and min(to, *plan.among.values) > 0):
                raise NekboostError(
                    "--over wavenumber goes from one --wavenumber to --to. Give both, above 0."
                )
            name, start = WAVENUMBER, plan.among.values[0]
        else:
            second = self._second = Parameter.of(description, over)
            name, start = second.name, second.value_in(description)
            if second.key == self._parameter.key:
                raise NekboostError(f"--over {over} is what --param changes. Name another.")
            if not second.admits(to):
                raise NekboostError(f"{name} must be positive, not {to:g}.")
        if start == to:
            raise NekboostError(f"the curve starts at {name} = {start:g}. Give another --to.")
        return replace(plan, over=name, ends=(start, to))

    def _stored_base(self, stored: Checkpoint) -> Vector:
        value, second, _ = stored.values["curve"]["flows"][-1]
        if self._second and len(stored.values["curve"]["rows"]) > 1:
            self.session.driver.ask(setting=self._second.setting(second))
            self.session.driver.execute(Order())
        self.session.driver.ask(setting=self._parameter.setting(value))
        self._first = np.asarray(stored.state("base", self.session.layout))
        return self._first

    def _begin(self) -> None:
        session, recorder, plan = self.session, self.recorder, self._plan
        norms = session.job.monitor.norms
        family = self._family = Family(self.spans, norms, self._parameter, self._newton)
        self._other = Family(self.spans, norms, self._second) if self._second else None
        solver = self._solver = PointSolver(family, session.settings, self._window, recorder)
        if self.stored:
            family.restore(self.stored.values["family"])
        else:
            self._first = session.strides.result()
            self._inherit(family, solver.corrector)
        span = abs(plan.between[1] - plan.between[0])
        self._flows = Flows(family, self._other, solver, self._newton, span, bool(plan.among))
        point, second = (
            Point(self._first[: family.size], self._route.start),
            plan.ends[0] * bool(self._other),
        )
        first = Flow(point, second, self._first, self.base_figures["residual"])
        self._curve = NeutralCurve(self._flows, plan, first, self._write_field, recorder)
        if self.stored:
            self._curve.take_up(self.stored.values["curve"], self._read, family.size)

    def _write_field(self, state: Vector, number: int) -> str:
        return f"{self.NAME}/{self.recorder.write_field(state, 'point', number)}"

    def _go_on(self) -> RunEnded:
        curve = self._curve
        try:
            self._require_effects(curve.flows[-1])
            end = curve.run()
        except RunEnded as early:
            if not early.status.orderly:
                raise
            end = early
        self._flows.set(last := curve.flows[-1])
        if end.status.finished and self.can_restart:
            self._sample_response_at(last)
        self.salvage(brief=True)
        self.spans.hold(last.state)
        return end

    def _require_effects(self, flow: Flow) -> None:
        plan = self._plan
        self._flows.set(flow)
        require_effect(self._family, flow.state, plan.parameter.name, flow.value, plan.between)
        if self._other:
            require_effect(self._other, flow.state, plan.over, flow.second, plan.ends)

    def _sample_response_at(self, flow: Flow) -> None:
        own = self._parameter.value_in(self._description)
        far = max((flow.value, *self._plan.between), key=lambda value: abs(value - own))
        self.recorder.limited, step = False, self.session.strides.step
        self._response = far, Response(self._family, flow.state, (own, far))
        self.session.strides.step = step

    def confirm(self, end: RunEnded, afresh: Afresh) -> RunEnded:
        """The fresh start has the second parameter's last value too."""
        second = self._curve.flows[-1].second if self._response else 0.0
        also = self._second.changes(self._description, second) if self._second else {}
        return super().confirm(end, lambda changes: afresh({**changes, **also}))

    def _results(self) -> dict[str, Any]:
        description, asked = self._description, self._wavenumbers
        plane = "axisymmetric" if description.axisymmetric else "2D"
        return {
            "parameter": self._parameter.name,
            "over": self._plan.over,
            "wavenumbers": self._asked.wavenumbers,
            "disturbances": asked.in_words(description) if asked else f"{plane} disturbances",
            "axisymmetric": description.axisymmetric,
            "refuted": self._is_refuted,
            "points": [] if self._is_refuted else self._curve.rows,
        }

    def _has_begun(self) -> bool:
        return True

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values, arrays = self._curve.export()
        own: dict[str, Any] = {
            "options": asdict(self._options),
            "asked": asdict(self._asked),
            "over": self._plan.over,
        }
        own |= {"origin": [self._route.name, self._route.start], "family": self._family.save()}
        return own | {"curve": values}, arrays

    def _saved(self) -> None:
        if self._curve.rows:
            curve = self._results() | {"solver": self.base_figures["solver"]}
            neutral.write_curve(
                self.session.settings.out, curve | {"verdict": curve_verdict(curve)}
            )

    def _figures(self) -> dict[str, Any]:
        curve, description, among = self._results(), self._description, self._plan.among
        warnings = self.base_figures["warnings"] + curve_doubts(curve)
        warnings += rules_in_use(self._flows.damping, description)
        if among and self._wavenumbers and self._wavenumbers.samples:
            ends = among.values[0], among.values[-1]
            for row in curve["points"]:
                warnings += at_end_of_range(row[WAVENUMBER], *ends, description)
        figures = {
            "curve": curve,
            "verdict": curve_verdict(curve),
            "warnings": [*dict.fromkeys(warnings)],
        }
        first = (curve["points"] or [{}])[0]
        figures["critical_value"] = first.get("parameter")
        figures |= {"critical_wavenumber": first.get(WAVENUMBER)} if among else {}
        return figures
