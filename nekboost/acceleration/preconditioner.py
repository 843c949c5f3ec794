"""What BoostConv has learnt on one problem, as a preconditioner for the next."""

import numpy as np
from scipy import linalg

from nekboost.acceleration.boostconv import BoostConv
from nekboost.acceleration.rows import Array, allocate, block_length, blocks, like, padded
from nekboost.acceleration.space import Reduce


class Preconditioner:
    """An approximate inverse Jacobian, H r = D r + `steps`ᵀ (`probes` r).

    D multiplies the measured entries by a relaxation factor, which must stay while H has any rank.
    A history on H's problem gives K = I + W V⁺, and H K is the better inverse. So what was learnt
    last always holds exactly, and older knowledge fills in the rest.
    """

    def __init__(self, size: int, measured: int, capacity: int, reduce: Reduce) -> None:
        self.capacity, self._measured, self._reduce = capacity, measured, reduce
        self._steps = allocate(capacity, size, np.float32)
        self._probes = allocate(capacity, measured, np.float32)
        self.rank = 0

    @staticmethod
    def bytes_needed(size: int, measured: int, capacity: int) -> int:
        return 4 * capacity * (padded(size) + padded(measured))

    @property
    def steps(self) -> Array:
        return self._steps[: self.rank]

    @property
    def probes(self) -> Array:
        return self._probes[: self.rank]

    def apply(self, residual: Array, relaxation: float) -> Array:
        probes, measured = self.probes, residual[: self._measured]
        shares = self._reduce(probes @ like(probes, measured)) if self.rank else np.empty(0)
        result = residual.copy()
        result[: self._measured] *= relaxation
        result += like(probes, shares) @ self.steps
        return result

    def learn(self, kernel: BoostConv, weights: Array, relaxation: float) -> None:
        self.append(*self.rows_from(kernel, weights, relaxation))

    def forget(self) -> None:
        self.rank = 0

    def rows_from(
        self, kernel: BoostConv, weights: Array, relaxation: float
    ) -> tuple[Array, Array]:
        """The rows that a history would add to `steps` and to `probes`; only a robust one does."""
        history = kernel.export_state()
        if not history.scalars.get("slots") or history.scalars["method"] != "robust":
            return self._steps[:0], self._probes[:0]
        small, columns, basis = history.small, history.rows["columns"], history.rows["basis"]
        inverse = linalg.solve_triangular(small["r"], np.eye(len(small["r"])))
        by_slot = np.zeros((len(inverse), len(columns)))
        by_slot[:, history.scalars["slots"]] = inverse.T
        steps = like(columns, by_slot) @ columns
        probes = like(basis, small["q"].T @ small["mixing"]) @ basis
        probes *= like(probes, np.sqrt(weights))
        shares = like(steps, self._reduce(steps[:, : self._measured] @ self.probes.T))
        steps[:, : self._measured] *= relaxation
        for block in blocks(steps.shape[1], 8 * block_length(len(steps) + self.rank)):
            steps[:, block] += shares @ self.steps[:, block]
        return steps, probes

    def append(self, steps: Array, probes: Array) -> None:
        """Rows hold only on top of all before them, so those that do not fit end them all."""
        if self.rank + len(steps) > self.capacity:
            return self.forget()
        self._steps[self.rank : self.rank + len(steps)] = steps
        self._probes[self.rank : self.rank + len(steps)] = probes
        self.rank += len(steps)
