"""A sparse matrix as the sum of one dense block for each element, and a diagonal mass."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Real or complex.
Array = NDArray[Any]
Indices = NDArray[np.intp]


def times(matrices: Array, vectors: Array, transposed: bool = False) -> Array:
    """Each element's matrix times its vector."""
    if np.iscomplexobj(vectors) and not np.iscomplexobj(matrices):
        # numpy would make a complex copy of all the matrices.
        real, imaginary = (np.ascontiguousarray(part) for part in (vectors.real, vectors.imag))
        return times(matrices, real, transposed) + 1j * times(matrices, imaginary, transposed)
    if transposed:
        return (vectors[:, None, :] @ matrices)[:, 0, :]
    return (matrices @ vectors[:, :, None])[:, :, 0]


def add_up(numbers: Indices, values: Array, size: int) -> Array:
    """The sum of the values of each number below `size`."""
    if np.iscomplexobj(values):
        return add_up(numbers, values.real, size) + 1j * add_up(numbers, values.imag, size)
    return np.bincount(numbers.ravel(), values.ravel(), size + 1)[:size]


@dataclass(frozen=True)
class Numbering:
    """Which unknown each slot of each element holds. Every element has the same slots.

    The fields' slots come first, then the pressures', then the multipliers'. A multiplier is one
    unknown that all elements share, such as the force behind a fixed flow rate.
    """

    #: A row for each element. A slot with no unknown, as on a wall, has the number `size`.
    numbers: Indices
    size: int
    velocities: int = 0
    pressures: int = 0
    multipliers: int = 0
    #: Which of an element's pressures stands for their level. One in a corner costs two digits.
    level: int = 0

    @property
    def fields(self) -> int:
        """How many slots have a mass. The first `velocities` of them feel the pressure."""
        return int(self.numbers.shape[1]) - self.pressures - self.multipliers

    @cached_property
    def present(self) -> NDArray[np.bool_]:
        return self.numbers < self.size

    def spread(self, unknowns: Array) -> Array:
        return np.append(unknowns, 0)[self.numbers]

    def assemble(self, slots: Array) -> Array:
        return add_up(self.numbers, slots, self.size)


class Blocks(ABC):
    """J and M of M dx/dt = J x."""

    dtype: np.dtype[Any] = np.dtype(float)
    #: A typical change of each unknown. Only blocks that are too large to keep have it: their
    #: factors are made in 32 bits, and a solve is refined until it is exact in these units.
    sizes: Array | None = None

    def __init__(self, numbering: Numbering, slot_mass: Array) -> None:
        self.numbering = numbering
        #: Element, slot. It is zero for pressures and multipliers.
        self.slot_mass = slot_mass

    @cached_property
    def mass(self) -> Array:
        """The diagonal of M."""
        return self.numbering.assemble(self.slot_mass)

    @property
    def is_real(self) -> bool:
        return self.dtype.kind != "c"

    @abstractmethod
    def matrices(self, elements: slice, dtype: Any = float) -> Array:
        """Element, row, column; in at least this precision. They must not be changed."""

    @abstractmethod
    def apply(self, unknowns: Array, transposed: bool = False) -> Array: ...


class StoredBlocks(Blocks):
    def __init__(self, numbering: Numbering, jacobian: Array, slot_mass: Array) -> None:
        super().__init__(numbering, slot_mass)
        self.jacobian, self.dtype = jacobian, jacobian.dtype

    def matrices(self, elements: slice, dtype: Any = float) -> Array:
        return self.jacobian[elements]

    def apply(self, unknowns: Array, transposed: bool = False) -> Array:
        slots = times(self.jacobian, self.numbering.spread(unknowns), transposed)
        return self.numbering.assemble(slots)
