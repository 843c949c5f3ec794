"""From any start to a verified orbit: it marches, corrects, and then lets one period run free."""

import contextlib
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.orbit.march import STEADY, March
from nekboost.jobs.orbit.shooting import Shooting
from nekboost.jobs.orbit.shot import FEWEST_STEPS, Portrait, Shot, Shots, require_closed
from nekboost.jobs.solving.history import History
from nekboost.maps.linear import BlownUp
from nekboost.maps.trajectories import Trajectories
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

WINDOW, PATIENCE = 60, 200_000
#: Whatever the tolerance, an orbit closes within this share of its amplitude. A spiral about a
#: steady state does not, however small it is.
CLOSED = 1e-4
#: Shares of the amplitude: a return within the first is a whole round of a shorter orbit, and an
#: end that is interpolated worse than the second is not to be trusted.
_SAME_ROUND, _SMOOTH = 3e-3, 1e-3
#: Near a period doubling, one round misses its start by many times what two do.
_AMPLIFIED = 300
#: A first shot shows this residual, and any shot this share of the amplitude.
_FIRST_RESOLUTION, _COARSEST = 1e-4, 0.01
#: The plain steps of --start are taken so many at a time, for the checkpoints.
_AT_A_TIME = 100
#: So many verifications that fail without halving their residual end the search.
_MOST_FAILURES = 2
#: A forced flow gets so many corrections, with twice as many plain periods before each.
_MOST_ATTEMPTS = 7


@dataclass(frozen=True)
class Target:
    tol: float
    #: Exact if the flow is forced, and else a guess.
    period: float | None = None
    forced: bool = False
    snapshots: int = 32


@contextlib.contextmanager
def plain_steps() -> Iterator[None]:
    try:
        yield
    except BlownUp as trouble:
        raise RunEnded(
            Status.DIVERGED,
            f"the solver ran into {trouble}, with no correction. Lower its time step.",
        ) from None


class OrbitSearch(Saved):
    """Its state changes only after a period, so a run may end within any."""

    #: What comes next: "march", "try" a period, "correct", "verify", or nothing once it is "found".
    stage: str = "march"
    #: For the next try: its period, and the residual that it must show.
    period: float = 0.0
    resolution: float = _FIRST_RESOLUTION
    #: Corrections that have been given up, and the step at which the latest began.
    attempts: int = 0
    began: int = 0
    #: Plain periods that a forced flow takes before the next correction.
    plain_periods: int = 1
    #: The share of the tolerance that the corrector aims at: an unstable orbit amplifies errors.
    margin: float = 1.0
    #: The residual of the last verification, and how many have gained nothing.
    verified: float = math.inf
    failures: int = 0

    def __init__(
        self,
        trajectories: Trajectories,
        target: Target,
        settings: Settings,
        log: Logbook,
        window: int = WINDOW,
    ) -> None:
        self.target, self._log, self._spans = target, log, trajectories.spans
        self._trajectories = trajectories
        self._shots = Shots(trajectories, lambda: self.march.top_sizes)
        patience = PATIENCE if settings.patience is None else settings.patience or math.inf
        patience += settings.start
        self.march, self._first_steps = March(trajectories, log, patience), settings.start
        self._only_marches = settings.method == "none"
        history = History(trajectories.norms, settings, each_step=False)
        self._shooting = Shooting(history, window, target.forced)
        #: The latest, which is the orbit once that is found; and its details, in that run.
        self.shot: Shot | None = None
        self.portrait: Portrait | None = None

    def begin(self, state: Vector, time: float, period: float | None = None) -> None:
        """`period` is a guess that only the first try uses."""
        self.march.move_to(state, time)
        self.period = self.target.period or period or 0.0
        self.stage = "try" if self.period else "march"

    def goal(self, shot: Shot) -> float:
        return min(self.target.tol, CLOSED * shot.amplitude)

    def run(self) -> Shot:
        """Raises RunEnded if there is none to be had."""
        stages = {"march": self._march, "try": self._try, "correct": self._correct}
        with plain_steps():
            while not self.shot and (left := self._first_steps - self.march.steps) > 0:
                self.march.advance(min(left, _AT_A_TIME))
            while self.stage != "found":
                stages.get(self.stage, self._verify)()
        assert self.shot
        return self.shot

    def reconsider(self, snapshots: int) -> None:
        """An orbit from an earlier run, which wrote so many, may not be all that is now asked."""
        if self.stage != "found" or not (shot := self.shot):
            return
        if shot.residual > self.goal(shot) or snapshots != self.target.snapshots:
            self.verified = math.inf
            self._correct_from(shot)

    def confirm(self) -> None:
        """That an orbit from an earlier run is still the case's."""
        shot = self.shot
        assert shot
        goal = self.goal(shot)
        with plain_steps():
            again = self._shots.over(shot.start, shot.time, shot.period, goal / 10)
        require_closed(again.residual, goal)

    def give_new_chance(self) -> None:
        self.reset(keep=["stage", "period", "resolution", "began"])
        self.march.reset(keep=["time", "top_sizes"])

    @property
    def _least_amplitude(self) -> float:
        return min(STEADY, self.target.tol)

    def _march(self) -> None:
        self.period, _, reach = self.march.find_return(self.target.period)
        self._log.note(f"the flow nearly repeats itself after the time {self.period:.6g}")
        self.stage, self.resolution = "try", min(_FIRST_RESOLUTION, _COARSEST * reach / 10)

    def _try(self) -> None:
        """One plain period, from which to correct if it nearly closes."""
        march, is_forced = self.march, self.target.forced
        if self.period < FEWEST_STEPS * self._spans.dt:
            raise self._too_coarse(self.period)
        start, is_plain = (march.state, march.time), is_forced and self.plain_periods > 0
        if is_forced:
            # It first goes on to a whole number of periods, so that its phase is zero.
            lapse = self.period - math.remainder(march.time, self.period) * is_plain
            shot = self._noted(self._shots.over(*start, lapse, self.resolution))
        else:
            shot = self._noted(self._shots.back_to(None, *start, self.period, self.resolution))
        march.move_to(shot.end, march.time + shot.period)
        march.steps += round(shot.period / self._spans.dt)
        if is_plain:
            self.plain_periods -= 1
        elif not (is_forced or shot.amplitude > max(shot.residual, self._least_amplitude)):
            self.stage = "march"
        elif self._only_marches and shot.residual > self.goal(shot):
            self.period, self.resolution = shot.period, min(self.resolution, shot.residual / 10)
            march.require_patience()
        else:
            self._correct_from(shot)

    def _correct_from(self, shot: Shot) -> None:
        self.shot, self.stage, self.began = shot, "correct", self._spans.strides.step
        self._shooting.begin(shot)
        self._judge(shot)

    def _correct(self) -> None:
        shooting, shot = self._shooting, None
        resolution = min(shooting.resolution, _COARSEST * shooting.best.amplitude)
        resolution = max(resolution, self.margin * self.goal(shooting.best) / 3)
        aim = shooting.start, shooting.best.time, shooting.period, resolution
        try:
            if self.target.forced:
                shot = self._noted(self._shots.over(*aim))
            else:
                shot = self._noted(self._shots.back_to(shooting.normal, *aim))
        except BlownUp as trouble:
            self._log.note(f"a correction led to {trouble}: taking it back")
        shooting.tell(shot)
        if shot:
            self._judge(shot)
        if self.stage == "correct" and shooting.has_failed:
            self._give_up()

    def _judge(self, shot: Shot) -> None:
        self.shot = shot
        if self.target.forced and max(shot.amplitude, shot.residual) < self._least_amplitude:
            raise RunEnded(
                Status.STALLED,
                "no orbit was found: the flow is steady. With --forced, its forcing or its "
                "boundary values must depend on the time; if they are very weak, lower --tol.",
            )
        is_moving = shot.amplitude >= self._least_amplitude
        if is_moving and shot.residual <= self.margin * self.goal(shot):
            self.stage = "verify"

    def _give_up(self) -> None:
        best, self.attempts = self._shooting.best, self.attempts + 1
        self._shooting.release()
        self.stage, self.margin = "try" if self.target.forced else "march", 1.0
        # The march gets its share of the steps, since it may only need more time.
        self.march.steps += (spent := self._spans.strides.step - self.began)
        self.march.quiet_until = self.march.steps + spent * (self.attempts > 1)
        self.plain_periods = 2**self.attempts
        where = f"the correction stalls at a residual of {best.residual:.1e}"
        is_near = best.residual < CLOSED * best.amplitude and best.amplitude > self._least_amplitude
        if is_near or self.verified < math.inf:
            self._try_from(best, best.period)
            noise = f"{where}, which may be the solver's noise. Raise --tol above that."
            raise (
                self._unverified(best)
                if self.verified < math.inf
                else RunEnded(Status.STALLED, noise)
            )
        if self.target.forced and self.attempts >= _MOST_ATTEMPTS:
            raise RunEnded(Status.STALLED, f"no orbit was found: {where}. Start nearer to it.")
        self._log.note(f"{where}: going on with plain steps")

    def _verify(self) -> None:
        """The clock runs on, so a forcing with another period shows."""
        assert self.shot
        before, goal = self.shot, self.goal(self.shot)
        self._log.note(f"verifying the period {before.period:.8g}")
        time = before.time + before.period
        portrait = self._shots.portrait(
            before.end, time, before.period, goal / 10, self.target.snapshots
        )
        shot = self._noted(portrait.shot)
        if shot.residual > self.goal(shot):
            return self._after_failed_check(before, shot)
        same = max(_SAME_ROUND * shot.amplitude, _AMPLIFIED * shot.residual)
        # A flow that lingers near its start has not come back to it.
        if rounds := [
            k for k, (gap, reach) in portrait.returns.items() if gap < min(same, reach / 10)
        ]:
            return self._shorten(shot, rounds[0])
        if shot.interpolation_error > _SMOOTH * shot.amplitude:
            raise self._too_coarse(shot.period)
        self._shooting.release()
        self.shot, self.portrait, self.stage = shot, portrait, "found"

    def _after_failed_check(self, before: Shot, shot: Shot) -> None:
        self.failures = self.failures + 1 if 2 * shot.residual > self.verified else 0
        self.stage, self.verified = "correct", shot.residual
        # The next is worth its period after a gain of one or two decades.
        gain = np.clip(3 * shot.residual / self.goal(shot), 10, 100)
        self.margin = float(before.residual / self.goal(before) / gain)
        if self.failures >= _MOST_FAILURES:
            raise self._unverified(before)

    def _unverified(self, before: Shot) -> RunEnded:
        cause = (
            "Give --period the forcing's own, with all its digits"
            if self.target.forced
            else "If the case depends on the time, give --forced and its --period"
        )
        return RunEnded(
            Status.STALLED,
            f"no orbit was found: one period closes within {before.residual:.1e}, but the next "
            f"only within {self.verified:.1e}. {cause}. After a ramp in time, start anew with "
            "--start; for a very unstable orbit, raise --tol.",
        )

    def _shorten(self, shot: Shot, rounds: int) -> None:
        self._log.note(f"that is {rounds} rounds of an orbit of period {shot.period / rounds:.8g}")
        self._shooting.release()
        self._try_from(shot, shot.period / rounds)
        self.margin, self.verified = 1.0, math.inf

    def _try_from(self, shot: Shot, period: float) -> None:
        self.march.move_to(shot.start, shot.time)
        self.stage, self.period, self.plain_periods = "try", period, 0

    def _noted(self, shot: Shot) -> Shot:
        self._log.add_row(shot.residual, period=shot.period, amplitude=shot.amplitude)
        return shot

    def _too_coarse(self, period: float) -> RunEnded:
        return RunEnded(
            Status.STALLED,
            f"steps of {self._spans.dt:.3g} do not resolve an orbit of period {period:.6g}. "
            "Lower the time step.",
        )

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        values = {"own": self.save(), "march": self.march.save(), "dt": self._spans.dt}
        arrays = {"march": self.march.state}
        if self.shot:
            values["shot"], own = self.shot.export("shot")
            arrays |= own
        if self.stage in ("correct", "verify"):
            values["shooting"], own = self._shooting.export()
            arrays |= own
        return values, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        size = self._trajectories.norms.layout.size
        self.restore(values["own"])
        self.march.restore(values["march"])
        self.march.state, self._spans.dt = np.empty(size), values["dt"]
        read("march", self.march.state)
        if "shot" in values:
            self.shot = Shot.read("shot", values["shot"], read, size)
        if "shooting" in values:
            self._shooting.take_up(values["shooting"], read)
