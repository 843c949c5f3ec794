"""Factors that are spread over MPI processes, each of which holds the same blocks and vectors.

Each process condenses its share of the elements, and MUMPS factorises what joins them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from nekboost.jacobian import mumps
from nekboost.jacobian.blocks import Array, Blocks, Indices, Numbering, add_up
from nekboost.jacobian.condensed import Condensed
from nekboost.jacobian.factors import Singular, Solves, require_finite, solve_in
from nekboost.jacobian.ordering import Ordering

#: MUMPS's workspace on its busiest process, as a multiple of an equal share.
_IMBALANCE = 2
#: MUMPS copies each entry with one index. Ours has two.
_INDEX_BYTES = 3 * 4


def group_for(outer: int) -> int:
    """Its square is by how much it shrinks MUMPS's graph. A larger one would add much fill."""
    return max(1, round(math.sqrt(outer) / 3))


class Load(NamedTuple):
    """What the busiest process must hold."""

    processes: int
    group: int
    #: The entries in the factors of all elements, and of all fronts; the rows of the largest front.
    condensed: float
    fronts: float
    largest: float
    #: The entries that MUMPS is given: by all, and at most by one.
    entries: float
    most_entries: float

    def factor_bytes(self, bytes_per_entry: int) -> int:
        """MUMPS keeps its workspace for as long as the factors."""
        workspace = _IMBALANCE * (self.fronts + 2 * self.largest**2)
        return int(bytes_per_entry * (self.condensed + workspace) / self.processes)

    def peak_bytes(self, bytes_per_entry: int) -> int:
        entries = self.most_entries * (2 * bytes_per_entry + _INDEX_BYTES)
        # The leader's graph has two 32-bit indices for each entry between groups, and a copy.
        return self.factor_bytes(bytes_per_entry) + int(entries + 16 * self.entries / self.group**2)


class DistributedOrdering(Ordering):
    """All processes of the mpi4py communicator `world` factorise and solve together."""

    def __init__(self, world: Any, numbering: Numbering, centres: Array | None = None) -> None:
        super().__init__(numbering, centres)
        self.world, elements = world, len(numbering.numbers)
        ends = elements * np.arange(world.size + 1) // world.size
        self.share = slice(*ends[world.rank : world.rank + 2].tolist())
        self.group = group_for(self.outer.size)
        #: The unknown in each row of MUMPS's matrix, or their count in a row that pads a group.
        self.joining = self._joining()
        #: The row of each unknown, from 1; 0 for one that its element eliminates.
        self.rows = np.zeros(numbering.size + 1, np.intp)
        self.rows[self.joining] = np.arange(1, self.joining.size + 1)
        self.rows[-1] = 0
        #: How many entries the complements of the elements before each one have.
        self.starts = np.append(0, np.cumsum(numbering.present[:, self.outer].sum(axis=1) ** 2))
        i, o = self.inner.size, self.outer.size
        sizes = [(front.inner.size, front.outer.size) for front in self.fronts]
        self.load = Load(
            world.size,
            self.group,
            condensed=elements * i * (i + 2 * o),
            fronts=sum(i * (i + 2 * o) for i, o in sizes),
            largest=max((i + o for i, o in sizes), default=0),
            entries=int(self.starts[-1]),
            most_entries=int(np.diff(self.starts[ends]).max()) + self.joining.size,
        )

    def factor_bytes(self, bytes_per_entry: int = 8) -> int:
        return self.load.factor_bytes(bytes_per_entry)

    def peak_bytes(self, bytes_per_entry: int = 8) -> int:
        return self.load.peak_bytes(bytes_per_entry)

    def _factors(self, blocks: Blocks, shift: complex, single: bool) -> Solves:
        mumps.free_dropped(self.world)
        shift = complex(shift) if shift.imag else float(shift.real)
        kind = np.result_type(type(shift), blocks.dtype)
        # MUMPS cannot store in 32 bits what it eliminates in 64, and 2D modes rely on that.
        if single and blocks.sizes is not None:
            kind = np.dtype(np.complex64 if kind.kind == "c" else np.float32)
        entries, failure = Entries(self, kind), ""
        try:
            condensed = Condensed(blocks, self, self.share, shift, kind, entries.put)
        except Singular as error:
            failure = str(error)
        if failure := max(self.world.allgather(failure)):
            raise Singular(failure)
        factors = DistributedFactors(
            self, shift, condensed, mumps.SparseLU(self.world, entries.matrix)
        )
        require_finite(factors, self.numbering.size)
        return factors

    def _joining(self) -> Indices:
        """Front after front, in whole groups. Unknowns of the same elements lie together.

        In that order each element's remaining pressure has a pivot, though its diagonal is zero.
        """
        numbers, size = self.numbering.numbers[:, self.outer], self.numbering.size
        element = np.broadcast_to(np.arange(len(numbers))[:, None], numbers.shape)
        first, last = np.full(size + 1, len(numbers)), np.zeros(size + 1, np.intp)
        np.minimum.at(first, numbers, element)
        np.maximum.at(last, numbers, element)
        # MUMPS takes no empty matrix.
        rows = [np.full(self.group, size)]
        for front in self.fronts:
            rows.append(front.inner[np.lexsort((last[front.inner], first[front.inner]))])
            rows.append(np.full(-front.inner.size % self.group, size))
        return np.concatenate(rows)


class Entries:
    """This process's part of MUMPS's matrix: its elements' complements, and ones for padding."""

    def __init__(self, ordering: DistributedOrdering, kind: np.dtype[Any]) -> None:
        self._ordering, share, world = ordering, ordering.share, ordering.world
        self._starts = ordering.starts - ordering.starts[share.start]
        padding = 1 + np.flatnonzero(ordering.joining == ordering.numbering.size)
        padding, count = padding[world.rank :: world.size], self._starts[share.stop]
        self._rows, self._columns, self._values = [
            np.empty(count + padding.size, own) for own in (np.int32, np.int32, kind)
        ]
        self._rows[count:], self._columns[count:], self._values[count:] = padding, padding, 1
        self.matrix = mumps.from_entries(
            ordering.joining.size, self._rows, self._columns, self._values, ordering.group
        )

    def put(self, element: int, complement: Array) -> None:
        ordering, span = self._ordering, slice(*self._starts[element : element + 2])
        rows = ordering.rows[ordering.numbering.numbers[element, ordering.outer]]
        rows, values = rows[rows > 0], complement[np.ix_(rows > 0, rows > 0)].ravel()
        if not np.isfinite(values).all():
            raise Singular("the Jacobian is not finite")
        self._rows[span], self._columns[span] = np.repeat(rows, rows.size), np.tile(rows, rows.size)
        self._values[span] = values


class DistributedFactors:
    def __init__(
        self,
        ordering: DistributedOrdering,
        shift: complex,
        condensed: Condensed,
        joined: mumps.SparseLU,
    ) -> None:
        self.shift, self._ordering = shift, ordering
        self._condensed, self._joined = condensed, joined

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """Every process gives the same right side, and gets the same solution."""
        return solve_in(self._condensed.kind, self._substitute, right_side, transposed)

    def _substitute(self, load: Array, transposed: bool) -> Array:
        ordering, condensed, joining = self._ordering, self._condensed, self._ordering.joining
        passed_on = condensed.passed_on(load, transposed)
        added = add_up(ordering.rows[condensed.outer], passed_on, joining.size + 1)[1:]
        outer, inner = np.zeros_like(load), np.zeros_like(load)
        outer[joining] = self._joined.solve(load[joining] + self._sum(added), transposed)
        inner[condensed.inner] = condensed.inner_values(load, outer, transposed)
        return outer + self._sum(inner)

    def _sum(self, own: Array) -> Array:
        # Where a process has no elements, numpy counts in integers.
        own = np.array(own, self._condensed.kind)
        total = np.empty_like(own)
        self._ordering.world.Allreduce(own, total)
        return total
