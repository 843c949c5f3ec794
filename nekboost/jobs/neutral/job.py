"""An onset on the Jacobian, and the neutral curve that goes on from it, as the rows of a table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nekboost.jobs.branch.points import Point
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.neutral.curve import PRECISION, Curve
from nekboost.jobs.neutral.flows import Among, Flow, Flows, Spot
from nekboost.jobs.neutral.onset import OnsetSearch
from nekboost.jobs.neutral.settling import Neutral
from nekboost.jobs.waves.search import WaveMode
from nekboost.jobs.waves.secant import Lost
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.parameter import Parameter

WAVENUMBER = "wavenumber"
Row = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    parameter: Parameter
    between: Sequence[float]
    #: None for the flow's own modes.
    among: Among | None
    within: float | None = None
    #: The second parameter or `WAVENUMBER`, and its first and last value. Empty for an onset alone.
    over: str = ""
    ends: tuple[float, float] = (0.0, 0.0)
    most_points: int = 200


class NeutralCurve:
    """`keep` writes a point's state. A stopped search for the onset starts again."""

    def __init__(
        self,
        flows: Flows,
        plan: Plan,
        first: Flow,
        keep: Callable[[Vector, int], str],
        log: Logbook,
    ) -> None:
        self._flows, self._plan, self._keep, self._log = flows, plan, keep, log
        self._among = plan.among or Among([0.0])
        self.rows: list[Row] = []
        #: The first flow, or else those of the last one or two points; and their rows.
        self.flows: list[Flow] = [first]
        self._trail: list[Row] = []
        self._length = 0.0

    def run(self) -> RunEnded:
        plan, flows = self._plan, self._flows
        flows.begin(self.flows[-1])
        trail = []
        if not self.rows:
            tol = plan.within or PRECISION * max(map(abs, plan.between))
            search = OnsetSearch(flows, self._among, plan.parameter.name, tol, self._seen)
            found, growing = search.run(plan.between, takes_fold=not plan.among)
            self.rows = self._trail = [self._row(found, True, growing, 1)]
            trail, self.flows = [found.spot], [found.spot.flow]
            self._log.milestone()
        if not plan.over:
            return RunEnded(Status.CONVERGED, "the onset is found.")
        try:
            return self._follow(trail)
        except Lost as lost:
            raise RunEnded(
                Status.STALLED,
                f"the curve ends at {self._where(self.rows[-1])}: beyond it {lost}, even at the "
                "shortest step. Two modes or two folds may merge there, or --tol be beyond the "
                "solver's reach. The points so far stand.",
            ) from None

    def _follow(self, trail: list[Spot]) -> RunEnded:
        plan, curve = self._plan, None
        self.rows[0]["over"] = plan.ends[0]
        while (over := self.rows[-1]["over"]) != plan.ends[1]:
            if over == plan.ends[0] and len(self.rows) > 1:
                return RunEnded(
                    Status.TURNED_BACK,
                    f"the curve has turned, and is back at {self._where(self.rows[-1])}.",
                )
            if len(self.rows) >= plan.most_points:
                raise RunEnded(
                    Status.MAX_STEPS,
                    f"the curve has {len(self.rows)} points, as many as --max-points allows. "
                    "Continue with --resume and a higher limit.",
                )
            curve = curve or self._new_curve(
                trail or [*map(self._found_again, self.flows, self._trail)]
            )
            found, is_upright = curve.advance()
            rows = []
            if extremum := curve.extremum():
                rows.append(self._checked_row(curve, extremum, True, 1) | {"extremum": True})
            rows.append(self._checked_row(curve, found, is_upright, len(rows) + 1))
            self._add(rows, [spot.flow for spot in curve.trail], curve.length)
        return RunEnded(Status.CONVERGED, f"the curve has reached {plan.over} = {over:g}.")

    def _new_curve(self, trail: list[Spot]) -> Curve:
        plan, is_fold = self._plan, self.rows[0]["kind"] == "fold"
        among = None if plan.over == WAVENUMBER else self._among
        curve = Curve(self._flows, among, plan.ends, trail, is_fold, plan.parameter.admits)
        curve.length = self._length or curve.length
        return curve

    def _found_again(self, flow: Flow, row: Row) -> Spot:
        """No checkpoint holds modes, but this one follows those that grow."""
        modes = self._flows.search(flow).leading(row[WAVENUMBER], row["unstable"] + 2)
        value = complex(row["growth_rate"], row["angular_frequency"])
        return Spot(flow, min(modes, key=lambda mode: abs(mode.own.value - value)))

    def _add(self, rows: list[Row], flows: list[Flow], length: float) -> None:
        self._trail, self.flows, self._length = [self._trail[-1], rows[-1]], flows, length
        self.rows = self.rows + rows
        self._log.note(f"point {len(self.rows)} at {self._where(rows[-1])}")
        self._log.milestone()

    def _checked_row(self, curve: Curve, found: Neutral, is_upright: bool, ahead: int) -> Row:
        flow, mode = found.spot
        among = Among([mode.wavenumber]) if self._plan.over == WAVENUMBER else self._among
        row = self._row(found, is_upright, self._flows.growing(flow, among, mode), ahead)
        return row | {"over": curve.over(found.spot)}

    def _row(
        self, found: Neutral, is_upright: bool, growing: Sequence[WaveMode], ahead: int
    ) -> Row:
        """It will stand so many places after the last."""
        (flow, mode), value = found.spot, found.spot.mode.own.value
        omega = value.imag * (abs(value.imag) > self._flows.resolution(mode))
        return {
            "parameter": flow.value,
            "over": self._plan.ends[0] if self._plan.over else None,
            WAVENUMBER: mode.wavenumber,
            "kind": "fold" if found.is_fold else "hopf" if omega else "steady",
            "growth_rate": value.real,
            "angular_frequency": omega + 0.0,
            "uncertainty": found.uncertainty if is_upright else 0.0,
            "over_uncertainty": 0.0 if is_upright else found.uncertainty,
            "unstable": len(growing),
            "extremum": False,
            "residual": flow.residual,
            "unresolved": self._flows.unresolved(found.spot),
            "field": self._keep(flow.state, len(self.rows) + ahead),
        }

    def _where(self, row: Row) -> str:
        plan = self._plan
        return f"{plan.over} = {row['over']:.7g}, {plan.parameter.name} = {row['parameter']:.7g}"

    def _seen(self, spot: Spot) -> None:
        (flow, mode), name = spot, self._plan.parameter.name
        where = f", wavenumber {mode.wavenumber:.5g}" * bool(self._plan.among)
        self._log.note(f"growth rate {mode.growth_rate:.6g} at {name} = {flow.value:.8g}{where}")
        self._log.add_row(flow.residual, parameter=flow.value, growth_rate=mode.growth_rate)

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        places = [[flow.value, flow.second, flow.residual] for flow in self.flows]
        values = {"rows": self.rows, "trail": self._trail, "flows": places, "length": self._length}
        values["sizes"] = self._flows.least_sizes
        return values, {"base": self.flows[-1].state, "before": self.flows[0].state}

    def take_up(self, values: dict[str, Any], read: Read, size: int) -> None:
        """`size` is that of a state without its past."""
        self.rows, self._trail, self._length = values["rows"], values["trail"], values["length"]
        self._flows.least_sizes, flows = values["sizes"], []
        for name, (value, second, residual) in zip(
            ("base", "before"), values["flows"][::-1], strict=False
        ):
            read(name, state := np.empty(self.flows[0].state.size))
            flows.append(Flow(Point(state[:size], value), second, state, residual))
        if len(self.rows) < 2:
            # An onset alone had no second parameter, which was then the case's own.
            flows = [replace(flows[0], second=self.flows[0].second)]
        self.flows = flows[::-1]
