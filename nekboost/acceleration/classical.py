"""The least-squares problem of classical BoostConv: solved afresh, with no column filtered."""

import numpy as np

from nekboost.acceleration.rows import Array, allocate, block_length, blocks
from nekboost.acceleration.space import EPSILON, Space, Survey, length
from nekboost.acceleration.state import Fill, KernelState


def _triangular_factor(matrix: Array) -> Array:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


class ClassicalFit:
    """Keeps V itself, in a ring of rows. Its methods are those of `RobustFit`."""

    probes = None

    def __init__(self, space: Space, window: int) -> None:
        self._space = space
        self._differences = allocate(window, space.measured)
        self._slots: list[int] = []  # oldest first
        self.triangle = np.zeros((0, 0))

    def begin(self, survey: Survey) -> None:
        """A pair needs nothing of its first residual but the vector."""

    def offer(self, previous: Array, residual: Array, survey: Survey) -> tuple[int, bool]:
        window = len(self._differences)
        dropped = int(len(self._slots) == window)
        del self._slots[:dropped]
        slot = min(set(range(window)).difference(self._slots))
        self._slots.append(slot)
        everything = slice(0, self._space.measured)
        self._space.difference(previous, residual, everything, out=self._differences[slot])
        return dropped, True

    def solve(self, residual: Array) -> tuple[Array, float]:
        # Householder QR of [V r], block by block, so that V is never copied whole.
        count = len(self._slots)
        factor = np.zeros((count + 1, count + 1))
        for block in blocks(self._space.measured, block_length(2 * count + 2)):
            stacked = np.empty((count + 1, count + 1 + block.stop - block.start))
            stacked[:, : count + 1] = factor.T
            stacked[:count, count + 1 :] = self._differences[self._slots, block]
            stacked[count, count + 1 :] = self._space.weighted(residual, block)
            factor = _triangular_factor(stacked.T)
        self.triangle, inside = factor[:count, :count].copy(), factor[:count, count]
        # Where V is singular to machine precision the minimiser is not unique: take the shortest.
        norms = np.array([length(column) or 1.0 for column in self.triangle.T])
        coefficients = np.linalg.lstsq(self.triangle / norms, inside, rcond=EPSILON)[0] / norms
        return coefficients, length(self.triangle @ coefficients)

    def forget(self, count: int) -> None:
        del self._slots[:count]
        remaining = self.triangle[:, count:]
        self.triangle = _triangular_factor(remaining) if self._slots else np.zeros((0, 0))

    def _filled(self) -> Array:
        return self._differences[: max(self._slots, default=-1) + 1]

    def export_state(self) -> KernelState:
        return KernelState(
            {"difference_slots": list(self._slots)},
            {"r": self.triangle},
            {"differences": self._filled()},
        )

    def import_state(self, stored: KernelState, fill: Fill) -> None:
        self._slots = list(stored.scalars["difference_slots"])
        self.triangle = stored.small["r"]
        if self._slots:
            fill("differences", self._filled())
