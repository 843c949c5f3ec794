"""In which order the unknowns are eliminated. It depends on the mesh alone, so it is used again.

Each element first eliminates the unknowns that are its own, but for one pressure: its inner
velocities cannot feel a constant one. Then patches join in pairs, and each pair eliminates what
lies between them, up to the whole mesh. That is the multifrontal method on a nested dissection.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nekboost.jacobian.blocks import Array, Indices, Numbering
from nekboost.jacobian.dissection import dissect
from nekboost.jacobian.threads import parts

#: Fronts whose sizes differ by less than this factor are padded alike, and solved in one call.
_ALIKE = 1.3
#: A batch has at most so many entries, or else one front, so that threads can share a level.
_MOST_ENTRIES = 2**21


class Batch:
    """Fronts that do not depend on each other. A row for each, padded with the unknowns' count."""

    def __init__(self, inner: Indices, outer: Indices) -> None:
        #: The unknowns that each eliminates, and those that it leaves to later ones.
        self.inner, self.outer = inner, outer
        self.targets, self.target_of = np.unique(outer.ravel(), return_inverse=True)

    @property
    def entries(self) -> int:
        return int(self.inner.size * (self.inner.shape[1] + 2 * self.outer.shape[1]))


class Part(NamedTuple):
    """A patch that a front joins. The elements are the first, and each front makes the next."""

    patch: int
    #: For the front's inner and its outer unknowns: which of them the patch has, and where.
    sides: list[tuple[slice, Indices]]


class Front(NamedTuple):
    #: Each lists those of the first part alone, those of both, and those of the second alone.
    inner: Indices
    outer: Indices
    parts: list[Part]

    @property
    def size(self) -> int:
        return int(self.inner.size + self.outer.size)


class Fronts:
    def __init__(self, numbering: Numbering, centres: Array | None = None) -> None:
        self.numbering = numbering
        numbers, fields = numbering.numbers, numbering.fields
        uses = np.bincount(numbers.ravel(), minlength=numbering.size + 1)
        outer = np.count_nonzero((uses[numbers] > 1) & numbering.present, axis=0) > 0
        outer[fields + numbering.pressures :] = True
        outer[fields + numbering.level :][: bool(numbering.pressures)] = True
        #: Slots that each element eliminates, and those that it leaves to the fronts.
        self.inner, self.outer = np.flatnonzero(~outer), np.flatnonzero(outer)
        self._outer_numbers = numbers[:, self.outer]
        places = np.arange(len(numbers))[:, None] if centres is None else centres
        #: The elements of each of the first batches.
        self.elements = parts(len(numbers), _batch_size(self.inner.size, self.outer.size))
        self.batches = [
            Batch(numbers[e][:, self.inner], self._outer_numbers[e]) for e in self.elements
        ]
        self.fronts: list[Front] = []
        #: Batches that do not depend on each other, from the elements' on; and such fronts.
        self.levels, self.joinings = [range(len(self.batches))], list[range]()
        #: For each front that eliminates anything, its batch and its row there.
        self.seats: dict[int, tuple[int, int]] = {}
        #: Elements that meet themselves across periodic faces, and so hold an unknown twice.
        self._folds: dict[int, Indices] = {}
        self._plan(*self._heights(places))

    def factor_bytes(self, bytes_per_entry: int = 8) -> int:
        return bytes_per_entry * sum(batch.entries for batch in self.batches)

    def peak_bytes(self, bytes_per_entry: int = 8) -> int:
        """While they are made: the factors so far, the waiting complements, and one front."""
        elements = len(self.numbering.numbers)
        waiting = [self.outer.size**2] * elements + [f.outer.size**2 for f in self.fronts]
        held = peak = sum(waiting[:elements]) + sum(self.batches[k].entries for k in self.levels[0])
        for inner, outer, joined in self.fronts:
            held += (inner.size + outer.size) ** 2
            peak = max(peak, held + inner.size * (4 * inner.size + outer.size))
            held -= sum(waiting[part.patch] for part in joined)
        return max(bytes_per_entry * peak, self.factor_bytes(bytes_per_entry))

    @property
    def operations(self) -> float:
        """The additions and multiplications of a real factorisation."""
        sizes = [(self.inner.size, self.outer.size)] * len(self.numbering.numbers)
        sizes += [(front.inner.size, front.outer.size) for front in self.fronts]
        return sum(2.0 * i * (4 * i * i / 3 + i * o + o * o) for i, o in sizes)

    def folded(self, element: int, complement: Array) -> Array:
        """With the first slot of each unknown standing for all of them."""
        if (first := self._folds.get(element)) is None:
            return complement
        total = np.zeros_like(complement)
        np.add.at(total, (first[:, None], first), complement)
        return total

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
            last = numbering.numbers[:, numbering.fields + numbering.level]
            heights[last] = _pressure_heights(pairs, codes, top)
        return codes, heights

    def _plan(self, codes: Indices, heights: Indices) -> None:
        size, elements = self.numbering.size, len(codes)
        #: Each one's number, its unknowns in their order, and the rows of its complement.
        patches = {}
        for k, (code, numbers) in enumerate(zip(codes.tolist(), self._outer_numbers, strict=True)):
            known, rows, of_slot = np.unique(numbers, return_index=True, return_inverse=True)
            patches[code] = k, known[known < size], rows[known < size]
            if np.count_nonzero(numbers < size) > patches[code][1].size:
                self._folds[k] = rows[of_slot]
        side, row = np.zeros(size, np.intp), np.zeros(size, np.intp)
        for height in range(1, max(int(codes.max()).bit_length(), 1) + 1):
            pairs, alike, first = defaultdict(list), defaultdict(list), len(self.fronts)
            for code, patch in patches.items():
                pairs[code >> 1].append(patch)
            patches = {}
            for code, pair in pairs.items():
                if len(pair) == 1 and height not in heights[pair[0][1]]:
                    patches[code] = pair[0]
                    continue
                known = np.unique(np.concatenate([own for _, own, _ in pair]))
                side[known] = 0
                for sign, (_, own, _) in zip((-1, 1), pair, strict=False):
                    side[own] += sign
                known = known[np.argsort(side[known], kind="stable")]
                inner, outer = known[heights[known] == height], known[heights[known] > height]
                joined = []
                for sign, (k, own, rows) in zip((-1, 1), pair, strict=False):
                    row[own] = rows
                    spans = [_span(side[unknowns], sign) for unknowns in (inner, outer)]
                    sides = zip(spans, (inner, outer), strict=True)
                    joined.append(
                        Part(k, [(span, row[unknowns[span]]) for span, unknowns in sides])
                    )
                if inner.size:
                    kind = np.log([inner.size, 1 + outer.size]) // np.log(_ALIKE)
                    alike[tuple(kind)].append(len(self.fronts))
                patches[code] = elements + len(self.fronts), outer, np.arange(outer.size)
                self.fronts.append(Front(inner, outer, joined))
            self.joinings.append(range(first, len(self.fronts)))
            self._seat(alike.values())

    def _seat(self, alike: Iterable[list[int]]) -> None:
        first = len(self.batches)
        for fronts in alike:
            inner, outer, _ = self.fronts[fronts[0]]
            for part in parts(len(fronts), _batch_size(inner.size, outer.size)):
                self.seats |= {k: (len(self.batches), row) for row, k in enumerate(fronts[part])}
                sides = zip(*(self.fronts[k][:2] for k in fronts[part]), strict=True)
                self.batches.append(Batch(*(_padded(side, self.numbering.size) for side in sides)))
        self.levels.append(range(first, len(self.batches)))


def _batch_size(inner: int, outer: int) -> int:
    return max(1, _MOST_ENTRIES // max(1, inner * (inner + 2 * outer)))


def _span(sides: Indices, sign: int) -> slice:
    """Of sides that rise from -1 to 1, all but those of the other sign."""
    count = int(np.count_nonzero(sides != -sign))
    return slice(0, count) if sign < 0 else slice(sides.size - count, sides.size)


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
