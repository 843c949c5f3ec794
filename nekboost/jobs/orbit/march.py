"""Plain steps, until the flow nearly repeats itself."""

from collections.abc import Sequence

import numpy as np

from nekboost.jobs.journal import Logbook
from nekboost.jobs.orbit.recurrence import Return, Trail
from nekboost.jobs.orbit.shot import FEWEST_STEPS, sizes_of
from nekboost.maps.monodromy import Disturbances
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
#: Its gap must be below this share of its reach. If one of a like period has led nowhere, it must
#: be half as far as that, down to what a trail can tell.
_CLOSE, _CLOSEST, _ALIKE = 0.1, 0.005, 0.15
#: An oscillation below this share of the fields' size is the solver's noise.
STEADY = 1e-6


class March(Saved):
    """Its trail is in no checkpoint: one period makes it again."""

    time: float = 0.0
    steps: int = 0
    #: The largest that each field has been.
    top_sizes: Sequence[float] = ()
    was_disturbed: bool = False
    #: The lapse of each return so far, and its gap over its reach.
    tried: Sequence[Sequence[float]] = ()
    #: No return counts before this step.
    quiet_until: int = 0

    def __init__(self, trajectories: Trajectories, log: Logbook, patience: float) -> None:
        self._patience = patience
        self._trajectories, self._norms, self._log = trajectories, trajectories.norms, log
        self.state: Vector = np.empty(0)

    def move_to(self, state: Vector, time: float) -> None:
        self.state, self.time = state, time
        self.top_sizes = np.maximum(sizes_of(self._norms, state), self.top_sizes or 0.0).tolist()

    def advance(self, count: int, tolerances: tuple[float, ...] = ()) -> None:
        self.move_to(*self._trajectories.march(self.state, self.time, count, tolerances))
        self.steps += count

    def find_return(self, hint: float | None) -> Return:
        """Its distances are shares of the fields' sizes. Raises RunEnded if there is none."""
        trail, noted = None, self.steps
        while True:
            self.require_patience()
            sizes, dt = or_one(self.top_sizes), self._trajectories.spans.dt
            if not trail or out_of_proportion(self.top_sizes, trail.sizes.tolist()):
                trail = Trail(self._norms, sizes)
            trail.add(self.time, self.state)
            # The trail keeps the unit in which it began.
            unit = sizes[0] / trail.sizes[0]
            returns = trail.returns(STEADY * unit) if self.steps >= self.quiet_until else []
            # A scheme that rings after its start repeats within a few steps, and their multiples.
            rings = any(
                own.lapse < FEWEST_STEPS * dt and own.gap < own.reach / 2 for own in returns
            )
            shortest = max(FEWEST_STEPS * dt, (hint or 0) / _LEEWAY)
            returns = [own for own in returns if own.lapse >= shortest and not rings]
            if close := [own for own in returns if own.gap < self._closeness(own) * own.reach]:
                lapse, gap, reach = min(close, key=lambda own: abs(own.lapse - (hint or 0)))
                self.tried = [*self.tried, (lapse, gap / reach)]
                return Return(lapse, gap / unit, reach / unit)
            if trail.is_full and trail.recent_reach <= STEADY * unit:
                self._disturb()
                trail = None
                continue
            if returns and self.steps >= noted + returns[0].lapse / dt:
                best, noted = min(returns, key=lambda own: own.gap / own.reach), self.steps
                self._log.add_row(best.gap / unit, period=best.lapse)
            tolerances = self._trajectories.tolerances(
                _RESOLUTION * trail.speed / unit, sizes.tolist()
            )
            self.advance(int(min(trail.spacing, self._patience - self.steps)), tolerances)

    def _closeness(self, found: Return) -> float:
        alike = [gap / 2 for lapse, gap in self.tried if abs(found.lapse / lapse - 1) < _ALIKE]
        return max(min(alike, default=_CLOSE), _CLOSEST)

    def require_patience(self) -> None:
        if self.steps >= self._patience:
            raise RunEnded(
                Status.STALLED,
                f"no orbit was found in {self.steps} steps. The flow may drift, or have several "
                "frequencies, or be chaotic, or too fast for its time step. Start nearer to the "
                "orbit and give --period, or raise --patience.",
            )

    def _disturb(self) -> None:
        if self.was_disturbed:
            raise RunEnded(
                Status.STALLED,
                "no orbit was found: the flow is steady, and returns to that after a disturbance. "
                "Start nearer to the orbit, or past its onset.",
            )
        self._log.note("the flow is steady: disturbing it")
        sizes = or_one(self.top_sizes).tolist()
        self.state = Disturbances(self._trajectories, self.state, sizes).disturbed(_KICK)
        self.was_disturbed = True
