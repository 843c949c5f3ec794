"""Solves to 64 bits from factors in 32, by GMRES on the blocks themselves."""

import numpy as np

from nekboost.jacobian.arnoldi import Arnoldi
from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.factors import Singular, Solves

#: The error that is left, as a share of the solution. A step gains about four digits.
_EXACT, _ENOUGH, _MOST_STEPS = 1e-9, 1e-6, 12


class Refined:
    def __init__(self, factors: Solves, blocks: Blocks) -> None:
        assert blocks.sizes is not None
        self._factors, self._blocks, self._sizes = factors, blocks, blocks.sizes
        self.shift = factors.shift

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        blocks, sizes = self._blocks, self._sizes

        def rough(load: Array) -> Array:
            return self._factors.solve(load, transposed) / sizes

        def load_of(scaled: Array) -> Array:
            unknowns = scaled * sizes
            return self.shift * blocks.mass * unknowns - blocks.apply(unknowns, transposed)

        first = rough(right_side)
        error = rough(right_side - load_of(first))
        size, length = float(np.linalg.norm(first)), float(np.linalg.norm(error))
        # What is left of an error is about its square.
        if not length > _EXACT**0.5 * size:
            return np.asarray((first + error) * sizes)
        locked = np.empty((0, error.size))
        arnoldi = Arnoldi(lambda vector: rough(load_of(vector)), error, locked, _MOST_STEPS)
        while True:
            arnoldi.advance(1)
            change, left = arnoldi.least_squares()
            if left * length <= _EXACT * size or arnoldi.ended:
                break
        if left * length > _ENOUGH * size:
            raise Singular("the shifted Jacobian is too near to singular for factors in 32 bits")
        return np.asarray((first + length * change) * sizes)
