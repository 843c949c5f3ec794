"""Plain steps, until the flow nearly repeats itself."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.jobs.journal import Logbook
from nekboost.jobs.orbit.recurrence import Trail
from nekboost.jobs.orbit.shot import FEWEST_STEPS, sizes_of
from nekboost.maps.tangent import Tangent
from nekboost.maps.trajectories import Trajectories
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import or_one, out_of_proportion

#: A steady flow may be unstable, so it is disturbed once, by this share of its size.
_KICK = 0.01
#: The solver's errors, as a share of the flow's own rate of change.
_RESOLUTION = 1e-3
#: A return counts if it is not shorter than a period that was given by more than this factor.
_LEEWAY = 1.5


class March(Saved):
    """Its trail is in no checkpoint: one period makes it again."""

    time: float = 0.0
    steps: int = 0
    #: The largest that each field has been.
    top_sizes: Sequence[float] = ()
    was_disturbed: bool = False
    #: A return counts if its gap is below this share of its reach.
    closeness: float = 0.1

    def __init__(self, trajectories: Trajectories, log: Logbook) -> None:
        self._trajectories, self._norms, self._log = trajectories, trajectories.norms, log
        self.state: Vector = np.empty(0)

    def move_to(self, state: Vector, time: float) -> None:
        self.state, self.time = state, time
        self.top_sizes = np.maximum(sizes_of(self._norms, state), self.top_sizes or 0.0).tolist()

    def advance(self, count: int, tolerances: tuple[float, ...] = ()) -> None:
        if count:
            self.move_to(*self._trajectories.march(self.state, self.time, count, tolerances))
            self.steps += count

    def find_period(self, hint: float | None, least_reach: float, patience: float) -> float:
        """The time since the flow last passed here. Raises RunEnded if it never does."""
        trail, noted = None, self.steps
        while self.steps < patience:
            sizes = or_one(self.top_sizes)
            if not trail or out_of_proportion(self.top_sizes, trail.sizes.tolist()):
                trail = Trail(self._norms, sizes)
            trail.add(self.time, self.state)
            # The trail keeps the units in which it began.
            least = least_reach * sizes[0] / trail.sizes[0]
            shortest = max(FEWEST_STEPS * self._trajectories.spans.dt, (hint or 0.0) / _LEEWAY)
            returns = [r for r in trail.returns() if r.lapse >= shortest and r.reach > least]
            if close := [r.lapse for r in returns if r.gap < self.closeness * r.reach]:
                return min(close, key=lambda lapse: abs(lapse - (hint or 0.0)))
            if trail.is_full and trail.recent_reach <= least:
                self._disturb()
                trail = None
                continue
            if returns and self.steps >= noted + returns[0].lapse / self._trajectories.spans.dt:
                best, noted = min(returns, key=lambda r: r.gap / r.reach), self.steps
                self._log.add_row(math.inf, period=best.lapse, gap=best.gap / best.reach)
            rate = _RESOLUTION * trail.speed * trail.sizes[0] / sizes[0]
            self.advance(trail.spacing, self._trajectories.tolerances(rate, sizes.tolist()))
        raise RunEnded(
            Status.STALLED,
            f"no orbit was found in {patience:.0f} plain steps. The flow may drift, or have "
            "several frequencies, or be chaotic. Start nearer to the orbit and give --period, or "
            "raise --patience.",
        )

    def _disturb(self) -> None:
        if self.was_disturbed:
            raise RunEnded(
                Status.STALLED,
                "no orbit was found: the flow is steady, and returns to that after a disturbance. "
                "Start nearer to the orbit, or past its onset.",
            )
        self._log.note("the flow is steady: disturbing it")
        self.state = Tangent(self._trajectories.spans, self._norms, self.state).disturbed(_KICK)
        self.was_disturbed = True
