"""Eigenmodes of J x = λ M x and their adjoints, each refined at a shift of its own."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from nekboost.jacobian.arnoldi import Arnoldi, Ritz, without
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Factors
from nekboost.jacobian.resolvent import Resolvent

#: Eigenvalues that differ by this share of their size count as one. J is known no better.
SAME = 1e-6
#: The relative residual of a refined Ritz pair, and the most Arnoldi steps that it may take.
_REFINED, _MOST_STEPS = 1e-12, 60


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

    def __init__(self, resolvent: Resolvent, slow: float) -> None:
        self._resolvent, self._slow = resolvent, slow
        #: Real orthonormal rows.
        self.right = self._left = np.empty((0, resolvent.size))
        self.values: list[complex] = []

    def resolution(self, value: complex) -> float:
        return SAME * max(abs(value), self._slow)

    def add_nearest(self, estimate: complex, start: Array) -> Factors:
        """Adds the nearest mode not yet found, as often as it occurs. Returns the factors used."""
        resolution = self.resolution(estimate)
        # On the eigenvalue itself the matrix is singular.
        shift = (estimate if abs(estimate.imag) > resolution else estimate.real) + 10 * resolution
        factors, first = self._resolvent.factorise(shift), len(self.values)
        while len(self.right) < self._resolvent.size:
            arnoldi = self._arnoldi(factors, start, transposed=False)
            # Part of a cluster need not pair with the same part of the adjoints' cluster.
            cluster = np.array(self.values[first:])
            reach = np.abs(cluster - shift).max() + resolution if cluster.size else np.inf
            if not (ritz := _largest(arnoldi, 1 / reach)):
                break
            value, right = shift - 1 / ritz.value, arnoldi.vector(ritz)
            if cluster.size and np.abs(cluster - value).min() > resolution:
                break
            left = _vector_of(self._arnoldi(factors, right.conj(), transposed=True), ritz.value)
            is_real = abs(value.imag) <= self.resolution(value)
            self.right = _extended(self.right, right, is_real)
            self._left = _extended(self._left, left, is_real)
            self.values.append(value)
            start = self._resolvent.random()
        return factors

    def modes(self, most: int, choices: list[Factors]) -> list[Eigenmode]:
        """By falling growth rate. The projection on both subspaces pairs them with adjoints."""
        if not self.values:
            return []
        resolvent, blocks = self._resolvent, self._resolvent.blocks
        images = np.array([blocks.apply(resolvent.unknowns(row)) for row in self.right])
        tests = np.array([resolvent.unknowns(row, transposed=True) for row in self._left])
        pairing = self._left @ self.right.T
        values, vectors = linalg.eig(tests @ images.T, pairing)
        vectors = vectors.astype(complex)
        for k in np.flatnonzero(values.imag > 0):
            if values[k].imag <= self.resolution(values[k]):
                # Rounding has split a double real eigenvalue. Its conjugate is the next.
                values[k : k + 2] = values[k].real
                plane = np.column_stack([vectors[:, k].real, vectors[:, k].imag])
                vectors[:, k : k + 2] = np.linalg.qr(plane)[0]
        duals = np.linalg.inv(pairing @ vectors)
        modes = []
        for k in sorted(np.flatnonzero(values.imag >= 0), key=lambda k: -values[k].real)[:most]:
            # A lower shift would amplify the slower modes; a far higher one would test nothing.
            factors = next((f for f in choices if abs(f.shift) > 2 * abs(values[k])), choices[-1])
            right, left = vectors[:, k] @ self.right, duals[k] @ self._left
            modes.append(self._mode(complex(values[k]), right, left, factors))
        return modes

    def _arnoldi(self, factors: Factors, start: Array, transposed: bool) -> Arnoldi:
        start = start.astype(complex) if factors.shift.imag else _real_direction(start)
        # A start may be another mode, or lie among those found since it was made.
        noise = self._resolvent.random()
        start = start / np.linalg.norm(start) + 1e-3 * noise / np.linalg.norm(noise)
        operator = partial(self._resolvent.apply, factors, transposed=transposed)
        return Arnoldi(operator, start, self._left if transposed else self.right, _MOST_STEPS)

    def _mode(self, value: complex, right: Array, left: Array, factors: Factors) -> Eigenmode:
        """One more solve gives each its pressure, and tests it."""
        resolvent, whole, errors = self._resolvent, [], []
        for vector, transposed in ((right, False), (left, True)):
            whole.append((factors.shift - value) * resolvent.response(factors, vector, transposed))
            miss = resolvent.vector(whole[-1], transposed) - vector
            errors.append(float(np.linalg.norm(miss) / np.linalg.norm(vector)))
        direct, mass = whole[0], resolvent.blocks.mass
        largest = direct[np.argmax(mass * np.abs(direct) ** 2)]
        direct = direct * (abs(largest) / largest) / np.sqrt(mass @ np.abs(direct) ** 2)
        adjoint = (whole[1] / (whole[1] @ (mass * direct))).conj()
        condition = float(np.linalg.norm(left) * np.linalg.norm(right) / abs(left @ right))
        return Eigenmode(value, direct, adjoint, max(errors), condition)


def nearest_modes(resolvent: Resolvent, guess: complex, slow: float) -> list[Eigenmode]:
    """The mode nearest to the guess, as often as it occurs, from one set of factors.

    The list is empty if it does not converge, as in a crowd of modes that are all about as near.
    """
    found = Subspaces(resolvent, max(abs(guess), slow))
    factors = found.add_nearest(complex(guess.real, abs(guess.imag)), resolvent.random())
    return [mode for mode in found.modes(len(found.values), [factors]) if mode.residual < SAME]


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


def _real_direction(vector: Array) -> Array:
    """The longest real part that any phase gives."""
    return (vector * np.exp(-0.5j * np.angle(vector @ vector))).real


def _extended(rows: Array, vector: Array, is_real: bool) -> Array:
    for part in [_real_direction(vector)] if is_real else [vector.real, vector.imag]:
        rest = without(rows, part)[0]
        rows = np.vstack([rows, rest / np.linalg.norm(rest)])
    return rows
