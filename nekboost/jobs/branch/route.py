"""What a branch is asked for."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nekboost.jobs.modes.search import Request


@dataclass(frozen=True)
class Route:
    name: str
    start: float
    #: The end comes last.
    goals: Sequence[float]
    most_points: int = 200
    #: None if stability is not asked for.
    modes: Request | None = None
    #: The uncertainty to reach.
    within: float | None = None
    #: The modes are first sought on the factors of the Jacobian.
    factored_modes: bool = False
    switch: bool = False
    #: The most that a step covers of the range.
    longest: float = 1 / 8

    @property
    def span(self) -> float:
        return float(np.ptp([self.start, *self.goals])) or 1.0

    def holds(self, value: float) -> bool:
        return min(self.start, *self.goals) <= value <= max(self.start, *self.goals)
