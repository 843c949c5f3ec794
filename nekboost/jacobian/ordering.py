"""In which order the unknowns are eliminated. It depends on the mesh alone, so it is used again.

Each element first eliminates the unknowns that are its own, but for one pressure: its inner
velocities cannot feel a constant one. Then patches join in pairs, and each pair eliminates what
lies between them, up to the whole mesh. That is the multifrontal method on a nested dissection.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nekboost.jacobian.blocks import Array, Indices, Numbering
from nekboost.jacobian.dissection import dissect

#: Fronts whose sizes differ by less than this factor are padded alike, and solved in one call.
_ALIKE = 1.3


class Batch:
    """Fronts that do not depend on each other. A row for each, padded with the unknowns' count."""

    def __init__(self, inner: Indices, outer: Indices) -> None:
        #: The unknowns that each eliminates, and those that it leaves to later ones.
        self.inner, self.outer = inner, outer
        self.targets, self.target_of = np.unique(outer.ravel(), return_inverse=True)

    @property
    def entries(self) -> int:
        return int(self.inner.size * (self.inner.shape[1] + 2 * self.outer.shape[1]))


class Front(NamedTuple):
    inner: Indices
    outer: Indices
    #: Each patch that it joins, and the places of that one's outer unknowns among its own.
    #: The elements are the first patches, and each front makes the next.
    parts: list[tuple[int, Indices]]


class Ordering:
    def __init__(self, numbering: Numbering, centres: Array | None = None) -> None:
        self.numbering = numbering
        numbers, fields = numbering.numbers, numbering.fields
        uses = np.bincount(numbers.ravel(), minlength=numbering.size + 1)
        outer = np.count_nonzero((uses[numbers] > 1) & numbering.present, axis=0) > 0
        outer[fields + numbering.pressures - bool(numbering.pressures) :] = True
        #: Slots that each element eliminates, and those that it leaves to the fronts.
        self.inner, self.outer = np.flatnonzero(~outer), np.flatnonzero(outer)
        places = np.arange(len(numbers))[:, None] if centres is None else centres
        #: The first is of the elements.
        self.batches = [Batch(numbers[:, self.inner], numbers[:, self.outer])]
        self.fronts: list[Front] = []
        #: For each front that eliminates anything, its batch and its row there.
        self.seats: dict[int, tuple[int, int]] = {}
        self._plan(*self._heights(places))

    def factor_bytes(self, bytes_per_entry: int = 8) -> int:
        return bytes_per_entry * sum(batch.entries for batch in self.batches)

    def _heights(self, centres: Array) -> tuple[Indices, Indices]:
        """The elements' codes; and for each unknown, after how many joinings it is eliminated."""
        numbering = self.numbering
        slots = numbering.numbers[:, self.outer[self.outer < numbering.fields]]
        element, slot = np.nonzero(slots < numbering.size)
        unknown, shape = slots[element, slot], (numbering.size, len(slots))
        touches = sparse.csr_matrix((np.ones(element.size), (unknown, element)), shape)
        on_edge = np.diff(touches.indptr) == 2
        codes = dissect(touches[on_edge].T @ touches[on_edge], centres)
        top = max(int(codes.max()).bit_length(), 1)
        low, high = np.full(shape[0], codes.max()), np.zeros(shape[0], np.intp)
        np.minimum.at(low, unknown, codes[element])
        np.maximum.at(high, unknown, codes[element])
        heights = np.full(numbering.size + 1, top)
        heights[unknown] = np.maximum(np.frexp(low ^ high)[1], 1)[unknown]
        if numbering.pressures:
            on_edge &= np.isin(np.arange(shape[0]), numbering.numbers[:, : numbering.velocities])
            pairs = np.unique(touches[on_edge].indices.reshape(-1, 2), axis=0)
            last = numbering.numbers[:, numbering.fields + numbering.pressures - 1]
            heights[last] = _pressure_heights(pairs, codes, top)
        return codes, heights

    def _plan(self, codes: Indices, heights: Indices) -> None:
        size, first = self.numbering.size, len(codes)
        patches = {int(code): (k, self.batches[0].outer[k]) for k, code in enumerate(codes)}
        place = np.zeros(size + 1, np.intp)
        for height in range(1, max(int(codes.max()).bit_length(), 1) + 1):
            pairs, alike = defaultdict(list), defaultdict(list)
            for code, patch in patches.items():
                pairs[code >> 1].append(patch)
            patches = {}
            for code, pair in pairs.items():
                known = np.unique(np.concatenate([outer for _, outer in pair]))
                known = known[known < size]
                inner, outer = known[heights[known] == height], known[heights[known] > height]
                # A slot without an unknown goes to a spare place at the end.
                place[np.concatenate([inner, outer, [size]])] = np.arange(known.size + 1)
                if inner.size:
                    kind = np.log([inner.size, 1 + outer.size]) // np.log(_ALIKE)
                    alike[tuple(kind)].append(len(self.fronts))
                patches[code] = first + len(self.fronts), outer
                self.fronts.append(Front(inner, outer, [(k, place[own]) for k, own in pair]))
            for members in alike.values():
                self.seats |= {k: (len(self.batches), row) for row, k in enumerate(members)}
                sides = zip(*(self.fronts[k][:2] for k in members), strict=True)
                self.batches.append(Batch(*(_padded(side, size) for side in sides)))


def _padded(rows: tuple[Indices, ...], filling: int) -> Indices:
    table = np.full((len(rows), max(map(len, rows))), filling)
    for row, own in zip(table, rows, strict=True):
        row[: own.size] = own
    return table


def _pressure_heights(pairs: Indices, codes: Indices, top: int) -> Indices:
    """When each element's last pressure has a pivot, given the pairs that share an edge.

    A patch of elements whose inner edges are eliminated feels all its pressures but a constant
    one. So each edge that joins two patches frees one pressure.
    """
    heights, heir = np.full(codes.size, top), list(range(codes.size))

    def patch(element: int) -> int:
        while heir[element] != element:
            heir[element] = heir[heir[element]]
            element = heir[element]
        return element

    joined = np.frexp(codes[pairs[:, 0]] ^ codes[pairs[:, 1]])[1]
    for height, *pair in sorted(np.column_stack([joined, pairs]).tolist()):
        one, other = map(patch, pair)
        if one != other:
            heir[one], heights[one] = other, height
    return heights
