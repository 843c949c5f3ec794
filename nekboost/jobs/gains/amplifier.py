"""What a search for gains may ask of the linearised flow."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from nekboost.acceleration.lanczos import Array
from nekboost.jobs.gains.energy import Energy
from nekboost.state.shards import Shards


class Optimum(NamedTuple):
    """In the amplifier's own vectors. The input has an energy of 1."""

    input: Array
    response: Array
    gain: float


class Amplifier(ABC):
    """The map from an input to its response, at one time or frequency."""

    #: The name of that variable.
    VARIABLE: ClassVar[str]
    USUAL_TOLERANCE: ClassVar[float] = 1e-4
    #: How far the gain may move with twice the steps, if the tolerance asks for less.
    LEAST_TIME_ERROR: ClassVar[float] = 1e-9
    #: Whether its vectors are the fields of a state, which a checkpoint can hold.
    IN_FIELDS: ClassVar[bool] = False

    energy: Energy
    #: `float` or `complex`.
    kind: type
    shards = Shards()
    #: The gain at -ω is that at ω.
    is_even = False
    can_check = False

    def _choose_kind(self, is_real: bool) -> None:
        is_time = self.VARIABLE == "time"
        self.kind, self.is_even = float if is_real and is_time else complex, is_real and not is_time

    def admissible(self, value: float) -> float:
        """The nearest value that it can take."""
        return value

    def first_steps(self, value: float, error: float) -> int:
        """How many steps should span this time, within that error; 0 if it takes none."""
        return 0

    @abstractmethod
    def use(self, value: float, steps: int) -> None: ...

    @abstractmethod
    def respond(self, field: Array, other_way: bool = False) -> Array:
        """`other_way` shares no error with the usual one."""

    @abstractmethod
    def adjoint(self, load: Array) -> Array:
        """The conjugate transpose of `respond`."""

    def start(self, draw: int) -> Array:
        """A vector of the search with a share of every input, always the same for one draw."""
        noise = np.random.default_rng(draw).standard_normal(self.energy.to_input.size)
        return noise * (self.energy.to_input > 0)

    def check(self, optimum: Optimum) -> float:
        """The gain that the case's own steps show. NaN if there are none to ask."""
        return math.nan

    def square(self, vector: Array) -> float:
        return float(self.shards.sum([np.vdot(vector, vector).real])[0])

    def follow(self, vector: Array) -> Optimum:
        """From a unit vector of the search."""
        field = self.energy.to_input * vector
        response = self.respond(field, other_way=True)
        return Optimum(field, response, self.square(self.energy.from_response * response))
