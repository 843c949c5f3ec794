"""The inner product: which entries count, with which weights, summed over which shards."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import blas

from nekboost.acceleration.rows import VECTOR_BLOCK, Array, blocks, like

Reduce = Callable[[Array], Array]

EPSILON = float(np.finfo(np.float64).eps)
# Norms outside this range are squared only after a shift of their exponent.
_SMALL, _LARGE, _SHIFT = 1e-100, 1e100, 2.0**600


class NonFiniteResidual(ValueError):
    """A vector holds NaN or infinity. The accelerator is as it was before the call."""


@dataclass(frozen=True)
class Survey:
    """What one pass over a residual, and one reduction, tell every shard."""

    norm: float
    products: Array
    size: int
    measured: int


def length(vector: Array) -> float:
    """The Euclidean norm, without overflow or underflow in the squares."""
    return float(blas.dnrm2(vector)) if vector.size else 0.0


def all_finite(vector: Array) -> bool:
    # The dot product settles the usual case at memory speed and without a mask.
    with np.errstate(all="ignore"):
        return math.isfinite(vector @ vector) or bool(np.isfinite(vector).all())


class Space:
    """This shard's `size` entries, of which the first `measured` enter the inner product."""

    def __init__(
        self, size: int, measured: int, root_weights: Array | None, reduce: Reduce | None
    ) -> None:
        self.size = size
        self.measured = measured
        self.root_weights = root_weights
        self._reduce = reduce

    def total(self, values: Array) -> Array:
        """The sum of `values` over all shards."""
        if self._reduce is None:
            return values
        return np.array(self._reduce(values), dtype=np.float64)

    def weighted(self, vector: Array, block: slice) -> Array:
        """A block of `vector` in the coordinates where the inner product is the plain one."""
        if self.root_weights is None:
            return vector[block]
        return vector[block] * self.root_weights[block]

    def difference(self, first: Array, second: Array, block: slice, out: Array) -> None:
        """Write a block of the weighted `first - second`."""
        np.subtract(first[block], second[block], out=out)
        if self.root_weights is not None:
            out *= self.root_weights[block]

    def survey(self, residual: Array, rows: Array | None) -> Survey:
        """Check a residual, and take its norm and its products with the weighted `rows`."""
        products = np.zeros(0 if rows is None else len(rows))
        square = 0.0
        with np.errstate(all="ignore"):
            for block in blocks(self.measured, VECTOR_BLOCK):
                part = self.weighted(residual, block)
                square += float(part @ part)
                if rows is not None:
                    products += rows[:, block] @ like(rows, part)
            norm = math.sqrt(square)
            if not _SMALL < norm < _LARGE:
                parts = (
                    self.weighted(residual, block) for block in blocks(self.measured, VECTOR_BLOCK)
                )
                norm = math.hypot(*map(length, parts))
        finite = math.isfinite(norm) and not math.isnan(square)
        local = np.zeros(6 + len(products))
        if finite and all_finite(residual[self.measured :]):
            local[:6] = (0.0, self.size, self.measured, *_split_square(norm))
            local[6:] = products
        else:
            local[0] = 1.0
        summed = self.total(local)
        norm = _join_squares(*summed[3:6].tolist())
        if summed[0] or not math.isfinite(norm):
            raise NonFiniteResidual(
                "the residual holds NaN or infinity, or its norm overflows; the history is "
                "unchanged. Go back to a finite state, call reset() and take shorter steps"
            )
        return Survey(norm, summed[6:], int(summed[1]), int(summed[2]))

    def require_finite(self, step: Array) -> None:
        if self.total(np.array([float(not all_finite(step))]))[0]:
            raise NonFiniteResidual("the step holds NaN or infinity; the history is unchanged")


def _split_square(norm: float) -> tuple[float, float, float]:
    """Blue's three accumulators: they let plain sums combine norms of any magnitude."""
    if norm < _SMALL:
        return (norm * _SHIFT) ** 2, 0.0, 0.0
    if norm > _LARGE:
        return 0.0, 0.0, (norm / _SHIFT) ** 2
    return 0.0, norm**2, 0.0


def _join_squares(small: float, medium: float, large: float) -> float:
    return math.hypot(math.sqrt(small) / _SHIFT, math.sqrt(medium), math.sqrt(large) * _SHIFT)
