"""When to take long OIFS steps, which cross the plateau cheaply, and when to hand back.

Their steady state lies a little off the case's own, so a run always ends with the case's scheme.
A stride keeps its span of time throughout, and so the history stays useful after the change.
"""

from nekboost.coupling.corrector import LONG_STRIDE
from nekboost.coupling.description import Description
from nekboost.coupling.messages import Scheme
from nekboost.coupling.progress import Progress
from nekboost.coupling.settings import Settings

FACTOR = 4
SCHEME = Scheme(dt_factor=FACTOR, time_order=2, substeps=1)
#: What one Runge-Kutta step of OIFS bears.
CFL_LIMIT = 3.2
_HIGHEST_CFL_AT_START = 2.7
#: Long steps end at this residual, in units of speed² / length of the domain.
_HAND_BACK = 1e-4
#: With less than this to gain, two changes of scheme cost more than they save.
_LEAST_GAIN = 30
_CROSSINGS_WITHOUT_GAIN = 2
_STRIDES_WITHOUT_GAIN = 40


def is_allowed(settings: Settings, description: Description) -> bool:
    return (
        description.can_leap
        and not description.oifs
        and settings.long_steps == "auto"
        and settings.stride is None
        and settings.method != "none"
    )


def pays(progress: Progress, tol: float, extent: float) -> bool:
    return (
        not progress.has_leapt
        and progress.stride >= FACTOR * LONG_STRIDE
        and progress.cfl * FACTOR <= _HIGHEST_CFL_AT_START
        and progress.residual > _LEAST_GAIN * goal(progress, tol, extent)
    )


def goal(progress: Progress, tol: float, extent: float) -> float:
    return max(tol, _HAND_BACK * progress.scales[0] ** 2 / extent)


def reason_to_end(progress: Progress, tol: float, extent: float, crossing_steps: float) -> str:
    if progress.residual <= goal(progress, tol, extent):
        return "the plateau is crossed"
    if progress.stride < FACTOR * LONG_STRIDE:
        return "the stride is too short for long steps"
    waited = (progress.step - progress.gain_step) * FACTOR
    if waited > max(
        _CROSSINGS_WITHOUT_GAIN * crossing_steps, _STRIDES_WITHOUT_GAIN * progress.stride
    ):
        return "long steps gain nothing more"
    return ""
