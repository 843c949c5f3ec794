"""(shift·M - J)⁻¹ M and its Cayley transforms, in coordinates whose length is the energy norm."""

from collections.abc import Callable, Sequence

import numpy as np

from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.factors import Factors
from nekboost.jacobian.ordering import Ordering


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

    def factorise(self, shift: complex) -> Factors:
        return Factors(self.blocks, self._ordering, shift)

    def random(self) -> Array:
        return self._generator.standard_normal(self.size)

    def unknowns(self, vector: Array, transposed: bool = False) -> Array:
        """With no pressure."""
        whole = np.zeros(self.blocks.numbering.size, vector.dtype)
        whole[self._moving] = vector / (self._adjoint if transposed else self._direct)
        return whole

    def vector(self, unknowns: Array, transposed: bool = False) -> Array:
        return unknowns[self._moving] * (self._adjoint if transposed else self._direct)

    def response(self, factors: Factors, vector: Array, transposed: bool = False) -> Array:
        """The image as unknowns, with its pressure."""
        return self._solve(
            factors, self.blocks.mass * self.unknowns(vector, transposed), transposed
        )

    def apply(self, factors: Factors, vector: Array, transposed: bool = False) -> Array:
        return self.vector(self.response(factors, vector, transposed), transposed)

    def cayley(self, poles: Sequence[Factors], line: float, vector: Array) -> Array:
        """Multiplies each mode by the product of (λ - 2 line + pole) / (pole - λ).

        That lies outside the unit circle if and only if λ lies to the right of the line.
        """
        for turn, factors in enumerate(poles, 1):
            unknowns = self.unknowns(vector)
            load = 2 * (factors.shift.real - line) * self.blocks.mass * unknowns
            if turn == len(poles):
                # Or else what violates continuity would stay for ever, like a neutral mode.
                load -= self.blocks.constraints(unknowns)
            vector = self.vector(self._solve(factors, load, False)) - vector
        return vector

    def radius(self) -> float:
        """No eigenvalue is larger: it bounds the numerical range of every element's block."""
        numbering, fields = self.blocks.numbering, self.blocks.numbering.fields
        present = numbering.present[:, :fields]
        roots = np.sqrt(np.where(present, self.blocks.slot_mass[:, :fields], 1))
        sizes = np.append(self._sizes, 1)[numbering.numbers[:, :fields]]
        largest = 0.0
        for block, left, right in zip(
            self.blocks.jacobian, present / (roots * sizes), present * sizes / roots, strict=True
        ):
            scaled = left[:, None] * np.abs(block[:fields, :fields]) * right
            largest = max(largest, scaled.sum(axis=0).max() * scaled.sum(axis=1).max())
        return float(np.sqrt(largest))

    def _solve(self, factors: Factors, load: Array, transposed: bool) -> Array:
        self._pause()
        self.solves += 1
        return factors.solve(load, transposed)
