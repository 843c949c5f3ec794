"""What a search for modes may ask of a linear map."""

from typing import Protocol

from nekboost.state.messages import Vector


class BlownUp(ArithmeticError):
    """A small disturbance led to values that are not finite."""


class Linear(Protocol):
    """The evolution of small disturbances of a steady state."""

    size: int
    #: Of the inner product, for the leading entries.
    weights: Vector
    #: Steps that span a time scale of the problem; 0 if it has none that is known.
    natural_stride: int
    #: The steps that a scheme needs to forget its start; 0 if its state holds no past.
    settling_steps: int

    @property
    def dt(self) -> float: ...
    def require(self, share: float) -> None:
        """Over a stride, products are to be linear to this share."""

    def noise(self, draw: int = 0) -> Vector:
        """A disturbance with a share of every mode, always the same for one draw."""

    def apply(self, vector: Vector, steps: int, error: float, other_way: bool = False) -> Vector:
        """`error` is allowed in the rate of a unit vector. `other_way` shares no error with it."""

    def without_past(self, vector: Vector) -> Vector:
        """What a restart from the vector's fields would begin with."""

    def shorten_steps(self, factor: int) -> bool:
        """Whether it can."""
