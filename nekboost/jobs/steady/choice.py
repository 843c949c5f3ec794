"""Which map has its turn. One keeps it while it gains a decade for each allowance of work."""

import math

from nekboost.maps.map import Steps
from nekboost.settings import Settings
from nekboost.state.description import Description
from nekboost.state.saved import Saved

#: In Helmholtz iterations: a pressure iteration, and the rest of a step for each array solved for.
_PRESSURE_ITERATION, _REST_OF_STEP = 4, 8
#: With no projection space yet, the first steps take this many times the usual iterations.
_FIRST_STEPS = 4
#: Strides need a few crossings of the domain for the whole way, and seldom fewer steps than this.
_CROSSINGS, _FEWEST_STEPS = 3, 1500
#: The share of that for Stokes steps whose steady state is not quite the case's.
_INEXACT_SHARE = 0.1


def wants_stokes(settings: Settings) -> bool:
    """A command that tunes the paper's iteration gets that iteration, unless it says otherwise."""
    tuned = (settings.method, settings.every, settings.step_length, settings.inner_tolerances)
    untuned = tuned == ("robust", 1, 1.0, "follow") and not settings.conflict_with_stokes()
    return settings.stepping == "stokes" or (settings.stepping == "auto" and untuned)


class Choice(Saved):
    #: The work of one of the case's own steps.
    own_work: float = 0.0
    #: The residual at which the last decade was gained, and the work since.
    decade_residual: float = math.inf
    work_since_decade: float = 0.0
    #: Doubles with each turn, so that a slow map still gets to finish.
    allowance_factor: float = 1.0

    def __init__(self, description: Description) -> None:
        self._exact = description.dt_free
        self._rest = _REST_OF_STEP * len(description.with_role("field"))

    def add(self, steps: Steps) -> None:
        helmholtz, pressure = steps.work
        iterations, count = helmholtz + _PRESSURE_ITERATION * pressure, len(steps.records)
        self.work_since_decade += iterations + self._rest * count
        if count and not self.own_work:
            self.own_work = self._rest + iterations / count / _FIRST_STEPS

    def is_too_slow(self, residual: float, crossing_steps: float, stokes: bool) -> bool:
        if residual < self.decade_residual / 10:
            self.decade_residual, self.work_since_decade = residual, 0.0
        steps = max(_CROSSINGS * crossing_steps, _FEWEST_STEPS) * self.allowance_factor
        share = _INEXACT_SHARE if stokes and not self._exact else 1.0
        return self.work_since_decade > share * steps * self.own_work

    def pass_turn(self, to_stokes: bool) -> None:
        self.decade_residual, self.work_since_decade = math.inf, 0.0
        self.allowance_factor *= 1 if to_stokes else 2
