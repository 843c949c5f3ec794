"""What BoostConv has learnt on one problem, as a preconditioner for the next."""

import numpy as np
from scipy import linalg

from nekboost.acceleration.rows import Array, allocate, block_length, blocks, like, padded
from nekboost.acceleration.space import Reduce
from nekboost.acceleration.state import KernelState


class Memory:
    """An approximate inverse Jacobian, H r = `plain` r + `steps`ᵀ (`probes` r).

    A history on H's problem gives K = I + W V⁺, and H K is the better inverse. So what was learnt
    last always holds exactly, and older knowledge fills in the rest.
    """

    def __init__(self, plain: Array, measured: int, capacity: int, reduce: Reduce) -> None:
        self.plain, self.capacity, self._reduce = plain, capacity, reduce
        self._steps = allocate(capacity, plain.size, np.float32)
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

    def apply(self, residual: Array) -> Array:
        probes, measured = self.probes, residual[: self._probes.shape[1]]
        shares = self._reduce(probes @ like(probes, measured)) if self.rank else np.empty(0)
        return self.plain * residual + like(probes, shares) @ self.steps

    def lesson(self, history: KernelState, root_weights: Array) -> tuple[Array, Array]:
        """The rows that a robust history would add to `steps` and to `probes`."""
        if not history.scalars.get("slots"):
            return self._steps[:0], self._probes[:0]
        small, columns, basis = history.small, history.rows["columns"], history.rows["basis"]
        inverse = linalg.solve_triangular(small["r"], np.eye(len(small["r"])))
        by_slot = np.zeros((len(inverse), len(columns)))
        by_slot[:, history.scalars["slots"]] = inverse.T
        steps = like(columns, by_slot) @ columns
        probes = like(basis, small["q"].T @ small["mixing"]) @ basis
        probes *= like(probes, root_weights)
        shares = like(steps, self._reduce(steps[:, : probes.shape[1]] @ self.probes.T))
        for block in blocks(steps.shape[1], 8 * block_length(len(steps) + self.rank)):
            steps[:, block] *= like(steps, self.plain[block])
            steps[:, block] += shares @ self.steps[:, block]
        return steps, probes

    def absorb(self, steps: Array, probes: Array) -> None:
        """A lesson holds only on top of all before it, so one that does not fit ends them all."""
        if self.rank + len(steps) > self.capacity:
            self.rank = 0
            return
        self._steps[self.rank : self.rank + len(steps)] = steps
        self._probes[self.rank : self.rank + len(steps)] = probes
        self.rank += len(steps)
