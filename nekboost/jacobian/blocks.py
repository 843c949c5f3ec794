"""A sparse matrix as the sum of one dense block for each element, and a diagonal mass."""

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


@dataclass(frozen=True)
class Blocks:
    """J and M of M dx/dt = J x."""

    numbering: Numbering
    #: Element, row, column.
    jacobian: Array
    #: Element, slot. It is zero for pressures and multipliers.
    slot_mass: Array

    @cached_property
    def mass(self) -> Array:
        """The diagonal of M."""
        return self.numbering.assemble(self.slot_mass)

    def apply(self, unknowns: Array, transposed: bool = False) -> Array:
        slots = times(self.jacobian, self.numbering.spread(unknowns), transposed)
        return self.numbering.assemble(slots)
