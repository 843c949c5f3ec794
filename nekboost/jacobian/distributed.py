"""Factors that are spread over MPI processes, each of which holds the same blocks and vectors.

Each process condenses its share of the elements, and MUMPS factorises what joins them.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from nekboost.jacobian import mumps
from nekboost.jacobian.blocks import Array, Blocks, Indices, Numbering, add_up, times
from nekboost.jacobian.factors import Singular, _eliminate
from nekboost.jacobian.ordering import Ordering

_BATCH_VALUES = 2**16


class DistributedOrdering(Ordering):
    """`world` is an mpi4py communicator. All its processes factorise and solve together."""

    def __init__(self, world: Any, numbering: Numbering, centres: Array | None = None, group: int = 0) -> None:
        super().__init__(numbering, centres)
        self.world, elements = world, len(numbering.numbers)
        self.share = slice(*(elements * (world.rank + k) // world.size for k in (0, 1)))
        self.group = group or 1
        self.controls: Mapping[int, int] = {}
        #: The unknown in each row of MUMPS's matrix, or their count in a row that pads a group.
        self.joining = self._joining()
        #: The row of each unknown, from 1; 0 for one that its element eliminates.
        self.rows = np.zeros(numbering.size + 1, np.int32)
        self.rows[self.joining] = np.arange(1, self.joining.size + 1)
        self.rows[-1] = 0

    def factorise(self, blocks: Blocks, shift: complex, single: bool = False) -> "DistributedFactors":
        return DistributedFactors(blocks, self, shift, single)

    def _joining(self) -> Indices:
        """Front after front. Within one, unknowns of the same elements lie together."""
        numbers, size = self.batches[0].outer, self.numbering.size
        element = np.broadcast_to(np.arange(len(numbers))[:, None], numbers.shape)
        first, last = np.full(size + 1, len(numbers)), np.zeros(size + 1, np.intp)
        np.minimum.at(first, numbers, element)
        np.maximum.at(last, numbers, element)
        parts = [np.full(self.group, size)]
        for inner, _, _ in self.fronts:
            parts += [inner[np.lexsort((last[inner], first[inner]))], np.full(-inner.size % self.group, size)]
        return np.concatenate(parts)


class DistributedFactors:
    def __init__(self, blocks: Blocks, ordering: DistributedOrdering, shift: complex, single: bool) -> None:
        self.shift = complex(shift) if shift.imag else float(shift.real)
        self._ordering, self._kind = ordering, np.result_type(type(self.shift), blocks.jacobian)
        self._is_real = self._kind.kind != "c"
        stored = (np.float32 if self._is_real else np.complex64) if single else self._kind
        world, share, elements = ordering.world, ordering.share, ordering.batches[0]
        mumps.free_dropped(world)
        self._inner, self._outer = elements.inner[share], elements.outer[share]
        (n, i), o = self._inner.shape, self._outer.shape[1]
        self._forward, self._backward = np.zeros((n, i + o, i), stored), np.zeros((n, i, o), stored)
        rows = ordering.rows[self._outer]
        pads = (1 + np.flatnonzero(ordering.joining == blocks.numbering.size))[world.rank :: world.size]
        count = int((np.count_nonzero(rows, axis=1) ** 2).sum()) + pads.size
        entries = mumps.Entries(np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count, stored))
        at = pads.size
        entries.rows[:at], entries.columns[:at], entries.values[:at] = pads, pads, 1
        order = np.concatenate([ordering.inner, ordering.outer])
        slots = np.arange(order.size)
        for k, e in enumerate(range(share.start, share.stop)):
            present = blocks.numbering.present[e][order]
            matrix = -blocks.jacobian[e][np.ix_(order, order)].astype(self._kind) * np.outer(present, present)
            matrix[slots, slots] += np.where(present, self.shift * blocks.slot_mass[e][order], 1)
            (self._forward[k, :i], self._forward[k, i:]), self._backward[k], c = _eliminate(matrix, i)
            kept = np.flatnonzero(rows[k]); own = rows[k, kept]
            span = slice(at, at := at + kept.size**2)
            entries.rows[span], entries.columns[span] = np.repeat(own, own.size), np.tile(own, own.size)
            entries.values[span] = c[np.ix_(kept, kept)].ravel()
        self.joined = mumps.SparseLU(world, ordering.joining.size, entries, ordering.group, ordering.controls)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(right_side) and self._is_real:
            real, imaginary = right_side.real, right_side.imag
            return self.solve(real, transposed) + 1j * self.solve(imaginary, transposed)
        unit = np.abs(right_side).max() or 1.0
        x = np.append(right_side / unit, 0).astype(self._forward.dtype)
        ordering, inner, outer = self._ordering, self._inner, self._outer
        if transposed:
            own, passed_on = x[inner], times(self._backward, x[inner], True)
        else:
            own, passed_on = np.hsplit(times(self._forward, x[inner]), [inner.shape[1]])
        taken = self._sum(add_up(ordering.rows[outer], passed_on, ordering.joining.size + 1))[1:]
        joined = self.joined.solve(x[ordering.joining] - taken, transposed)
        x[ordering.joining], x[-1] = joined, 0
        if transposed:
            own = times(self._forward, np.hstack([own, -x[outer]]), True)
        else:
            own = own - times(self._backward, x[outer])
        whole = np.zeros_like(x)
        whole[inner] = own
        whole = self._sum(whole)
        whole[ordering.joining] = joined
        return np.multiply(whole[:-1], unit, dtype=self._kind)

    def _sum(self, own: Array) -> Array:
        total = np.empty_like(own)
        self._ordering.world.Allreduce(own, total)
        return total
