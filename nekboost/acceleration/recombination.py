"""The matrix W, and the single pass that extends it and forms ξ = η (r + W c)."""

import numpy as np
from numpy.typing import DTypeLike

from nekboost.acceleration.rows import VECTOR_BLOCK, Array, allocate, blocks
from nekboost.acceleration.state import Fill, KernelState


class Recombination:
    """W in a ring of rows, and the half of the next pair that is already known.

    That half is the last residual and the `correction` ξ - r that was added to it. The next
    column ξ - (r - r_next) is then `correction + r_next`, with no difference of n-vectors.
    """

    def __init__(self, size: int, window: int, dtype: DTypeLike = np.float64) -> None:
        self._columns = allocate(window, size, dtype)
        self._slots: list[int] = []  # oldest first
        self.previous, self._correction = allocate(2, size)
        self.pending = False  # whether the two vectors above begin a pair

    def __len__(self) -> int:
        return len(self._slots)

    def _filled(self) -> Array:
        return self._columns[: max(self._slots, default=-1) + 1]

    def forget(self, count: int) -> None:
        del self._slots[:count]

    def recombine(
        self, residual: Array, extend: bool, coefficients: Array, step_length: float, out: Array
    ) -> None:
        """Complete the pending pair if `extend`, write ξ to `out` and begin the next pair."""
        if extend:
            self._slots.append(min(set(range(len(self._columns))).difference(self._slots)))
        filled = self._filled()
        by_slot = np.zeros(len(filled), filled.dtype)
        by_slot[self._slots] = step_length * coefficients
        for block in blocks(len(residual), VECTOR_BLOCK):
            part, correction = residual[block], self._correction[block]
            if extend:
                np.add(correction, part, out=filled[self._slots[-1], block])
            np.matmul(by_slot, filled[:, block], out=correction)
            if step_length != 1.0:
                correction += (step_length - 1.0) * part
            self.previous[block] = part
            np.add(part, correction, out=out[block])
        self.pending = True

    def begin(self, residual: Array, step_length: float) -> None:
        """Begin a pair with a plain step."""
        self.previous[:] = residual
        np.multiply(residual, step_length - 1.0, out=self._correction)
        self.pending = True

    def amend(self, step: Array) -> None:
        np.subtract(step, self.previous, out=self._correction)

    def export_state(self) -> KernelState:
        rows = {"columns": self._filled()}
        if self.pending:
            rows |= {"previous": self.previous[None], "correction": self._correction[None]}
        return KernelState({"slots": list(self._slots), "pending": self.pending}, {}, rows)

    def import_state(self, stored: KernelState, fill: Fill) -> None:
        self._slots = list(stored.scalars["slots"])
        self.pending = stored.scalars["pending"]
        for name, destination in self.export_state().rows.items():
            if len(destination):
                fill(name, destination)
