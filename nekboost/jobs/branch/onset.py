"""Narrows a bracket on the leading growth rate, down to where it is zero."""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

from nekboost.jobs.branch.events import Row
from nekboost.jobs.branch.job import Branch
from nekboost.jobs.branch.points import zero_between
from nekboost.jobs.branch.tracer import Found
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.outcomes import RunEnded, Status

#: Unless told, the uncertainty sought is this share of the value, or of a tenth of the bracket.
_PRECISION = 1e-3
#: A growth rate that jumps would be bisected for ever.
_MOST_SOLVES = 25
#: More neutral modes than this are no symmetry's, and would be sought for ever.
_MOST_NEUTRAL = 8
#: A growth rate has only to aim the next solve, for which this share of it is near enough. At the
#: ends, whose slope is unknown, the tolerance of `eig` is loosened by this factor at least.
_SLACK, _LOOSENESS = 0.03, 30


class Sample(NamedTuple):
    value: float
    mode: Mode

    @property
    def rate(self) -> float:
        return self.mode.growth_rate


class Estimate(NamedTuple):
    value: float
    uncertainty: float
    nearest: Sample
    bracket: tuple[float, float]
    slope: float


class Onset(Branch):
    """The route's goals are the bracket's ends."""

    #: How many modes are neutral at an end, by a symmetry or a conserved quantity.
    neutral: int = 0

    KEPT = 1000
    #: A loose search would settle on the last mode before a new one could show.
    TRACKS = False
    _result = dict[str, Any]()

    def aim(self) -> None:
        """It chooses its way at every point."""

    def run(self) -> RunEnded:
        ends = sorted(self.route.goals, key=lambda end: abs(end - self.route.start))
        for end in ends:
            self._sample(end)
            self._pass_neutral_modes(end)
        low, high = sorted(self._samples()[:2], key=lambda sample: sample.value)
        if refusal := self._without_bracket(low, high):
            return RunEnded(Status.NO_CROSSING, refusal)
        while (estimate := estimate_zero(self._samples())).uncertainty > self._wanted(estimate):
            if abs(estimate.nearest.rate) <= estimate.nearest.mode.uncertainty:
                break
            if len(self._samples()) >= _MOST_SOLVES:
                left, right = estimate.bracket
                return RunEnded(
                    Status.STALLED,
                    f"the growth rate changes sign between {left:.8g} and {right:.8g}, but not "
                    "smoothly. Follow the modes there with `nekboost branch --eig`.",
                )
            self._sample(self._next_value(estimate))
        self._result = self._describe(estimate)
        message = f"{len(self._samples())} eigenvalue solves."
        if estimate.uncertainty > (wanted := self._wanted(estimate)):
            message += (
                f" The uncertainty stays above {wanted:.2g}, since the growth rate is known only "
                f"to {estimate.nearest.mode.uncertainty:.1g}. For less, lower --eig-tol."
            )
        return RunEnded(Status.CONVERGED, message)

    def _samples(self) -> list[Sample]:
        """In the order of their making."""
        rated = (row for row in self.rows if row["modes"])
        return [Sample(row["parameter"], Mode.from_json(row["modes"][0])) for row in rated]

    def _sample(self, value: float) -> None:
        if value in (sample.value for sample in self._samples()):
            return
        while self.rows[-1]["parameter"] != value:
            self._add(found := self._approach(value))
            if found.fold is not None:
                raise self._turned_back(self.rows[-1], value)
        self._find_modes()

    def _pass_neutral_modes(self, end: float) -> None:
        while (row := self.rows[-1])["parameter"] == end and self.neutral < _MOST_NEUTRAL:
            if not Mode.from_json(row["modes"][0]).is_neutral:
                return
            self.neutral, row["modes"] = len(row["modes"]), None
            self._log.note(f"{self.neutral} mode(s) are neutral: seeking one more")
            self._find_modes()

    def _listed(self, modes: Sequence[Mode]) -> Sequence[Mode]:
        """With one more than is neutral anyway, the first is neutral only at the onset."""
        return sorted(modes, key=lambda mode: mode.is_neutral)

    def _approach(self, value: float) -> Found:
        if folds := [row for row in self.rows if row["fold"] is not None]:
            raise self._turned_back(folds[0], value)
        if point := self.tracer.jump(self.points, value, self.metric):
            return Found(point)
        values = [point.value for point in self.points]
        nearest = min((v for v in values if v != value), key=lambda other: abs(other - value))
        heading = self.tracer.heading = math.copysign(1, value - nearest)
        behind = [point for point in self.points if heading * (value - point.value) > 0]
        return self._advance(sorted(behind, key=lambda point: heading * point.value), [value])

    def _without_bracket(self, low: Sample, high: Sample) -> str:
        name = self.route.name
        rates = (
            f"the leading growth rate is {low.rate:.6g} at {name} = {low.value:g}, "
            f"and {high.rate:.6g} at {high.value:g}"
        )
        if any(abs(end.rate) <= end.mode.uncertainty for end in (low, high)):
            return f"one end is neutral: {rates}. Widen --between."
        if low.rate * high.rate < 0:
            return ""
        both = "unstable" if low.rate > 0 else "stable"
        return f"both ends are {both}: {rates}. Give --between a stable value and an unstable one."

    def _wanted(self, estimate: Estimate) -> float:
        width = abs(self.route.goals[0] - self.route.goals[1])
        return self.route.within or _PRECISION * max(abs(estimate.value), width / 10)

    def _request(self) -> Request:
        """No more exact than the uncertainty needs."""
        request = replace(
            super()._request(), count=1 + self.neutral, slack=_SLACK, looseness=_LOOSENESS
        )
        rates = [sample.rate for sample in self._samples()]
        # Opposite an unstable end, only the sign counts. Far from onset, slow modes form a crowd.
        request = replace(request, any_stable=len(rates) == 1 and rates[0] > 0)
        if request.tol or not min(rates, default=0) < 0 < max(rates):
            return request
        estimate = estimate_zero(self._samples())
        return replace(request, tol=self._wanted(estimate) * estimate.slope / 3)

    def _next_value(self, estimate: Estimate) -> float:
        """The estimate; or the middle, if three solves have not halved the uncertainty."""
        samples, (low, high) = self._samples(), estimate.bracket
        slow = (
            len(samples) > 4 and estimate.uncertainty > estimate_zero(samples[:-3]).uncertainty / 2
        )
        # Rounded, so that the last digits of a growth rate cannot change the way.
        digits = 3 - math.floor(math.log10(min(estimate.uncertainty, high - low)))
        value = round(estimate.value, digits)
        return value if low < value < high and not slow else (low + high) / 2

    def _describe(self, estimate: Estimate) -> dict[str, Any]:
        nearest, kind = estimate.nearest, estimate.nearest.mode.kind
        omega = nearest.mode.angular_frequency
        if alike := [
            s for s in self._samples() if s.mode.kind == kind and s.value != nearest.value
        ]:
            other = min(alike, key=lambda sample: abs(sample.value - estimate.value))
            slope = (other.mode.angular_frequency - omega) / (other.value - nearest.value)
            omega += slope * (estimate.value - nearest.value)
        return {
            "critical_value": estimate.value,
            "uncertainty": estimate.uncertainty,
            "kind": kind,
            "angular_frequency": omega,
            "frequency": omega / (2 * math.pi),
        }

    def figures(self) -> dict[str, Any]:
        rows: list[Row] = sorted(self.rows, key=lambda row: row["parameter"])
        figures = {"parameter": self.route.name, "points": rows, "events": []}
        if result := self._result:
            nearest = min(rows, key=lambda row: abs(row["parameter"] - result["critical_value"]))
            event = {name: result[name] for name in ("kind", "uncertainty", "angular_frequency")}
            event |= {"parameter": result["critical_value"], "order": 1}
            figures["events"] = [event | {"kinetic_energy": nearest["kinetic_energy"]}]
        counts = {"eigenvalue_solves": len(self._samples())}
        return figures | counts | {"critical_value": None} | result


def estimate_zero(samples: Sequence[Sample]) -> Estimate:
    """Its uncertainty is the nearest sample's way to zero, at the gentlest slope beside it."""
    ordered = sorted(samples, key=lambda sample: sample.value)
    low, high = next((a, b) for a, b in pairwise(ordered) if a.rate * b.rate <= 0)
    nearest = min(low, high, key=lambda sample: abs(sample.rate))
    others = (sample for sample in ordered if sample not in (low, high))
    three = [low, high, *sorted(others, key=lambda sample: abs(sample.value - nearest.value))[:1]]
    value = zero_between([sample.value for sample in three], [sample.rate for sample in three])
    k = [sample.value for sample in ordered].index(nearest.value)
    beside = [other for other in ordered[max(k - 1, 0) : k + 2] if other is not nearest]
    slope = min(
        abs((other.rate - nearest.rate) / (other.value - nearest.value)) for other in beside
    )
    width = high.value - low.value
    # Beside a plateau the slope says nothing, and the bracket is all that is known.
    slope = max(slope, abs(high.rate - low.rate) / width / 100)
    uncertainty = min(abs(nearest.rate) / slope, width) + nearest.mode.uncertainty / slope
    return Estimate(value, uncertainty, nearest, (low.value, high.value), slope)
