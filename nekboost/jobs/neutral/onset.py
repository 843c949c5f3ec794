"""The value between two at which a mode of the Jacobian, at any wavenumber, turns unstable.

A mode that grows at one end is followed towards the other until it is neutral. If others still
grow there, they are followed on; so the last one found is the onset.
"""

from collections.abc import Callable, Sequence

from nekboost.jobs.neutral.flows import Among, Flow, Flows, Spot, Turned
from nekboost.jobs.neutral.settling import Neutral, neutral_at, settle_fold
from nekboost.jobs.waves.search import WaveMode
from nekboost.jobs.waves.secant import Lost, find_zero
from nekboost.outcomes import RunEnded, Status


class OnsetSearch:
    """`tol` is the parameter's uncertainty to reach. `seen` is told of each flow and its mode."""

    def __init__(
        self, flows: Flows, among: Among, name: str, tol: float, seen: Callable[[Spot], None]
    ) -> None:
        self._flows, self._among, self._name, self._tol, self._seen = flows, among, name, tol, seen

    def run(self, ends: Sequence[float], takes_fold: bool) -> tuple[Neutral, list[WaveMode]]:
        """Also returns the modes that grow on both sides of it. Raises RunEnded."""
        try:
            return self._run(ends, takes_fold)
        except Turned as turned:
            why = f"no steady flow was found beyond {self._name} = {turned.flow.value:.7g}"
        except Lost as lost:
            why = str(lost)
        raise RunEnded(
            Status.STALLED,
            f"the onset was not found: {why}. Give --between nearer to it; `nekboost branch` "
            "shows where the branch goes.",
        )

    def _run(self, ends: Sequence[float], takes_fold: bool) -> tuple[Neutral, list[WaveMode]]:
        flows = self._flows
        near = flows.walk(ends[0])
        try:
            far = flows.walk(ends[1])
        except Turned as turned:
            far = turned.flow
        counts = []
        for start, end in ((far, near), (near, far)):
            found, growing = self._last_crossing(start, end.value)
            if found:
                return found, growing
            counts.append(len(growing))
        if far.value == ends[1]:
            state = "unstable" if all(counts) else "stable"
            raise RunEnded(
                Status.NO_CROSSING,
                f"the flow is {state} at {self._name} = {ends[0]:g} and at {ends[1]:g}, and no "
                "mode was seen to cross. Give a stable and an unstable value to --between.",
            )
        if not takes_fold:
            raise Turned(far)
        fold = self._fold(far, counts[0])
        return fold, flows.growing(fold.spot.flow, self._among, fold.spot.mode)

    def _last_crossing(self, flow: Flow, end: float) -> tuple[Neutral | None, list[WaveMode]]:
        found: Neutral | None = None
        while True:
            growing = self._flows.growing(flow, self._among, found.spot.mode if found else None)
            # Over a range, the others are mostly the first one's own flanks.
            tried = growing[:1] if self._among.between else growing
            crossings = (self._crossing(Spot(flow, mode), growing, end) for mode in tried)
            if not (later := next(filter(None, crossings), None)):
                return found, growing
            if found and abs(later.spot.flow.value - flow.value) <= 2 * self._tol:
                return later, []
            found, flow = later, later.spot.flow

    def _crossing(self, start: Spot, growing: Sequence[WaveMode], end: float) -> Neutral | None:
        flows, passed, (value, mode) = self._flows, [start], (start.flow.value, start.mode)
        rank = sum(
            m.wavenumber == mode.wavenumber and m.growth_rate > mode.growth_rate for m in growing
        )
        self._seen(start)

        def growth_rate(place: float) -> float:
            near = min(passed, key=lambda spot: abs(spot.flow.value - place)).mode
            search = flows.search(flow := flows.walk(place))
            try:
                spot = flows.climbed(flow, search.follow(near, near.wavenumber), self._among.bounds)
            except Lost:
                # As where two real modes merge. The growth rates, by their rank, are continuous.
                heir = search.leading(near.wavenumber, rank + 1)[-1]
                spot = flows.climbed(flow, heir, self._among.bounds)
            passed.append(spot)
            self._seen(spot)
            return spot.mode.growth_rate

        bounds = min(value, end), max(value, end)
        zero = find_zero(
            growth_rate, (value, mode.growth_rate), (end - value) / 2, bounds, self._tol
        )
        return None if zero.error is None else neutral_at(flows, passed[-1], zero)

    def _fold(self, flow: Flow, growing: int) -> Neutral:
        """From the last flow before it, of which so many modes grow."""
        modes = self._flows.search(flow).leading(0.0, growing + 1)
        mode = min(modes, key=lambda mode: abs(mode.own.value))
        if mode.own.value.imag:
            raise Turned(flow)
        return settle_fold(self._flows, flow.point, flow.second, mode)
