"""(shift·M - J)⁻¹ M, in coordinates whose length is the energy norm."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.ordering import Ordering

_BATCH = 16
#: Of the blocks' size: their rounding errors make a symmetric part of about this.
_LEAST_BOUND = 1e-7


class Bounds(NamedTuple):
    """No eigenvalue lies beyond these."""

    least_growth_rate: float
    growth_rate: float
    angular_frequency: float


class Resolvent:
    """A vector here holds only the unknowns that have a mass.

    `sizes` is a typical change of each unknown. `pause` is called before each solve.
    """

    def __init__(
        self,
        blocks: Blocks,
        ordering: Ordering,
        sizes: Array,
        pause: Callable[[], None] = lambda: None,
    ) -> None:
        self.blocks, self._ordering, self._sizes, self._pause = blocks, ordering, sizes, pause
        self._generator = np.random.default_rng(0)
        self._moving = np.flatnonzero(blocks.mass)
        self._mass = blocks.mass[self._moving]
        self._direct = np.sqrt(self._mass) / sizes[self._moving]
        # So that the plain product of a left and a right vector is their pairing by M.
        self._adjoint = self._mass / self._direct
        self.size, self.solves = self._moving.size, 0
        #: Its factors fill the memory, so it has one set at a time.
        self.is_large = getattr(blocks, "sizes", None) is not None
        self.held: Solves | None = None
        #: Orthonormal rows of an invariant subspace, which a search is to leave out.
        self.locked = np.empty((0, self.size))

    def factorise(self, shift: complex, single: bool = False) -> Solves:
        self._pause()
        if not self.is_large:
            return self._ordering.factorise(self.blocks, shift, single)
        if not (self.held and self.held.shift == shift):
            self.held = None
            self.held = self._ordering.factorise(self.blocks, shift, single=True)
        return self.held

    def random(self) -> Array:
        return self._generator.standard_normal(self.size)

    def unknowns(self, vector: Array, transposed: bool = False) -> Array:
        """With no pressure."""
        whole = np.zeros(self.blocks.numbering.size, vector.dtype)
        whole[self._moving] = vector / (self._adjoint if transposed else self._direct)
        return whole

    def vector(self, unknowns: Array, transposed: bool = False) -> Array:
        return unknowns[self._moving] * (self._adjoint if transposed else self._direct)

    def response(self, factors: Solves, vector: Array, transposed: bool = False) -> Array:
        """The image as unknowns, with its pressure."""
        self._pause()
        self.solves += 1
        return factors.solve(self.blocks.mass * self.unknowns(vector, transposed), transposed)

    def apply(self, factors: Solves, vector: Array, transposed: bool = False) -> Array:
        return self.vector(self.response(factors, vector, transposed), transposed)

    def bounds(self) -> Bounds:
        """Bendixson's, from the symmetric and the skew part of every element's block."""
        numbering, fields = self.blocks.numbering, self.blocks.numbering.fields
        present = numbering.present[:, :fields]
        roots = np.sqrt(np.where(present, self.blocks.slot_mass[:, :fields], 1))
        sizes = np.append(self._sizes, 1)[numbering.numbers[:, :fields]]
        left, right = present / (roots * sizes), present * sizes / roots
        decay = growth = frequency = 0.0
        for part in (slice(k, k + _BATCH) for k in range(0, len(left), _BATCH)):
            block = self.blocks.matrices(part)[:, :fields, :fields] * right[part, None, :]
            block *= left[part, :, None]
            symmetric = (block + block.transpose(0, 2, 1).conj()) / 2
            frequency = max(frequency, np.abs(block - symmetric).sum(axis=2).max())
            decay = max(decay, np.abs(symmetric).sum(axis=2).max())
            growth = max(growth, frequency, _LEAST_BOUND * decay)
            while growth < decay and not _is_positive(growth * np.eye(fields) - symmetric):
                growth *= 2
        return Bounds(-float(decay), float(growth), float(frequency))


def _is_positive(matrices: Array) -> bool:
    try:
        np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        return False
    return True
