"""The errors that the solver may make: they follow the residual down."""

import math

from nekboost.jobs.monitor import Monitor
from nekboost.maps.strides import LONG_STRIDE, Strides, step_tolerances
from nekboost.settings import Settings
from nekboost.state.saved import Saved

#: After trouble, errors are so much smaller, down to this share of those at --tol.
_TIGHTER, _TIGHTEST = 1e-3, 1e-2


class InnerTolerances(Saved):
    #: The residual that the tolerances follow; 0 before there is one.
    level: float = 0.0
    #: The level at which the solver last renewed what it keeps from looser steps.
    renewed_at: float = math.inf
    tight: bool = False

    def __init__(self, scheme: Strides, monitor: Monitor, settings: Settings) -> None:
        self._scheme, self._monitor, self.settings = scheme, monitor, settings

    def follow(self) -> None:
        residual = self._monitor.residual
        if self._scheme.done or (self._scheme.at_milestone and residual < self.level):
            self.level = residual

    def renewal_due(self) -> bool:
        """Once a decade, so that the steady state sought is never far from the one verified."""
        if due := 10 * max(self.level, self.settings.tol) < self.renewed_at:
            self.renewed_at = self.level
        return due

    def tighten(self) -> bool:
        """Whether that changes anything."""
        was_loose, self.tight = not self.tight, True
        return (
            was_loose
            and self.settings.inner_tolerances == "follow"
            and self._scheme.check_steps > 0
        )

    @property
    def for_marching(self) -> tuple[float, ...]:
        """Empty for the case's own."""
        follows = self.settings.inner_tolerances == "follow" and self.level > 0
        return self._at(self.level) if follows else ()

    def for_verifying(self, residual: float) -> tuple[float, ...]:
        """A residual far below --tol is reported too, so it must be resolved too."""
        level = max(residual, self._monitor.rounding, _TIGHTER**2 * self.settings.tol)
        return min(self._at(0.0), tolerances(level, self._monitor))

    def _at(self, residual: float) -> tuple[float, ...]:
        tol = self.settings.tol
        level = max(_TIGHTER * residual, _TIGHTEST * tol) if self.tight else max(residual, tol)
        return tolerances(level * min(1.0, self._scheme.stride / LONG_STRIDE), self._monitor)


def tolerances(residual: float, monitor: Monitor) -> tuple[float, ...]:
    """For the rate of the divergence and of each field, such that this residual still shows."""
    return step_tolerances(residual, residual / monitor.factors, monitor.norms.cell)
