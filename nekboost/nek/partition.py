"""The order in which Nek5000 deals elements out to its ranks."""

import numpy as np
from numpy.typing import NDArray

# Nek5000 gives each of 2^m ranks an equal range of keys, and any other number of ranks equal runs
# of the sorted keys. Keys spread evenly over a power of two therefore balance every rank count.
_KEY_RANGE = 2**24


def partition_keys(centres: NDArray[np.float64], vertices: NDArray[np.int64]) -> NDArray[np.int64]:
    """A key per element, such that a range of keys is a compact piece of the mesh.

    Bisects recursively, each time across the axis that cuts the fewest vertices.
    """
    count = len(centres)
    sorted_keys = np.arange(1, count + 1, dtype=np.int64) * _KEY_RANGE // count - 1
    order = np.arange(count)
    pending = [(0, _KEY_RANGE)]
    while pending:
        low, high = pending.pop()
        middle = (low + high) // 2
        start, cut, stop = np.searchsorted(sorted_keys, [low, middle, high])
        if stop - start <= 2:
            continue
        piece = order[start:stop]
        candidates = [piece[np.argsort(axis, kind="stable")] for axis in centres[piece].T]
        shared = [
            len(np.intersect1d(vertices[each[: cut - start]], vertices[each[cut - start :]]))
            for each in candidates
        ]
        order[start:stop] = candidates[int(np.argmin(shared))]
        pending += [(low, middle), (middle, high)]
    keys = np.empty(count, dtype=np.int64)
    keys[order] = sorted_keys
    return keys
