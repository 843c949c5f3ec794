"""In which order the unknowns are eliminated. It depends on the mesh alone, so it is used again.

Each element first eliminates the unknowns that are its own, but for one pressure: its inner
velocities cannot feel a constant one. What is left is the skeleton.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from nekboost.jacobian.blocks import Indices, Numbering

#: SuperLU's index for each entry, and the room by which it grows its arrays.
_INDEX_BYTES, _GROWTH = 4, 1.25


class Ordering:
    def __init__(self, numbering: Numbering) -> None:
        self.numbering = numbering
        numbers, fields = numbering.numbers, numbering.fields
        uses = np.bincount(numbers.ravel(), minlength=numbering.size + 1)
        outer = np.count_nonzero((uses[numbers] > 1) & numbering.present, axis=0) > 0
        outer[fields + numbering.pressures - bool(numbering.pressures) :] = True
        #: Slots that each element eliminates, and those that it leaves to the skeleton.
        self.inner, self.outer = np.flatnonzero(~outer), np.flatnonzero(outer)
        #: The skeleton's unknowns in their order, and an estimate of its factors' entries.
        self.skeleton, self.entries = self._order()
        place = np.full(numbering.size + 1, self.skeleton.size)
        place[self.skeleton] = np.arange(self.skeleton.size)
        #: Where in the skeleton each element's outer slots lie; past its end if nowhere.
        self.places = place[numbers[:, self.outer]]

    def factor_bytes(self, complex_shift: bool = False) -> int:
        """What one set of factors holds."""
        inner, outer = self.inner.size, self.outer.size
        dense = len(self.places) * inner * (inner + 2 * outer)
        value = 16 if complex_shift else 8
        return int(dense * value + _GROWTH * self.entries * (value + _INDEX_BYTES))

    @cached_property
    def pattern(self) -> tuple[Indices, Indices, Indices]:
        """Of the skeleton by columns: where each block entry goes, the rows, the column starts."""
        size = self.skeleton.size
        rows, columns = self.places[:, :, None], self.places[:, None, :]
        keys = np.where((rows < size) & (columns < size), columns * size + rows, size * size)
        distinct, targets = np.unique(keys.ravel(), return_inverse=True)
        distinct = distinct[distinct < size * size]
        starts = np.searchsorted(distinct, np.arange(size + 1) * size)
        return targets, (distinct % max(size, 1)).astype(np.intc), starts.astype(np.intc)

    def _order(self) -> tuple[Indices, int]:
        """Minimum degree on the edges and corners, with each pressure as early as it can be."""
        numbering = self.numbering
        slots = numbering.numbers[:, self.outer[self.outer < numbering.fields]]
        element, slot = np.nonzero(slots < numbering.size)
        unknowns, local = np.unique(slots[element, slot], return_inverse=True)
        # Unknowns that lie in the same elements have the same sum of random labels.
        touches = _incidence(local, element, (unknowns.size, len(slots)))
        labels = np.random.default_rng(0).integers(2**50, size=len(slots))
        _, first, group, widths = np.unique(
            touches @ labels, return_index=True, return_inverse=True, return_counts=True
        )
        rank, entries = _minimum_degree(touches[first], widths)
        turns = rank[group].astype(float)
        if numbering.pressures:
            last = numbering.numbers[:, numbering.fields + numbering.pressures - 1]
            moving = np.isin(unknowns, numbering.numbers[:, : numbering.velocities])
            edges = np.unique(group[moving])
            own = _pressure_turns(touches[first[edges]], rank[edges])
            unknowns = np.append(unknowns, last[last < numbering.size])
            turns = np.append(turns, own[last < numbering.size])
        # In a closed domain, the last pressure has a pivot only after the multiplier of its level.
        shared = np.unique(numbering.numbers[:, numbering.fields + numbering.pressures :])
        shared = shared[shared < numbering.size]
        unknowns = np.append(unknowns, shared)
        turns = np.append(turns, np.full(shared.size, rank.size))
        return unknowns[np.argsort(turns, kind="stable")], entries + 2 * shared.size * turns.size


def _incidence(rows: Indices, columns: Indices, shape: tuple[int, int]) -> sparse.csr_matrix:
    matrix = sparse.csr_matrix((np.ones(rows.size, np.int64), (rows, columns)), shape)
    matrix.data[:] = 1
    return matrix


def _minimum_degree(touches: sparse.csr_matrix, widths: Indices) -> tuple[Indices, int]:
    """Each group's turn, and the entries of L and U. scipy orders only as it factorises."""
    if not widths.size:
        return widths, 0
    graph = (touches @ touches.T).astype(float)
    dominant = sparse.diags(np.asarray(graph.sum(axis=1)).ravel() + 1) - graph
    factors = splu(dominant.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    ordered = widths[np.argsort(factors.perm_c)]
    lower = factors.L.tocoo()
    return factors.perm_c, int(2 * ordered[lower.row] @ ordered[lower.col] - ordered @ ordered)


def _pressure_turns(touches: sparse.csr_matrix, rank: Indices) -> np.ndarray:
    """When each element's last pressure has a pivot; infinity for the last of all.

    A patch of elements whose inner edges are eliminated feels all its pressures but a constant
    one. So each edge that joins two patches frees one pressure.
    """
    turns = np.full(touches.shape[1], np.inf)
    heir = list(range(turns.size))

    def patch(element: int) -> int:
        while heir[element] != element:
            heir[element] = heir[heir[element]]
            element = heir[element]
        return element

    between_two = np.flatnonzero(np.diff(touches.indptr) == 2)
    for edge in between_two[np.argsort(rank[between_two])]:
        one, other = map(patch, touches.indices[touches.indptr[edge] :][:2].tolist())
        if one != other:
            heir[one], turns[one] = other, rank[edge] + 0.5
    return turns
