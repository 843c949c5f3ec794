"""Thin QR factors of a small matrix whose columns come and go, each change in O(N²)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from nekboost.acceleration.rows import Array, bordered
from nekboost.acceleration.space import length

_BLOCK = 128


@dataclass(frozen=True)
class UpdatedQR:
    """Immutable, so that a rejected column leaves the factors exactly as they were."""

    q: Array
    r: Array

    def __post_init__(self) -> None:
        # One memory order, so that factors read from a checkpoint round as the originals do.
        for name, matrix in vars(self).items():
            if matrix.strides[1] != matrix.itemsize:
                object.__setattr__(self, name, np.ascontiguousarray(matrix))

    @classmethod
    def empty(cls, rows: int = 0) -> "UpdatedQR":
        return cls(np.zeros((rows, 0)), np.zeros((0, 0)))

    @property
    def columns(self) -> int:
        return len(self.r)

    def without_oldest(self, count: int = 1) -> "UpdatedQR":
        """Drop leading columns, and restore the triangle by Givens rotations."""
        kept = self.columns - count
        if count == 0:
            return self
        if kept <= 0:
            return self.empty(len(self.q))
        q, r = scipy.linalg.qr_delete(self.q, self.r, 0, count, which="col", check_finite=False)
        return UpdatedQR(q[:, :kept], r[:kept])

    def with_zero_row(self) -> "UpdatedQR":
        return UpdatedQR(bordered(self.q, 1, 0), self.r)

    def with_column(self, column: Array, tau: float) -> "UpdatedQR | None":
        """Append a column; None if less than `tau` of it lies outside the span of the others."""
        norm = length(column)
        if norm == 0.0 or self.columns == len(self.q):
            return None
        rest = column / norm
        inside = np.zeros(self.columns)
        outside = 1.0
        for _ in range(2):
            part = rest @ self.q
            rest -= self.q @ part
            inside += part
            before, outside = outside, length(rest)
        # If the second pass still cancels, the first left only round-off.
        if outside < tau or outside <= 0.5 * before:
            return None
        r = bordered(self.r, 1, 1)
        r[:-1, -1] = norm * inside
        r[-1, -1] = norm * outside
        if r[-1, -1] == 0.0:
            return None
        q = bordered(self.q, 0, 1)
        q[:, -1] = rest / outside
        return UpdatedQR(q, r)

    def fit(self, target: Array) -> tuple[Array, float]:
        """The least-squares coefficients, and the norm of the part of `target` they explain."""
        if not self.columns:
            return np.zeros(0), 0.0
        inside = target @ self.q
        return _back_substitute(self.r, inside), length(inside)


def _back_substitute(r: Array, target: Array) -> Array:
    """Block by block, since BLAS would first copy the whole of a matrix that has spare room."""
    solution = target.copy()
    for stop in range(len(r), 0, -_BLOCK):
        rows = slice(max(0, stop - _BLOCK), stop)
        rest = solution[rows] - r[rows, stop:] @ solution[stop:]
        solution[rows] = blas.dtrsv(r[rows, rows], rest)
    return solution
