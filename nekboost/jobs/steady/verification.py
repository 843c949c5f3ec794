"""The only judge of "converged": steps of the case's own scheme that no correction touched."""

import math
from collections.abc import Callable

from nekboost.jobs.steady.accuracy import Accuracy
from nekboost.jobs.steady.gauge import Gauge
from nekboost.maps.map import Map, Steps
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: An oscillation's rate passes through zero. So the steps go on while the last few residuals
#: differ by more than this factor, up to so many steps.
_LEVEL, _LAST_FEW, _MOST_STEPS = 1.08, 3, 60


class Verification(Saved):
    #: Only a residual below this is worth verifying.
    verify_below: float = math.inf
    failed_verifications: int = 0

    def __init__(
        self,
        of: Map,
        gauge: Gauge,
        accuracy: Accuracy,
        tol: float,
        record: Callable[[Steps], Vector],
    ) -> None:
        self._map, self._gauge, self._accuracy = of, gauge, accuracy
        self._tol, self._record = tol, record
        #: A residual read from a checkpoint of this step may be of another problem.
        self.stale_at = -1

    def passes(self, steps_left: float) -> bool:
        solver, gauge, tol = self._map, self._gauge, self._tol
        if not (solver.at_milestone and gauge.residual <= min(tol, self.verify_below)):
            return False
        if not solver.check_steps:
            return solver.step != self.stale_at
        if steps_left < solver.check_steps or solver.exhausted:
            return False
        if gauge.norms.is_scalar.any():
            gauge.measure(solver.state())
        if gauge.residual > tol or gauge.runaway:
            return False
        claimed, rates = gauge.residual, gauge.rates
        solver.begin_check()
        if self.holds(claimed, steps_left):
            solver.corrected = False
            return True
        self.failed_verifications += not gauge.residual <= 2 * tol
        self.verify_below = 0.9 * claimed if not gauge.residual <= tol else math.inf
        if not math.isfinite(gauge.residual):
            gauge.residual, gauge.rates = claimed, rates
        solver.undo_check()
        return False

    def holds(self, expected: float, steps_left: float) -> bool:
        """Whether the residual stays within the tolerance, on steps that can resolve it."""
        solver, gauge, count = self._map, self._gauge, self._map.check_steps
        residuals: list[float] = []
        while count <= steps_left - len(residuals) and not solver.exhausted:
            level = residuals[-1] if residuals else expected
            steps = solver.check(count, self._accuracy.for_verifying(level))
            residuals += self._record(steps).tolist()
            last = residuals[-_LAST_FEW:]
            if steps.trouble or len(steps.records) < count or not max(last) <= self._tol:
                return False
            resolved = level <= 5 * max(last[-1], gauge.rounding)
            steady = max(last) <= max(_LEVEL * min(last), gauge.rounding)
            if (resolved and steady) or len(residuals) >= _MOST_STEPS:
                return True
            count = _LAST_FEW
        return False

    def give_new_chance(self) -> None:
        self.verify_below, self.failed_verifications = math.inf, 0
