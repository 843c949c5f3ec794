"""Krylov-Schur: the eigenvalues of largest modulus of a real linear map, in bounded memory."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from nekboost.acceleration.rows import Array, allocate, block_length, blocks, padded
from nekboost.acceleration.space import Reduce

Complex = NDArray[np.complex128]

#: An image that lies within the basis up to this share of its length adds nothing to it.
_INVARIANT = 1e-13


class Ritz(NamedTuple):
    """Of a conjugate pair, the one above the real axis."""

    value: complex
    #: The length of the image of the unit Ritz vector, less `value` times that vector.
    residual: float
    coefficients: Complex


class KrylovSchur:
    """Asks for the image of `vector`, and is told it.

    Only as many leading entries as there are weights enter the inner product.
    """

    def __init__(self, size: int, window: int, weights: Array, reduce: Reduce) -> None:
        self.window, self._weights, self._reduce = window, weights, reduce
        self._rows = allocate(window + 1, size)
        #: The images of the first n rows are `projection.T` times the first n + 1.
        self.projection = np.zeros((1, 0))
        self.restarts = 0
        self._known: tuple[Array, list[Ritz]] = self.projection, []

    @staticmethod
    def bytes_needed(size: int, window: int) -> int:
        return 8 * (window + 1) * padded(size)

    @property
    def columns(self) -> int:
        return int(self.projection.shape[1])

    @property
    def rows(self) -> Array:
        return self._rows[: self.columns + 1]

    @property
    def vector(self) -> Array:
        return self._rows[self.columns]

    @property
    def invariant(self) -> bool:
        """The basis holds its own images, so there is nothing more to find."""
        return bool(self.columns and not self.projection[-1].any())

    def begin(self, vector: Array) -> None:
        self.projection, self.restarts = np.zeros((1, 0)), 0
        self._rows[0] = vector / self._length(vector)

    def split(self, vector: Array) -> tuple[Array, float, Array]:
        """Its parts along the rows, the length of what is left, and that as a unit vector."""
        known, measured = self.rows, self._weights.size
        rest, column = vector.copy(), np.zeros(len(known))
        for _ in range(2):
            part = self._reduce(known[:, :measured] @ (self._weights * rest[:measured]))
            rest -= part @ known
            column += part
        length = self._length(rest)
        length *= length > _INVARIANT * np.linalg.norm(column)
        return column, length, rest / length if length else 0.0 * rest

    def lock(self, least: float, vector: Array) -> None:
        """Takes the values above this modulus as exact, and goes on from a vector of `split`."""
        form, basis, kept = self._schur(least)
        self._keep(form, basis, kept, vector)
        self.projection[-1] = 0.0

    def tell(self, image: Array) -> None:
        column, length, self._rows[self.columns + 1] = self.split(image)
        self.projection = np.pad(self.projection, ((0, 1), (0, 1)))
        self.projection[:, -1] = [*column, length]
        if self.columns == self.window and length:
            self._restart()

    def ritz(self) -> list[Ritz]:
        """By falling modulus."""
        if self._known[0] is not self.projection:
            self._known = self.projection, self._solve()
        return self._known[1]

    def _solve(self) -> list[Ritz]:
        values, vectors = linalg.eig(self.projection[:-1]) if self.columns else ([], np.eye(0))
        pairs = [
            Ritz(complex(value), float(abs(self.projection[-1] @ vector)), vector.astype(complex))
            for value, vector in zip(values, vectors.T, strict=True)
            if value.imag >= 0
        ]
        return sorted(pairs, key=lambda pair: -abs(pair.value))

    def sensitivity(self, ritz: Ritz) -> Complex:
        """How an error along each row moves this value. Its length is the condition number."""
        values, left, right = linalg.eig(self.projection[:-1], left=True)
        k = np.argmin(np.abs(values - ritz.value))
        # A double value moves by the root of an error, and not without bound.
        pairing = max(float(abs(np.vdot(left[:, k], right[:, k]))), np.finfo(float).eps ** 0.5)
        return np.asarray(left[:, k] / pairing, complex)

    def combine(self, ritz: Ritz) -> Complex:
        rows, weights = self._rows[: self.columns], ritz.coefficients
        return weights.real.copy() @ rows + 1j * (weights.imag.copy() @ rows)

    def image(self, ritz: Ritz) -> Array:
        """Of the real part of its vector, as the basis has it."""
        return (self.projection @ ritz.coefficients.real) @ self.rows

    def _length(self, vector: Array) -> float:
        measured = vector[: self._weights.size]
        return float(np.sqrt(self._reduce(np.array([(self._weights * measured) @ measured]))[0]))

    def _restart(self) -> None:
        """Keeps the Schur vectors of the larger half of the Ritz values."""
        square = self.projection[:-1]
        moduli = np.sort(np.abs(linalg.eigvals(square)))[::-1]
        # The cut lies in a gap, so that rounding cannot move a value across it.
        middle = np.arange(max(self.window // 2 - 1, 1), min(self.window // 2 + 3, self.window))
        cut = middle[np.argmax(moduli[middle - 1] - moduli[middle])]
        least = (moduli[cut - 1] + moduli[cut]) / 2
        form, basis, kept = self._schur(least)
        if not 0 < kept < self.window:  # all have one modulus
            form, basis = linalg.schur(square)
            kept = int(cut) - bool(form[cut, cut - 1])
        self._keep(form, basis, kept, self.vector)
        self.restarts += 1

    def _schur(self, least: float) -> tuple[Array, Array, int]:
        form, basis, kept = linalg.schur(
            self.projection[:-1], sort=lambda x, y: np.hypot(x, y) > least
        )
        return form, basis, kept

    def _keep(self, form: Array, basis: Array, kept: int, vector: Array) -> None:
        mixing = np.ascontiguousarray(basis[:, :kept].T)
        for block in blocks(self._rows.shape[1], block_length(2 * self.window)):
            self._rows[:kept, block] = mixing @ self._rows[: self.columns, block]
        self._rows[kept] = vector
        self.projection = np.vstack([form[:kept, :kept], mixing @ self.projection[-1]])
