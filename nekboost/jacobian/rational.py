"""Ruhe's rational Krylov method in real arithmetic, and the proof that it has missed nothing.

Each basis vector is a rational function r of the operator, times a random start. An eigenvalue
λ with a unit left eigenvector w gives w·v = r(λ) w·start for each of them. They are orthonormal, so
|w·start| is at most 1/‖r(λ)‖. Where that is far below what chance gives, there is no eigenvalue.
"""

import numpy as np
from scipy import linalg

from nekboost.jacobian.arnoldi import MISS_CHANCE, without
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.resolvent import Resolvent

#: A Ritz pair with no more in the newest vector will not pass, so a fainter start will do for it.
_SETTLED, _FAINT = 1e-6, 1e-2


class RationalKrylov:
    """In 32 bits if `single`: it only places eigenvalues, and most time goes into reading rows."""

    def __init__(self, resolvent: Resolvent, most_steps: int, single: bool = True) -> None:
        self._resolvent, self._most = (
            resolvent,
            min(most_steps, resolvent.size - len(resolvent.locked)),
        )
        # Only the rows that are used take memory.
        self._rows = np.empty((self._most + 2, resolvent.size), np.float32 if single else float)
        self._parts = np.zeros((self._most + 2, self._most + 1))
        self._least_share = MISS_CHANCE / resolvent.size**0.5
        start = without(resolvent.locked, resolvent.random())[0]
        self._rows[0] = start / np.linalg.norm(start)
        #: For each step its pole, and whether it is the imaginary part of the step before.
        self._steps: list[tuple[complex, bool]] = []

    @property
    def steps(self) -> int:
        return len(self._steps)

    @property
    def is_full(self) -> bool:
        return self.steps >= self._most

    def advance(self, factors: Solves) -> None:
        image = self._resolvent.apply(factors, self._rows[self.steps].astype(float))
        if len(self._resolvent.locked):
            image = without(self._resolvent.locked, image)[0]
        for k, part in enumerate([image.real, image.imag] if factors.shift.imag else [image]):
            known, size = self._rows[: self.steps + 1], float(np.linalg.norm(part)) or 1.0
            rest, parts = without(known, (part / size).astype(known.dtype))
            length = max(float(np.linalg.norm(rest)), 1e-18)
            self._rows[len(known)] = rest / length
            self._parts[: len(known) + 1, self.steps] = size * np.append(parts, length)
            self._steps.append((complex(factors.shift), bool(k)))

    def ritz(self) -> tuple[Array, Array]:
        """The Ritz values on and above the real axis, and their coefficients as columns.

        It leaves out those of which the start holds nothing: they are made by rounding, or pass.
        """
        count, origin = self.steps, self._steps[0][0].real
        parts = self._parts[:count, :count]
        # The operator takes the basis times `parts` to the basis times `images`.
        images = parts * [pole.real for pole, _ in self._steps]
        for k, (pole, is_second) in enumerate(self._steps):
            images[k, k] -= not is_second
            if pole.imag:
                images[:, k] += pole.imag * (parts[:, k - 1] if is_second else -parts[:, k + 1])
        # Inverted about the first pole, since continuity makes some eigenvalues infinite.
        inverse = np.linalg.solve((origin * parts - images).T, parts.T).T
        gains, left, right = linalg.eig(inverse, left=True)
        least = self._least_share * np.where(np.abs(right[-1]) < _SETTLED, _FAINT, 1)
        kept = (gains.imag >= 0) & (gains != 0) & (np.abs(left[0]) > least)
        return origin - 1 / gains[kept], right[:, kept]

    def vector(self, coefficients: Array) -> Array:
        rows = self._rows[: coefficients.size]
        real, imaginary = (
            c.astype(rows.dtype) @ rows for c in (coefficients.real, coefficients.imag)
        )
        return real.astype(float) + 1j * imaginary

    def exclusion(self, points: Array, earlier: int) -> tuple[Array, Array]:
        """A logarithm that is positive where no eigenvalue lies, but for `MISS_CHANCE`.

        The first is as it was after so many earlier steps.
        """
        values = np.ones((self.steps + 1, points.size), complex)
        pairs = values.view(float)
        with np.errstate(all="ignore"):
            for k, (pole, is_second) in enumerate(self._steps):
                one, other = 1 / (pole - points), 1 / (pole.conjugate() - points)
                image = (one - other) / 2j if is_second else (one + other) / 2
                known = (self._parts[: k + 1, k] @ pairs[: k + 1]).view(complex)
                values[k + 1] = (image * values[k - is_second] - known) / self._parts[k + 1, k]
            lengths = [np.linalg.norm(values[:end], axis=0) for end in (earlier + 1, None)]
        then, now = np.log(np.nan_to_num(lengths, nan=1e300, posinf=1e300) * self._least_share)
        return then, now
