"""When a run is over: it has converged, or it has stalled, which a plateau is not."""

import math
from collections.abc import Callable

from nekboost.jobs.steady.gauge import Gauge
from nekboost.maps.map import Map, Steps
from nekboost.settings import Settings
from nekboost.state.description import Description
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: A residual below this share of the last gain is a new gain.
_GAIN = 0.9
#: The plateau lasts about as long as the flow needs to cross the domain, sometimes several times.
_CROSSINGS = 6
_WINDOWS = 3
_LEAST_PATIENCE = 2000
#: Changes per step below this many times a field's size are rounding errors.
_ROUNDING = 1e-13


class Verification(Saved):
    """Judges on steps that no correction touched, solved tightly enough to be believed."""

    #: Only a residual below this is worth verifying.
    verify_below: float = math.inf
    failed_verifications: int = 0

    def __init__(self, of: Map, gauge: Gauge, tol: float) -> None:
        self._map, self._gauge, self._tol = of, gauge, tol

    def passes(self, steps_left: float, record: Callable[[Steps], Vector]) -> bool:
        solver, gauge, tol, claimed = self._map, self._gauge, self._tol, self._gauge.residual
        if not (solver.at_milestone and solver.exact and claimed <= min(tol, self.verify_below)):
            return False
        if not (count := solver.check_steps):
            return True
        if steps_left < count or solver.exhausted:
            return False
        if gauge.norms.names != ["velocity"]:
            gauge.measure(solver.state())
        steps = solver.check(gauge.tolerances(tol))
        residuals = record(steps)
        if len(residuals) == count and not steps.trouble and max(residuals[-2:]) <= tol:
            solver.corrected = False
            return True
        self.failed_verifications += not gauge.residual <= 2 * tol
        self.verify_below = 0.9 * claimed
        if not math.isfinite(gauge.residual):
            gauge.residual = claimed
        solver.undo_check()
        return False

    def give_new_chance(self) -> None:
        self.verify_below, self.failed_verifications = math.inf, 0


class Stall(Saved):
    #: The last residual that was a clear gain, and when it came.
    gain_residual: float = math.inf
    gain_step: int = 0
    restarted_for_stall: bool = False

    def __init__(self, of: Map, gauge: Gauge, settings: Settings, description: Description) -> None:
        self._map, self._gauge, self._settings, self._description = of, gauge, settings, description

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

    def patience(self, window: int, best: float) -> int:
        """Steps without a gain that make a stall; 0 if none do."""
        settings, stride = self._settings, self._map.stride
        if settings.patience is not None:
            return settings.patience
        if settings.method == "none":
            return 0
        if self._at_rounding_level(best):
            return max(100, 10 * stride)
        fill = window * settings.every * stride
        plateau = max(_CROSSINGS * self._gauge.crossing_steps, _WINDOWS * fill, _LEAST_PATIENCE)
        return int(plateau) + settings.start

    def wants_restart(self, patience: int) -> bool:
        """Once, halfway to giving up."""
        due = 2 * self.waited >= patience and not self.restarted_for_stall
        self.restarted_for_stall |= due
        return due

    def _at_rounding_level(self, residual: float) -> bool:
        size, dt = self._gauge.scales[0] if self._gauge.scales else 0.0, self._map.dt
        return residual * dt < _ROUNDING * size and dt > 0

    def remedy(self, best: float, failed_verifications: int) -> str:
        description = self._description
        if self._at_rounding_level(best):
            return "That is the level of rounding errors: raise --tol."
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
