"""Eigenmodes of J x = λ M x and their adjoints, each refined at a shift of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from nekboost.jacobian.arnoldi import Arnoldi, Ritz, without
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.resolvent import Resolvent

#: Eigenvalues that differ by this share of their size count as one. J is known no better.
SAME = 1e-6
#: The relative residual of a refined Ritz pair, and the most Arnoldi steps that it may take.
_REFINED, _MOST_STEPS = 1e-11, 60


@dataclass(frozen=True)
class Eigenmode:
    """Of a conjugate pair, the one above the real axis."""

    value: complex
    #: J direct = value M direct, and directᴴ M direct = 1.
    direct: Array
    #: Jᵀ adjoint = conj(value) M adjoint, and adjointᴴ M direct = 1. With other modes that is 0.
    adjoint: Array
    #: How far the mode and its adjoint are from being those of `value`, relative to their length.
    residual: float
    #: By how many times an error in J moves the value.
    condition: float


class Subspaces:
    """Those of the modes found so far, and of their adjoints. `slow` is a typical slow rate."""

    #: Eigenvalues that count as one, and the largest residual of a mode that stands.
    SAME = SOUND = SAME

    def __init__(self, resolvent: Resolvent, slow: float) -> None:
        self._resolvent, self._slow = resolvent, slow
        #: Real orthonormal rows.
        self._right = self._left = np.empty((0, resolvent.size))
        self.values: list[complex] = []
        #: How many discs held no eigenvalue after all.
        self.empty_discs = 0
        self._factors: Solves | None = None

    def resolution(self, value: complex) -> float:
        return self.SAME * max(abs(value), self._slow)

    def add_within(self, centre: complex, radius: float, start: Array) -> None:
        """Adds every mode in this disc, as often as it occurs."""
        # On the eigenvalue itself the matrix is singular.
        shift = complex(centre.real + radius / 10, centre.imag if centre.imag > radius else 0.0)
        self._factors = None
        factors = self._factors = self._resolvent.factorise(shift)
        reach = radius + abs(centre - shift)
        while len(self._right) < self._resolvent.size:
            known = any(abs(value - shift) <= reach for value in self.values)
            arnoldi = self._arnoldi(factors, None if known else start, transposed=False)
            if not (ritz := _largest(arnoldi, 1 / reach if known else 0.0)):
                break
            value, right = shift - 1 / ritz.value, arnoldi.vector(ritz)
            if known and abs(value - shift) > reach:
                break
            left = _vector_of(self._arnoldi(factors, right.conj(), transposed=True), ritz.value)
            is_real = abs(value.imag) <= self.resolution(value)
            self._right = extended(self._right, right, is_real)
            self._left = extended(self._left, left, is_real)
            self.values.append(complex(value.real, abs(value.imag)))
            if abs(value - shift) > reach:
                self.empty_discs += 1
                break

    def modes(self) -> list[Eigenmode]:
        """By falling growth rate. The projection on both subspaces pairs them with adjoints."""
        if not (self.values and self._factors):
            return []
        resolvent, blocks = self._resolvent, self._resolvent.blocks
        trials = np.array([self._with_pressure(row, transposed=False) for row in self._right])
        tests = np.array([self._with_pressure(row, transposed=True) for row in self._left])
        images = np.array([blocks.apply(trial) for trial in trials])
        rights = np.array([resolvent.vector(trial) for trial in trials])
        lefts = np.array([resolvent.vector(test, transposed=True) for test in tests])
        pairing = lefts @ rights.T
        values, vectors = linalg.eig(tests @ images.T, pairing)
        vectors = vectors.astype(complex)
        for k in np.flatnonzero(values.imag > 0):
            if values[k].imag <= self.resolution(values[k]):
                # Rounding has split a double real eigenvalue. Its conjugate is the next.
                values[k : k + 2] = values[k].real
                plane = np.column_stack([vectors[:, k].real, vectors[:, k].imag])
                vectors[:, k : k + 2] = np.linalg.qr(plane)[0]
        duals = np.linalg.inv(pairing @ vectors)
        return [
            self._mode(complex(values[k]), vectors[:, k] @ rights, duals[k] @ lefts)
            for k in sorted(np.flatnonzero(values.imag >= 0), key=lambda k: -values[k].real)
        ]

    def _with_pressure(self, row: Array, transposed: bool) -> Array:
        """Unknowns in the same subspace. Rows that are free of divergence need no pressure."""
        return self._resolvent.unknowns(row, transposed)

    def _arnoldi(self, factors: Solves, start: Array | None, transposed: bool) -> Arnoldi:
        """Only from no start can it show that nothing is left."""
        noise = self._resolvent.random()
        if start is not None:
            start = start if factors.shift.imag else real_direction(start)
            # It may lie among the modes found since it was made.
            noise = start / np.linalg.norm(start) + 1e-6 * noise / np.linalg.norm(noise)
        operator = partial(self._resolvent.apply, factors, transposed=transposed)
        locked = self._left if transposed else self._right
        return Arnoldi(operator, noise.astype(type(factors.shift)), locked, _MOST_STEPS)

    def _mode(self, value: complex, right: Array, left: Array) -> Eigenmode:
        """Each is given the pressure that suits it, and then tested on the blocks themselves."""
        resolvent, blocks, whole, errors = self._resolvent, self._resolvent.blocks, [], []
        assert self._factors
        for vector, transposed in ((right, False), (left, True)):
            fields = resolvent.unknowns(vector, transposed)
            miss = blocks.apply(fields, transposed) - value * blocks.mass * fields
            change = self._factors.solve(miss, transposed)
            whole.append(fields + (change if value.imag else change.real) * (blocks.mass == 0))
            # Within the subspace it is no error of the shape, and the near shift would magnify it.
            rest, _ = without(
                self._left if transposed else self._right, resolvent.vector(change, transposed)
            )
            errors.append(float(np.linalg.norm(rest) / np.linalg.norm(vector)))
        direct, mass = whole[0], blocks.mass
        largest = direct[np.argmax(mass * np.abs(direct) ** 2)]
        direct = direct * (abs(largest) / largest) / np.sqrt(mass @ np.abs(direct) ** 2)
        adjoint = (whole[1] / (whole[1] @ (mass * direct))).conj()
        condition = float(np.linalg.norm(left) * np.linalg.norm(right) / abs(left @ right))
        return Eigenmode(value, direct, adjoint, max(errors), condition)


def _largest(arnoldi: Arnoldi, least: float) -> Ritz | None:
    """None if all eigenvalues are smaller than `least`."""
    while not arnoldi.none_outside(pairs := arnoldi.advance(1), least):
        if arnoldi.ended or pairs[0].residual < _REFINED * abs(pairs[0].value):
            return pairs[0]
    return None


def _vector_of(arnoldi: Arnoldi, value: complex) -> Array:
    while True:
        ritz = min(arnoldi.advance(1), key=lambda pair: abs(pair.value - value))
        if arnoldi.ended or ritz.residual < _REFINED * abs(ritz.value):
            return arnoldi.vector(ritz)


def real_direction(vector: Array) -> Array:
    """The longest real part that any phase gives."""
    return (vector * np.exp(-0.5j * np.angle(vector @ vector))).real


def extended(rows: Array, vector: Array, is_real: bool) -> Array:
    for part in [real_direction(vector)] if is_real else [vector.real, vector.imag]:
        rest = without(rows, part)[0]
        rows = np.vstack([rows, rest / np.linalg.norm(rest)])
    return rows
