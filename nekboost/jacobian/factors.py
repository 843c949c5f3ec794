"""Solves with shift·M - J, by dense LAPACK on the elements and on the fronts that join them."""

import numpy as np

from nekboost.jacobian.blocks import Array, Blocks, add_up, times
from nekboost.jacobian.ordering import Ordering

#: So many values of the blocks are condensed at once, to stay in the cache.
_BATCH_VALUES = 2**16


class Singular(ArithmeticError):
    """The shift is an eigenvalue, or the blocks are not finite."""


class Factors:
    """A front [A B; C D] keeps [A⁻¹; C A⁻¹] and A⁻¹B, and passes D - C A⁻¹B on.

    `single` stores them in 32 bits, which halves the memory and the time of a solve.
    """

    def __init__(
        self, blocks: Blocks, ordering: Ordering, shift: complex, single: bool = False
    ) -> None:
        self.shift = complex(shift) if shift.imag else float(shift.real)
        self._ordering, self._kind = ordering, np.result_type(type(self.shift), blocks.jacobian)
        self._is_real = self._kind.kind != "c"
        stored = (np.float32 if self._is_real else np.complex64) if single else self._kind
        shapes = [(*batch.inner.shape, batch.outer.shape[1]) for batch in ordering.batches]
        self._forward = [np.zeros((n, i + o, i), stored) for n, i, o in shapes]
        self._backward = [np.zeros((n, i, o), stored) for n, i, o in shapes]
        with np.errstate(over="ignore", invalid="ignore"):
            self._join(dict(enumerate(self._condense(blocks))))
            if not np.isfinite(self.solve(np.ones(blocks.numbering.size))).all():
                raise Singular("the Jacobian is not finite")

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x of (shift·M - J) x = b. The transpose takes no complex conjugate."""
        if np.iscomplexobj(right_side) and self._is_real:
            real, imaginary = right_side.real, right_side.imag
            return self.solve(real, transposed) + 1j * self.solve(imaginary, transposed)
        # So that 32 bits hold it in any units.
        unit = np.abs(right_side).max() or 1.0
        x = np.append(right_side / unit, 0).astype(self._forward[0].dtype)
        stages = list(zip(self._ordering.batches, self._forward, self._backward, strict=True))
        for batch, forward, backward in stages:
            if transposed:
                passed_on = times(backward, x[batch.inner], True)
            else:
                both, count = times(forward, x[batch.inner]), batch.inner.shape[1]
                x[batch.inner], passed_on = both[:, :count], both[:, count:]
            x[batch.targets] -= add_up(batch.target_of, passed_on, batch.targets.size)
            x[-1] = 0
        for batch, forward, backward in reversed(stages):
            if transposed:
                x[batch.inner] = times(forward, np.hstack([x[batch.inner], -x[batch.outer]]), True)
            else:
                x[batch.inner] -= times(backward, x[batch.outer])
        return np.multiply(x[:-1], unit, dtype=self._kind)

    def _condense(self, blocks: Blocks) -> list[Array]:
        """Returns each element's Schur complement on its outer slots."""
        order = np.concatenate([self._ordering.inner, self._ordering.outer])
        inner, slots = self._ordering.inner.size, np.arange(order.size)
        entries = (order[:, None] * order.size + order).ravel()
        batch, complements = max(1, _BATCH_VALUES // entries.size), list[Array]()
        for part in (slice(k, k + batch) for k in range(0, len(blocks.jacobian), batch)):
            present = blocks.numbering.present[part][:, order]
            matrix = blocks.jacobian[part].reshape(len(present), -1).take(entries, axis=1)
            matrix = np.negative(matrix, dtype=self._kind).reshape(-1, order.size, order.size)
            if not present[:, :inner].all():
                matrix *= present[:, :, None] & present[:, None, :]
            mass = blocks.slot_mass[part][:, order]
            matrix[:, slots, slots] += np.where(present, self.shift * mass, 1)
            forward, self._backward[0][part], complement = _eliminate(matrix, inner)
            self._forward[0][part, :inner], self._forward[0][part, inner:] = forward
            complements.extend(complement)
        return complements

    def _join(self, complements: dict[int, Array]) -> None:
        first = len(complements)
        for k, (inner, outer, parts) in enumerate(self._ordering.fronts):
            size = inner.size + outer.size + 1
            matrix = np.zeros(size * size, self._kind)
            for patch, places in parts:
                where = (size * places)[:, None] + places
                np.add.at(matrix, where.ravel(), complements.pop(patch).ravel())
            front = matrix.reshape(size, size)[:-1, :-1]
            (inverse, passing), response, complements[first + k] = _eliminate(front, inner.size)
            if inner.size:
                batch, row = self._ordering.seats[k]
                forward, backward = self._forward[batch][row], self._backward[batch][row]
                forward[: inner.size, : inner.size] = inverse
                forward[len(backward) :][: outer.size, : inner.size] = passing
                backward[: inner.size, : outer.size] = response


def _eliminate(matrix: Array, inner: int) -> tuple[tuple[Array, Array], Array, Array]:
    """Of one front or of a stack: A⁻¹ and C A⁻¹, A⁻¹B, and the complement."""
    own, right = matrix[..., :inner, :inner], matrix[..., :inner, inner:]
    # Rows in unlike units would mislead the choice of pivots.
    factors = 1 / np.abs(own).max(axis=-1, initial=np.finfo(float).tiny)
    try:
        inverse = np.linalg.inv(own * factors[..., None])
    except np.linalg.LinAlgError:
        raise Singular("the shifted Jacobian is singular") from None
    inverse *= factors[..., None, :]
    below, response = matrix[..., inner:, :inner], inverse @ right
    taken = below @ response
    return (
        (inverse, below @ inverse),
        response,
        np.subtract(matrix[..., inner:, inner:], taken, taken),
    )
