"""The last step that the user or the case allows."""

import math

from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.description import REBUILD, Description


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
