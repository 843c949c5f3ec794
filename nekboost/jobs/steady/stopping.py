"""When a run ends unconverged: it has reached a limit, or stalled, which a plateau is not."""

import math

from nekboost.jobs.steady.gauge import Gauge
from nekboost.jobs.steady.recovery import Best
from nekboost.maps.map import Map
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
MOST_FAILED_VERIFICATIONS = 5


class Limits:
    def __init__(self, of: Map, settings: Settings, description: Description) -> None:
        self._map, self._settings, self._description = of, settings, description

    @property
    def steps_left(self) -> float:
        limit = self._settings.max_steps
        return math.inf if limit is None else limit - self._map.step

    def reached(self, reserve: int = 0) -> RunEnded | None:
        if self.steps_left <= reserve:
            return RunEnded(
                Status.MAX_STEPS,
                f"{self._settings.as_written('max_steps')} is reached. "
                "Continue with --resume and a higher limit.",
            )
        if self._map.exhausted:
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
    restarted_for_stall: bool = False

    def __init__(
        self, of: Map, gauge: Gauge, best: Best, settings: Settings, description: Description
    ) -> None:
        self._map, self._gauge, self._best = of, gauge, best
        self._settings, self._description = settings, description

    @property
    def waited(self) -> int:
        return self._map.step - self.gain_step

    def note_residual(self) -> bool:
        """Whether it is a gain."""
        if gained := self._gauge.residual < _GAIN * self.gain_residual:
            self.gain_residual, self.gain_step = self._gauge.residual, self._map.step
            self.restarted_for_stall = False
        return gained

    def give_new_chance(self) -> None:
        self.gain_residual, self.gain_step = math.inf, self._map.step

    def patience(self, window: int) -> int:
        """Steps without a gain that make a stall; 0 if none do."""
        settings, stride = self._settings, self._map.stride
        if settings.patience is not None:
            return settings.patience
        if settings.method == "none":
            return 0
        if self._at_rounding_level:
            return max(100, 10 * stride)
        fill = window * settings.every * stride
        plateau = max(_CROSSINGS * self._gauge.crossing_steps, _WINDOWS * fill, _LEAST_PATIENCE)
        return int(plateau) + settings.start

    def wants_restart(self, patience: int) -> bool:
        """Once, halfway to giving up."""
        due = 2 * self.waited >= patience and not self.restarted_for_stall
        self.restarted_for_stall |= due
        return due

    @property
    def _at_rounding_level(self) -> bool:
        return self._best.best_residual < self._gauge.rounding

    def runaway(self) -> RunEnded | None:
        if not (name := self._gauge.runaway):
            return None
        return RunEnded(
            Status.STALLED,
            f"{name} is all but uniform, and its level has grown a million-fold. It has no steady "
            "state: check that what its sources and boundaries bring in can also leave.",
        )

    def give_up(self, failed_verifications: int) -> RunEnded:
        gauge = self._gauge
        if failed_verifications >= MOST_FAILED_VERIFICATIONS:
            cause = f"the residual met --tol {failed_verifications} times, but never on tight steps"
        else:
            cause = (
                f"the residual has not fallen a tenth below {self.gain_residual:.2e} "
                f"for {self.waited} steps"
            )
        where = f", in the {gauge.worst_field}" if len(gauge.norms.names) > 1 else ""
        now = f"; it is now {gauge.residual:.2e}{where}. "
        return RunEnded(Status.STALLED, cause + now + self._remedy(failed_verifications))

    def _remedy(self, failed_verifications: int) -> str:
        description, best = self._description, self._best.best_residual
        if self._at_rounding_level:
            return f"That is the level of rounding errors: raise {self._settings.place('tol')}."
        if self._settings.inner_tolerances == "case" and description.kind == "nek5000":
            velocity, pressure = description.velocity_tolerance, description.pressure_tolerance
            if failed_verifications or max(velocity, pressure / self._map.dt) > 1e-3 * best:
                return (
                    f"The case's inner tolerances (velocity {velocity:g}, pressure {pressure:g}) "
                    "are too loose for --tol: tighten them, or use --inner-tolerances follow."
                )
        return (
            "Check that forcing and boundary values are constant in time. Then resume with a "
            "longer --window, another --stride or more --patience, or start from a lower "
            "Reynolds number."
        )
