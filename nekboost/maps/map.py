"""What a job may ask of a map."""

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


class Pace(Protocol):
    """Stands between the pieces of a map that is applied in one call."""

    def allow(self) -> int:
        """How many steps may follow. Raises RunEnded if none may."""

    def count(self, steps: Steps) -> None: ...


class Map(Protocol):
    """One application can take hours, so it proceeds in pieces, and may be saved between them."""

    #: The solver's steps so far, and in one application.
    step: int
    stride: int
    #: Steps taken in this application.
    offset: int
    #: The state that this application began with, and whether it was a recombined one.
    anchor: Vector | None
    corrected: bool
    #: This application only warms the solver up; nothing can be learnt from it.
    settling: bool
    #: The least steps of a check; 0 if every residual can be believed as it is.
    check_steps: int

    @property
    def dt(self) -> float: ...
    @property
    def done(self) -> bool: ...
    @property
    def at_milestone(self) -> bool:
        """The last residual is free of the transient that follows a jump."""

    @property
    def exhausted(self) -> bool:
        """The solver will take no more steps."""

    def advance(self, most_steps: int, tolerances: tuple[float, ...], wary: bool) -> Steps:
        """`wary` says that states have been tampered with, so that a blow-up should end early."""

    def state(self) -> Vector: ...
    def result(self) -> Vector:
        """The state, once the application is done."""

    def begin(self, state: Vector, corrected: bool) -> None: ...
    def retreat(self, state: Vector, corrected: bool, afresh: bool) -> None:
        """As `begin`, after trouble."""

    def renew(self) -> None:
        """The solver drops what it has cached at earlier tolerances."""

    def begin_check(self) -> None:
        """The solver is to have only what a restart from its state would."""

    def check(self, count: int, tolerances: tuple[float, ...]) -> Steps:
        """Steps that belong to no application."""

    def undo_check(self) -> None: ...
