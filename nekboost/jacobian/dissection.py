"""Nested dissection: halves the mesh again and again, along the fewest edges."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from nekboost.jacobian.blocks import Array, Indices

_LANDMARKS = 4


def dissect(neighbours: sparse.csr_matrix, centres: Array) -> Indices:
    """A distinct code for each element. Its bits, from the highest, say in which half it lies."""
    count = neighbours.shape[0]
    first, second = sparse.triu(neighbours, 1).nonzero()
    directions = _directions(neighbours, centres)
    codes, everyone = np.zeros(count, np.intp), np.arange(count)
    for _ in range((count - 1).bit_length()):
        sizes, within = np.bincount(codes), codes[first] == codes[second]
        middles = (np.cumsum(sizes) - sizes // 2)[codes]
        sides = np.array([_ranks(codes * count + rank) >= middles for rank in directions])
        cuts = [
            np.bincount(codes[first], within & (side[first] != side[second]), sizes.size)
            for side in sides
        ]
        codes = 2 * codes + sides[np.argmin(cuts, axis=0)[codes], everyone]
    return codes


def _directions(neighbours: sparse.csr_matrix, centres: Array) -> list[Indices]:
    """Orders of the elements: in space, and along the mesh's own lines however they bend."""
    distances = [np.arange(neighbours.shape[0], dtype=float)]
    for _ in range(_LANDMARKS + 1):
        farthest = int(np.argmax(np.min(distances[2:] or distances[-1:], axis=0)))
        steps = shortest_path(neighbours, unweighted=True, indices=farthest)
        distances.append(np.minimum(steps, steps.size))
    lines = [one - other for one, other in combinations(distances[2:], 2)]
    # Rounding must not shuffle the elements of one row.
    places = np.round(centres / (np.ptp(centres) or 1.0), 9).T
    return [np.argsort(np.lexsort([*places, key])) for key in (*places, *lines, *distances[2:])]


def _ranks(keys: Indices) -> Indices:
    ranks = np.empty_like(keys)
    ranks[np.argsort(keys)] = np.arange(keys.size)
    return ranks
