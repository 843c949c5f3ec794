"""When a run has stalled, which a plateau is not, and what might help."""

import math

import numpy as np

from nekboost.jobs.solving.ladder import Ladder
from nekboost.jobs.solving.method import Context
from nekboost.jobs.steady.recovery import Best
from nekboost.jobs.steady.verification import Verification
from nekboost.outcomes import RunEnded, Status
from nekboost.state.saved import Saved

#: A residual below this share of the last gain is a new gain, or noise would count as progress.
_GAIN = 0.9
#: Patience, in crossings of the domain and in steps. With less, a plateau is taken for a stall.
_CROSSINGS, _LEAST_PATIENCE = 6, 2000
#: Without a limit, a solver that loose tolerances have frozen is verified for ever.
_MOST_FAILED_VERIFICATIONS = 5
_NEAR_ROUNDING = 100


class Stall(Saved):
    #: The last residual that was a clear gain, and when it came.
    gain_residual: float = math.inf
    gain_step: int = 0

    def __init__(self, context: Context, ladder: Ladder, best: Best, checks: Verification) -> None:
        self._context, self._ladder, self._best, self._checks = context, ladder, best, checks
        self._scheme, self._monitor = context.scheme, context.monitor

    def note(self, residual: float) -> bool:
        """Whether it is a gain."""
        if gained := residual < _GAIN * self.gain_residual:
            self.gain_residual, self.gain_step = residual, self._scheme.step
        return gained

    def give_new_chance(self) -> None:
        self.gain_residual, self.gain_step = math.inf, self._scheme.step
        self._checks.reset()

    @property
    def is_due(self) -> bool:
        waited, patience = self._scheme.step - self.gain_step, self._patience()
        failed = self._checks.failures >= _MOST_FAILED_VERIFICATIONS
        return patience > 0 and (waited >= patience or failed)

    def _patience(self) -> int:
        """Steps without a gain that make a stall; 0 if none do."""
        settings, stride = self._context.settings, self._scheme.stride
        if settings.patience is not None:
            return settings.patience
        if settings.method == "none":
            return 0
        if self._best.residual < self._monitor.rounding:
            return max(100, 10 * stride)
        if self._is_near_rounding:
            return max(_LEAST_PATIENCE // 2, self._ladder.last.window * stride // 2)
        fill = self._ladder.last.window * settings.every * stride
        plateau = max(_CROSSINGS * self._monitor.crossing_steps, fill, _LEAST_PATIENCE)
        # Longer once a method has lost its turn, or the run would end before its second.
        return int(plateau * min(self._ladder.allowance_factor, 2)) + settings.start

    @property
    def _is_near_rounding(self) -> bool:
        """So near, a history is mostly noise, and a run that waits long only wanders off."""
        return self._best.residual < _NEAR_ROUNDING * self._monitor.rounding

    def runaway(self) -> RunEnded | None:
        if not (name := self._monitor.runaway):
            return None
        return RunEnded(
            Status.STALLED,
            f"{name} is all but uniform, and its level has grown a million-fold. It has no steady "
            "state: check that what its sources and boundaries bring in can also leave.",
        )

    def give_up(self) -> RunEnded:
        monitor, failed, names = self._monitor, self._checks.failures, self._monitor.norms.names
        cause = f"the residual has not fallen a tenth below {self.gain_residual:.2e} "
        cause += f"for {self._scheme.step - self.gain_step} steps"
        if failed >= _MOST_FAILED_VERIFICATIONS:
            cause = f"the residual met --tol {failed} times, but never on tight steps"
        worst = names[int(np.argmax(monitor.factors * (monitor.rates or 0.0)))]
        now = f"; it is now {monitor.residual:.2e}{f', in the {worst}' * (len(names) > 1)}. "
        # For the run that resumes this one.
        self.give_new_chance()
        return RunEnded(Status.STALLED, cause + now + self._remedy(failed))

    def _remedy(self, failed: int) -> str:
        settings, description = self._context.settings, self._context.layout.description
        if self._best.residual < self._monitor.rounding:
            return f"That is the level of rounding errors: raise {settings.place('tol')}."
        if settings.inner_tolerances == "case" and description.kind == "nek5000":
            velocity, pressure = description.velocity_tolerance, description.pressure_tolerance
            if failed or max(velocity, pressure / self._scheme.dt) > 1e-3 * self._best.residual:
                return (
                    f"The case's inner tolerances (velocity {velocity:g}, pressure {pressure:g}) "
                    "are too loose for --tol: tighten them, or use --inner-tolerances follow."
                )
        if failed >= _MOST_FAILED_VERIFICATIONS or self._is_near_rounding:
            return f"That is all that the solver can resolve: raise {settings.place('tol')}."
        return (
            "Check that forcing and boundary values are constant in time. Then resume with a "
            "longer --window, another --stride or more --patience, or start from a lower "
            "Reynolds number."
        )
