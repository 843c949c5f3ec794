"""Nested dissection: cuts the mesh in two again and again, along the fewest edges."""

from itertools import combinations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from nekboost.jacobian.blocks import Array, Indices

_LANDMARKS = 4
#: Of the smaller part. A cut along the mesh's lines is much shorter than one into exact halves.
_LEAST_SHARE = 0.25


def dissect(neighbours: sparse.csr_matrix, centres: Array) -> Indices:
    """A distinct code for each element. Its bits, from the highest, say in which part it lies."""
    count = neighbours.shape[0]
    first, second = sparse.triu(neighbours, 1).nonzero()
    directions = _directions(neighbours, centres)
    codes, everyone = np.zeros(count, np.intp), np.arange(count)
    while True:
        _, patch, sizes = np.unique(codes, return_inverse=True, return_counts=True)
        if sizes.size == count:
            return codes
        starts, within = np.cumsum(sizes) - sizes, patch[first] == patch[second]
        # Of a cut before each place in the order: the share of its patch that lies before it.
        share = (everyone - np.repeat(starts, sizes)) / np.repeat(sizes, sizes)
        evenness = np.where(
            np.minimum(share, 1 - share) < _LEAST_SHARE, np.nan, share * (1 - share)
        )
        costs, sides = [], []
        for rank in directions:
            places = _ranks(patch * count + rank)
            ends = places[first[within]], places[second[within]]
            opened, closed = (
                np.bincount(end(*ends) + 1, minlength=count + 1) for end in (np.minimum, np.maximum)
            )
            cuts = np.cumsum(opened - closed)[:-1]
            cost = np.nan_to_num((cuts + 0.1) / evenness, nan=np.inf)
            best = np.lexsort([cost, np.repeat(starts, sizes)])[starts]
            costs.append(cost[best])
            sides.append(places >= best[patch])
        codes = 2 * codes + np.array(sides)[np.argmin(costs, axis=0)[patch], everyone]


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
