"""A job's only view of the world outside its map."""

from collections.abc import Callable
from typing import Protocol

from nekboost.maps.steps import Steps
from nekboost.outcomes import RunEnded
from nekboost.state.messages import Vector

#: Fills rows from a checkpoint's array of this name.
Read = Callable[[str, Vector], None]


class Journal(Protocol):
    def note(self, text: str) -> None: ...
    def add_steps(self, steps: Steps, residuals: Vector) -> None: ...
    def steps_left(self) -> float: ...
    def most_steps(self) -> int:
        """How many steps may pass before the next `pause`."""

    def pause(self) -> RunEnded | None:
        """The job is in a state that can be saved. Returns a reason to stop, if there is one."""


class Logbook(Protocol):
    """For a job whose map is applied in one call, under a `StepLimit`."""

    def note(self, text: str) -> None: ...
    def add_row(self, residual: float, **values: float) -> None:
        """One iteration is over."""

    def milestone(self) -> None:
        """The job has a result that must not be lost."""
