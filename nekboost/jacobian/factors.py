"""Solves with shift·M - J: static condensation in each element, then sparse LU of the skeleton."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from nekboost.jacobian.blocks import Array, Blocks, add_up, times
from nekboost.jacobian.ordering import Ordering

#: A solve that is exact for no matrix this near to the true one calls for pivoting.
_BACKWARD_ERROR = 1e-9
#: So many values of the blocks are condensed at once, to stay in the cache.
_BATCH_VALUES = 2**18


class Singular(ArithmeticError):
    """The shift is an eigenvalue, or the blocks are not finite."""


class Factors:
    def __init__(self, blocks: Blocks, ordering: Ordering, shift: complex) -> None:
        self.shift = shift if shift.imag else shift.real
        self._ordering = ordering
        self._inner = blocks.numbering.numbers[:, ordering.inner]
        targets, rows, starts = ordering.pattern
        values = add_up(targets, self._condense(blocks), rows.size)
        if not np.isfinite(values).all():
            raise Singular("the Jacobian is not finite")
        size = ordering.skeleton.size
        self._skeleton = _factorise(sparse.csc_matrix((values, rows, starts), (size, size)))

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x of (shift·M - J) x = b. The transpose takes no complex conjugate."""
        if np.iscomplexobj(right_side) and not self.shift.imag:
            real, imaginary = right_side.real, right_side.imag
            return self.solve(real, transposed) + 1j * self.solve(imaginary, transposed)
        places, skeleton = self._ordering.places, self._ordering.skeleton
        own = np.append(right_side, 0)[self._inner]
        if transposed:
            passed_on = times(self._response, own, True)
        else:
            own = times(self._inverse, own)
            passed_on = times(self._coupling, own)
        rest = right_side[skeleton] - add_up(places, passed_on, skeleton.size)
        if self._skeleton:
            rest = self._skeleton.solve(rest, "T" if transposed else "N")
        around = np.append(rest, 0)[places]
        if transposed:
            own = times(self._inverse, own - times(self._coupling, around, True), True)
        else:
            own -= times(self._response, around)
        solution = np.empty(right_side.size + 1, own.dtype)
        solution[self._inner], solution[skeleton] = own, rest
        return solution[:-1]

    def _condense(self, blocks: Blocks) -> Array:
        """Returns each element's Schur complement on its outer slots."""
        order = np.concatenate([self._ordering.inner, self._ordering.outer])
        elements, inner, outer = len(self._inner), self._inner.shape[1], self._ordering.outer.size
        kind = np.result_type(self.shift, float)
        self._inverse = np.empty((elements, inner, inner), kind)
        #: How the inner slots answer the outer ones, and how they act on them.
        self._response = np.empty((elements, inner, outer), kind)
        self._coupling = np.empty((elements, outer, inner))
        complement = np.empty((elements, outer, outer), kind)
        entries = (order[:, None] * order.size + order).ravel()
        i, o = np.arange(inner), np.arange(outer)
        batch = max(1, _BATCH_VALUES // entries.size)
        for part in (slice(first, first + batch) for first in range(0, elements, batch)):
            present = blocks.numbering.present[part][:, order]
            matrix = -blocks.jacobian[part].reshape(len(present), -1).take(entries, axis=1)
            matrix = matrix.reshape(-1, order.size, order.size)
            if not present[:, :inner].all():
                matrix *= present[:, :, None] & present[:, None, :]
            diagonal = np.where(present, self.shift * blocks.slot_mass[part][:, order], 1)
            own = matrix[:, :inner, :inner].astype(kind)
            own[:, i, i] += diagonal[:, :inner]
            self._inverse[part] = _invert(own)
            self._coupling[part] = matrix[:, inner:, :inner]
            self._response[part] = self._inverse[part] @ matrix[:, :inner, inner:].astype(kind)
            taken = self._coupling[part].astype(kind) @ self._response[part]
            complement[part] = matrix[:, inner:, inner:] - taken
            complement[part, o, o] += diagonal[:, inner:]
        return complement


def _invert(matrices: Array) -> Array:
    # Rows in unlike units would mislead the choice of pivots.
    sizes = np.abs(matrices).max(axis=2, initial=np.finfo(float).tiny)
    try:
        return np.linalg.inv(matrices / sizes[:, :, None]) / sizes[:, None, :]
    except np.linalg.LinAlgError:
        raise Singular("an element's block is singular") from None


def _factorise(matrix: sparse.csc_matrix) -> SuperLU | None:
    """On the diagonal if that proves accurate, since pivoting spoils the order."""
    if not matrix.shape[0]:
        return None
    magnitudes = abs(matrix)
    right_side = matrix @ np.random.default_rng(0).standard_normal(matrix.shape[0])
    for threshold in (0.0, 1.0):
        try:
            factors = splu(matrix, "NATURAL", threshold, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        solution = factors.solve(right_side)
        error = np.abs(matrix @ solution - right_side)
        allowed = _BACKWARD_ERROR * (magnitudes @ np.abs(solution) + np.abs(right_side))
        if np.isfinite(solution).all() and (threshold or (error <= allowed).all()):
            return factors
    raise Singular("the shifted Jacobian is singular")
