"""An orthonormal basis of long vectors that is read twice per new vector and seldom rewritten."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from nekboost.acceleration.compaction import compact
from nekboost.acceleration.rows import Array, allocate_padded, block_length, blocks, bordered, like
from nekboost.acceleration.space import EPSILON, Space, length

# A remainder is a new direction if it exceeds the round-off of its projection by this factor.
_ABOVE_ROUND_OFF = 8.0


@dataclass(frozen=True)
class Candidate:
    """A vector in terms of the basis, and the direction by which it would extend the basis."""

    coordinates: Array
    """With one more entry than the basis has vectors if there is a new direction."""
    mixing_row: Array | None = None
    residual_product: float = 0.0


class Basis:
    """The orthonormal vectors are the rows of `mixing @ rows`.

    A stored row has had one pass of Gram-Schmidt. The second pass and the normalisation are
    recorded in the small matrix `mixing` instead of being applied to the row.
    """

    def __init__(self, space: Space, capacity: int, dtype: DTypeLike = np.float64) -> None:
        self._space = space
        self._padded = allocate_padded(capacity, space.measured, dtype)
        self.storage = self._padded[:, : space.measured]
        self.mixing = np.zeros((0, 0))

    def __len__(self) -> int:
        return len(self.mixing)

    @property
    def rows(self) -> Array:
        return self.storage[: len(self)]

    @property
    def full(self) -> bool:
        return len(self) == len(self.storage)

    def examine(self, previous: Array, residual: Array, estimate: Array, scale: float) -> Candidate:
        """Resolve `previous - residual`, given its coordinates to round-off, in one pass.

        `scale` is the larger norm of the two. Only the first unused row is written.
        """
        # A power of two changes no digit, and keeps the squares below within range.
        in_range = 1e-30 < scale < 1e30 and self.storage.dtype == np.float64
        shrink = 1.0 if in_range else math.ldexp(1.0, min(1000, -math.frexp(scale)[1]))
        known, space = len(self), self._space
        rows, extended, new = self.rows, self.storage[: known + 1], self.storage[known]
        combination = like(rows, estimate @ self.mixing)
        sums = np.zeros(known + 2)
        products, with_residual = sums[:-1], 0.0
        for block in blocks(space.measured, block_length(known + 4)):
            part = new[block]
            space.difference(previous, residual, block, out=part)
            if known:
                part -= combination @ rows[:, block]
            if shrink != 1.0:
                part *= shrink
            products += extended[:, block] @ part
            with_residual += float(part @ space.weighted(residual, block))
        sums[-1] = with_residual
        sums = space.total(sums)

        leftover = self.mixing @ sums[:known]
        round_off = length(leftover)
        remainder = math.sqrt(max(0.0, sums[known] - round_off**2))
        coordinates = estimate + leftover / shrink
        if remainder <= max(_ABOVE_ROUND_OFF * round_off, EPSILON**2 * scale * shrink):
            return Candidate(coordinates)
        return Candidate(
            np.append(coordinates, remainder / shrink),
            np.append(-leftover @ self.mixing, 1.0) / remainder,
            float(sums[-1]),
        )

    def extend(self, mixing_row: Array) -> None:
        """Keep the direction that `examine` last found."""
        self.mixing = bordered(self.mixing, 1, 1)
        self.mixing[-1] = mixing_row

    def compact(self, kept: Array) -> None:
        """Shrink the basis, in place, to the combinations in the orthonormal columns of `kept`."""
        self.mixing = compact(self._padded[: len(self)], self._space.measured, self.mixing, kept)

    def clear(self) -> None:
        self.mixing = np.zeros((0, 0))
