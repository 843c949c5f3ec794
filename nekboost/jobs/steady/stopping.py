"""When a run ends unconverged: it has reached a limit, or stalled, which a plateau is not."""

import math

from nekboost.jobs.solving.method import Context
from nekboost.jobs.steady.recovery import Best
from nekboost.jobs.steady.verification import Verification
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.description import REBUILD, Description
from nekboost.state.saved import Saved

#: A residual below this share of the last gain is a new gain.
_GAIN = 0.9
#: The plateau lasts about as long as the flow needs to cross the domain, sometimes several times.
_CROSSINGS = 6
_WINDOWS = 3
_LEAST_PATIENCE = 2000
_MOST_FAILED_VERIFICATIONS = 5


class Limits:
    def __init__(self, scheme: Strides, settings: Settings, description: Description) -> None:
        self._scheme, self._settings, self._description = scheme, settings, description

    @property
    def steps_left(self) -> float:
        limit = self._settings.max_steps
        return math.inf if limit is None else limit - self._scheme.step

    def reached(self, reserve: int = 0) -> RunEnded | None:
        if self.steps_left <= reserve:
            return RunEnded(
                Status.MAX_STEPS,
                f"{self._settings.as_written('max_steps')} is reached. "
                "Continue with --resume and a higher limit.",
            )
        if self._scheme.exhausted:
            rebuild = "" if self._description.can("endless") else f" ({REBUILD})"
            return RunEnded(
                Status.SOLVER_FINISHED,
                "the solver reached its own last step. Continue with --resume --run-past-end"
                f"{rebuild}, or raise numSteps or endTime in the case.",
            )
        return None


class Stall(Saved):
    #: The last residual that was a clear gain, and when it came.
    gain_residual: float = math.inf
    gain_step: int = 0
    restarted: bool = False

    def __init__(self, context: Context, best: Best, verification: Verification) -> None:
        self._context, self._best, self._verification = context, best, verification
        self._scheme, self._monitor, self._settings = (
            context.scheme,
            context.monitor,
            context.settings,
        )

    @property
    def _waited(self) -> int:
        return self._scheme.step - self.gain_step

    def note(self, residual: float) -> bool:
        """Whether it is a gain."""
        if gained := residual < _GAIN * self.gain_residual:
            self.gain_residual, self.gain_step, self.restarted = residual, self._scheme.step, False
        return gained

    def give_new_chance(self) -> None:
        self.gain_residual, self.gain_step = math.inf, self._scheme.step
        self._verification.reset()

    def is_due(self, window: int) -> bool:
        patience, failed = self._patience(window), self._verification.failures
        return patience > 0 and (self._waited >= patience or failed >= _MOST_FAILED_VERIFICATIONS)

    def check(self, window: int) -> RunEnded | None:
        if self.is_due(window):
            end = self._give_up(self._verification.failures)
            # For the run that resumes this one.
            self.give_new_chance()
            return end
        if 2 * self._waited >= self._patience(window) > 0 and not self.restarted:
            self._context.journal.note(f"no gain for {self._waited} steps: starting a new history")
            self._context.history.kernel.reset()
            self.restarted = True
        return None

    def _patience(self, window: int) -> int:
        """Steps without a gain that make a stall; 0 if none do."""
        settings, stride = self._settings, self._scheme.stride
        if settings.patience is not None:
            return settings.patience
        if settings.method == "none":
            return 0
        if self._at_rounding_level:
            return max(100, 10 * stride)
        fill = window * settings.every * stride
        plateau = max(_CROSSINGS * self._monitor.crossing_steps, _WINDOWS * fill, _LEAST_PATIENCE)
        return int(plateau) + settings.start

    @property
    def _at_rounding_level(self) -> bool:
        return self._best.residual < self._monitor.rounding

    def runaway(self) -> RunEnded | None:
        if not (name := self._monitor.runaway):
            return None
        return RunEnded(
            Status.STALLED,
            f"{name} is all but uniform, and its level has grown a million-fold. It has no steady "
            "state: check that what its sources and boundaries bring in can also leave.",
        )

    def _give_up(self, failed_verifications: int) -> RunEnded:
        monitor = self._monitor
        if failed_verifications >= _MOST_FAILED_VERIFICATIONS:
            cause = f"the residual met --tol {failed_verifications} times, but never on tight steps"
        else:
            cause = (
                f"the residual has not fallen a tenth below {self.gain_residual:.2e} "
                f"for {self._waited} steps"
            )
        where = f", in the {monitor.worst_field}" if len(monitor.norms.names) > 1 else ""
        now = f"; it is now {monitor.residual:.2e}{where}. "
        return RunEnded(Status.STALLED, cause + now + self._remedy(failed_verifications))

    def _remedy(self, failed_verifications: int) -> str:
        description, best = self._context.layout.description, self._best.residual
        if self._at_rounding_level:
            return f"That is the level of rounding errors: raise {self._settings.place('tol')}."
        if self._settings.inner_tolerances == "case" and description.kind == "nek5000":
            velocity, pressure = description.velocity_tolerance, description.pressure_tolerance
            if failed_verifications or max(velocity, pressure / self._scheme.dt) > 1e-3 * best:
                return (
                    f"The case's inner tolerances (velocity {velocity:g}, pressure {pressure:g}) "
                    "are too loose for --tol: tighten them, or use --inner-tolerances follow."
                )
        return (
            "Check that forcing and boundary values are constant in time. Then resume with a "
            "longer --window, another --stride or more --patience, or start from a lower "
            "Reynolds number."
        )
