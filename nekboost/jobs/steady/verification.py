"""The only judge of "converged": steps of the case's own scheme that no correction touched."""

import math
from collections.abc import Callable

from nekboost.jobs.steady.tolerances import InnerTolerances
from nekboost.maps.steps import Steps
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: The steps go on, up to so many, while the last few residuals differ by more than this factor.
#: Otherwise a slow oscillation is called steady as its rate passes through zero.
_LEVEL, _LAST_FEW, _MOST_STEPS = 1.08, 3, 60


class Verification(Saved):
    failures: int = 0

    def __init__(self, tolerances: InnerTolerances, record: Callable[[Steps], Vector]) -> None:
        self._scheme, self._monitor = tolerances.scheme, tolerances.monitor
        self._tolerances, self._record = tolerances, record
        #: A residual read from a checkpoint of this step may be of another problem.
        self.stale_at = -1

    def passes(self, steps_left: float) -> bool:
        solver, monitor = self._scheme, self._monitor
        if solver.at_milestone and monitor.is_relative and not monitor.goals:
            monitor.measure(solver.state())
        if not (solver.at_milestone and monitor.residual <= monitor.tol):
            return False
        if not solver.check_steps:
            return solver.step != self.stale_at
        if steps_left < solver.check_steps or solver.exhausted:
            return False
        if monitor.norms.is_scalar.any() or monitor.is_relative or not monitor.sizes:
            monitor.measure(solver.state())
        if monitor.residual > (tol := monitor.tol) or monitor.runaway or monitor.is_drifting(tol):
            return False
        claimed, rates = monitor.residual, monitor.rates
        solver.begin_check()
        if self.holds(claimed, steps_left):
            solver.corrected = False
            return True
        self.failures += not monitor.residual <= 2 * tol
        if not math.isfinite(monitor.residual):
            monitor.residual, monitor.rates = claimed, rates
        solver.undo_check()
        return False

    def holds(self, expected: float, steps_left: float) -> bool:
        """Whether the residual stays within the tolerance, on steps that can resolve it."""
        solver, monitor, count = self._scheme, self._monitor, self._scheme.check_steps
        residuals: list[float] = []
        while count <= steps_left - len(residuals) and not solver.exhausted:
            level = residuals[-1] if residuals else expected
            steps = solver.check(count, self._tolerances.for_verifying(level))
            residuals += self._record(steps).tolist()
            last = residuals[-_LAST_FEW:]
            if steps.trouble or len(steps.records) < count or not max(last) <= monitor.tol:
                return False
            resolved = level <= 5 * max(last[-1], monitor.rounding)
            steady = max(last) <= max(_LEVEL * min(last), monitor.rounding)
            if (resolved and steady) or len(residuals) >= _MOST_STEPS:
                return True
            count = _LAST_FEW
        return False
