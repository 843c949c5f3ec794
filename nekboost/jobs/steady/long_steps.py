"""When to take long OIFS steps, which cross the plateau cheaply, and when to hand back.

Their steady state lies a little off the case's own, so a run always ends with the case's scheme.
A stride keeps its span of time throughout, and so the history stays useful after the change.
"""

from nekboost.jobs.steady.gauge import Gauge
from nekboost.maps.strides import LONG_STEPS, LONG_STRIDE, Strides
from nekboost.settings import Settings
from nekboost.state.description import Description
from nekboost.state.messages import Scheme, Vector
from nekboost.state.saved import Saved

FACTOR = int(LONG_STEPS.dt_factor)
_HIGHEST_CFL_AT_START = 2.7
#: Long steps end at this residual, in units of speed² / length of the domain.
_HAND_BACK = 1e-4
#: With less than this to gain, two changes of scheme cost more than they save.
_LEAST_GAIN = 30
_CROSSINGS_WITHOUT_GAIN = 2
_STRIDES_WITHOUT_GAIN = 40


def are_allowed(settings: Settings, description: Description) -> bool:
    automatic = settings.long_steps == "auto" and settings.stride is None
    able = description.can("long_steps") and not description.oifs
    return automatic and able and settings.method != "none"


class LongSteps(Saved):
    has_leapt: bool = False

    def __init__(self, strides: Strides, gauge: Gauge, tol: float) -> None:
        self._strides, self._gauge, self._tol = strides, gauge, tol

    def pay(self) -> bool:
        return (
            not self.has_leapt
            and self._strides.stride >= FACTOR * LONG_STRIDE
            and self._strides.cfl * FACTOR <= _HIGHEST_CFL_AT_START
            and self._gauge.residual > _LEAST_GAIN * self._goal
        )

    @property
    def _goal(self) -> float:
        return max(self._tol, _HAND_BACK * self._gauge.scales[0] ** 2 / self._gauge.norms.extent)

    def reason_to_end(self, waited: int) -> str:
        stride, crossing = self._strides.stride, self._gauge.crossing_steps
        if self._strides.exact:
            return ""
        if self._gauge.residual <= self._goal:
            return "the plateau is crossed"
        if stride < FACTOR * LONG_STRIDE:
            return "the stride is too short for long steps"
        patience = max(_CROSSINGS_WITHOUT_GAIN * crossing, _STRIDES_WITHOUT_GAIN * stride)
        return "long steps gain nothing more" if waited * FACTOR > patience else ""

    def toggle(self, state: Vector) -> None:
        self.has_leapt = True
        self._strides.use_scheme(LONG_STEPS if self._strides.exact else Scheme(), state)
