"""Arnoldi's method without restarts, whose polynomial can show that nothing was missed."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg

from nekboost.jacobian.blocks import Array

#: The chance that a random start has too little of a mode for it to show.
MISS_CHANCE = 1e-3
#: An image that lies within the basis up to this share of its length adds nothing to it.
_INVARIANT = 1e-13


class Ritz(NamedTuple):
    value: complex
    #: The length of the image of the unit Ritz vector, less `value` times that vector.
    residual: float
    coefficients: Array


def without(rows: Array, vector: Array) -> tuple[Array, Array]:
    """The vector less its parts along orthonormal rows, and those parts."""
    parts = np.zeros(len(rows), vector.dtype)
    # The second pass removes the rounding errors of the first.
    for _ in range(2):
        part = (rows @ vector.conj()).conj()
        vector = vector - part @ rows
        parts += part
    return vector, parts


class Arnoldi:
    """On what is left of an operator once the invariant subspace of the rows `locked` is gone."""

    def __init__(
        self, operator: Callable[[Array], Array], start: Array, locked: Array, most_steps: int
    ) -> None:
        self._operator, self._locked, self.steps = operator, len(locked), 0
        # Only the rows that are used take memory.
        self._rows = np.empty((len(locked) + most_steps + 1, start.size), start.dtype)
        self._hessenberg = np.zeros((most_steps + 1, most_steps), np.result_type(start, float))
        self._rows[: len(locked)] = locked
        start = without(self._rows[: len(locked)], start)[0]
        self._rows[len(locked)] = start / np.linalg.norm(start)

    @property
    def invariant(self) -> bool:
        return bool(self.steps and not self._hessenberg[self.steps, self.steps - 1])

    @property
    def ended(self) -> bool:
        return self.invariant or self.steps == self._hessenberg.shape[1]

    def advance(self, steps: int) -> list[Ritz]:
        """Takes up to so many steps. Returns the Ritz pairs, by falling modulus."""
        for _ in range(steps):
            if self.ended:
                break
            known = self._rows[: self._locked + self.steps + 1]
            rest, parts = without(known, self._operator(known[-1]))
            length = np.linalg.norm(rest)
            length *= length > _INVARIANT * np.linalg.norm(parts)
            self._rows[len(known)] = rest / length if length else 0
            self._hessenberg[: self.steps + 2, self.steps] = [*parts[self._locked :], length]
            self.steps += 1
        values, vectors = linalg.eig(self._hessenberg[: self.steps, : self.steps])
        residuals = np.abs(self._hessenberg[self.steps, self.steps - 1] * vectors[-1])
        order = np.argsort(-np.abs(values), kind="stable")
        return [Ritz(complex(values[k]), float(residuals[k]), vectors[:, k]) for k in order]

    def vector(self, ritz: Ritz) -> Array:
        rows, weights = self._rows[self._locked :][: self.steps], ritz.coefficients
        kind = rows.real.dtype
        real, imaginary = (part.astype(kind) @ rows for part in (weights.real, weights.imag))
        return np.add(real, 1j * imaginary, dtype=complex)

    def least_squares(self) -> tuple[Array, float]:
        """GMRES: the vector whose image is nearest to the unit start, and by how much it misses."""
        images, start = self._hessenberg[: self.steps + 1, : self.steps], np.eye(self.steps + 1)[0]
        weights = np.linalg.lstsq(images, start, rcond=None)[0]
        rows = self._rows[self._locked :][: self.steps]
        return weights @ rows, float(np.linalg.norm(images @ weights - start))

    def none_outside(self, pairs: list[Ritz], radius: float) -> bool:
        """True if no eigenvalue lies outside this circle, but for `MISS_CHANCE`.

        The start must be random: it then has about 1/√n along any left eigenvector. The newest
        basis vector is q(A) times the start, where q's roots are the Ritz values. It has length
        one, so that part is at most 1/|q| at the eigenvalue. With all roots inside the circle,
        |q| is least on the circle itself.
        """
        roots = np.array([pair.value for pair in pairs])
        if np.abs(roots).max() >= radius:
            return False
        if self.invariant:
            return True
        angles = np.append(np.angle(roots), np.linspace(-np.pi, np.pi, 8 * roots.size))
        least = np.log(np.abs(radius * np.exp(1j * angles)[:, None] - roots)).sum(axis=1).min()
        lengths = np.abs(np.diagonal(self._hessenberg, -1)[: self.steps])
        return bool(
            np.log(lengths).sum() - least < np.log(MISS_CHANCE / self._rows.shape[1] ** 0.5)
        )
