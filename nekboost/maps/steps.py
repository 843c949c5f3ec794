"""What a map reports of the solver's steps, and who limits them."""

from typing import NamedTuple, Protocol

from nekboost.state.messages import Vector


class Steps(NamedTuple):
    """The solver's steps since it was last asked."""

    first: int
    #: One row for each step, as in a report.
    records: Vector
    after_jump: bool = False
    #: What went wrong, to follow "the solver ran into".
    trouble: str = ""
    seconds: float = 0.0
    #: Helmholtz and pressure iterations.
    work: tuple[int, int] = (0, 0)


class StepLimit(Protocol):
    """Is asked between the pieces of a map that is applied in one call, and may checkpoint."""

    def allow(self) -> int:
        """How many steps may follow. Raises RunEnded if none may."""

    def count(self, steps: Steps) -> None: ...
