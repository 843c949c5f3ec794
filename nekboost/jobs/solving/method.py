"""What the ladder may ask of a method, and what a method is given."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from nekboost.jobs.journal import Journal
from nekboost.jobs.monitor import Monitor
from nekboost.jobs.solving.corrector import Corrector
from nekboost.jobs.solving.history import History
from nekboost.maps.family import Family
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: Whole states that a job and its socket hold at one time.
STATE_COPIES = 7


@dataclass(frozen=True)
class Context:
    #: The case's own time scheme, which judges what any method reaches.
    scheme: Strides
    layout: Layout
    settings: Settings
    monitor: Monitor
    history: History
    corrector: Corrector
    journal: Journal
    #: None unless the solver offers its Jacobian, and the settings allow it.
    newton: NewtonSteps | None = None


class Method(Saved, ABC):
    """It advances until it is ready, and hands its best state over to the case's own scheme."""

    #: In checkpoints, and in `--stepping` if it can be asked for; and in messages.
    KEY: ClassVar[str]
    NAME: ClassVar[str]

    def __init__(self, context: Context, window: int) -> None:
        self.context, self.window = context, window
        #: The blocks of the state that it recombines.
        self.blocks = context.layout.core
        #: Its steady state is exactly that of the case's own scheme.
        self.is_exact = True
        #: What it keeps in a checkpoint besides its own attributes.
        self.parts: dict[str, Saved] = {}

    @classmethod
    def applies(cls, context: Context, notes: list[str]) -> bool:
        """If not, it may add a note that says why."""
        return True

    @abstractmethod
    def bytes_needed(self, window: int) -> int: ...

    def outlook(self) -> tuple[bool, str]:
        """Before its first turn: whether that is worth taking, and what is expected of it."""
        return True, ""

    def release(self) -> None:
        """Its turn is over."""

    def start_over(self) -> None:
        for part in (self, *self.parts.values()):
            part.reset()

    @abstractmethod
    def begin(self, state: Vector) -> None:
        """Takes the turn, from a state that the scheme has just reached."""

    def advance(self) -> Steps:
        """One step, while it is not ready."""
        raise NotImplementedError

    def hand_over(self) -> None:
        """Makes the scheme go on from its best state."""

    def review(self, state: Vector) -> None:
        """The scheme has gone on from what it handed over, and reached this state."""
        self.begin(state)

    def is_ready(self) -> bool:
        return True

    def residual(self) -> float:
        """Its estimate of the scheme's residual at its best state."""
        return self.context.monitor.residual

    def failure(self) -> str:
        """Why it has nothing more to give, if that is so."""
        return ""

    def take_back(self, trouble: str) -> bool:
        """Whether it had a correction to take back, after that led to trouble."""
        return False

    def mismatch(self) -> str:
        """After a resume amid its steps: how the problem differs from the one saved."""
        return ""

    def pass_on(self, family: Family) -> bool:
        """Whether a branch can go on with its map, and with what its history has learnt."""
        return False
