"""The errors that the solver may make: they follow the residual down."""

import numpy as np

from nekboost.jobs.monitor import Monitor
from nekboost.maps.strides import LONG_STRIDE, Strides, step_tolerances
from nekboost.settings import Settings
from nekboost.state.saved import Saved

#: After trouble, errors are so much smaller, or the case would be blamed for ours.
_TIGHTER = 1e-3


class InnerTolerances(Saved):
    #: The residual that the tolerances follow; 0 before there is one.
    level: float = 0.0
    tight: bool = False

    def __init__(self, scheme: Strides, monitor: Monitor, settings: Settings) -> None:
        self.scheme, self.monitor = scheme, monitor
        self._follow = settings.inner_tolerances == "follow"

    def follow(self) -> None:
        residual = self.monitor.residual
        if self.scheme.done or (self.scheme.at_milestone and residual < self.level):
            self.level = residual

    def tighten(self) -> bool:
        """Whether that changes anything."""
        was_loose, self.tight = not self.tight, True
        return was_loose and self._follow and self.scheme.check_steps > 0

    @property
    def for_marching(self) -> tuple[float, ...]:
        """Empty for the case's own."""
        return self._at(self.level) if self._follow and self.level > 0 else ()

    def for_verifying(self, residual: float) -> tuple[float, ...]:
        """A residual far below --tol is reported too, so it must be resolved too."""
        level = max(residual, self.monitor.rounding, _TIGHTER**2 * self.monitor.tol)
        return min(self._at(0.0), tolerances(level, self.monitor))

    def _at(self, residual: float) -> tuple[float, ...]:
        level = max(residual, self.monitor.tol) * (_TIGHTER if self.tight else 1.0)
        return tolerances(level * min(1.0, self.scheme.stride / LONG_STRIDE), self.monitor)


def tolerances(residual: float, monitor: Monitor) -> tuple[float, ...]:
    """For the rate of the divergence and of each field, such that this residual still shows."""
    shares = np.minimum(np.divide(monitor.goals, monitor.tol), 1) if monitor.goals else np.ones(1)
    rates = residual * shares / monitor.factors
    return step_tolerances(residual * shares[0], rates, monitor.norms.cell)
