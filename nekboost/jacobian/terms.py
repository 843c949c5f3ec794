"""An element's block as a sum of integrals on tensor grids, applied or built when it is needed.

In 3D a block has over a million entries, and its coefficients a few thousand.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.jacobian.blocks import Array


@dataclass(frozen=True, eq=False)
class Basis:
    """From an element's values to those on a grid: a matrix for each direction, t first."""

    lines: tuple[Array, Array, Array]

    def to_grid(self, values: Array) -> Array:
        return _along_each(self.lines, values)

    def from_grid(self, values: Array) -> Array:
        """The transpose."""
        return _along_each([line.T for line in self.lines], values)


@dataclass(frozen=True)
class Term:
    """factor · testᵀ · diag(weights) · trial, in the same place of each pair of blocks."""

    #: The block of the rows, and that of the columns.
    pairs: tuple[tuple[int, int], ...]
    test: Basis
    trial: Basis
    #: Element, point of the grid.
    weights: Array
    #: Element, row. It is for what Nek5000 multiplies with after the integration.
    factor: Array | None = None


class Terms:
    """`counts` are the values in each block of an element. Its vector holds them in that order."""

    def __init__(self, terms: Sequence[Term], counts: Sequence[int]) -> None:
        self.terms = [term for term in terms if term.weights.any()]
        ends = np.cumsum(counts).tolist()
        self.spans = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        self._alike: dict[Any, list[Term]] = defaultdict(list)
        for term in self.terms:
            self._alike[term.pairs, id(term.factor)].append(term)

    def apply(self, vectors: Array, transposed: bool = False, part: slice = slice(None)) -> Array:
        """To the real vectors of these elements."""
        images = np.zeros_like(vectors)
        on_grid: dict[Any, Array] = {}
        sums: dict[Any, Array] = {}
        for term in self.terms:
            factors = None, term.factor
            sides = list(zip((term.trial, term.test), factors, strict=True))
            (first, before), (second, after) = sides[::-1] if transposed else sides
            for pair in term.pairs:
                source, target = pair if transposed else pair[::-1]
                if (key := (source, first, id(before))) not in on_grid:
                    values = vectors[:, self.spans[source]]
                    on_grid[key] = first.to_grid(_scaled(values, before, part))
                product = term.weights[part] * on_grid[key]
                key = target, second, id(after)
                sums[key] = np.add(product, sums.get(key, 0), out=product)
        factor_of = {id(term.factor): term.factor for term in self.terms}
        for (target, second, name), total in sums.items():
            image = second.from_grid(total)
            images[:, self.spans[target]] += _scaled(image, factor_of.get(name), part)
        return images

    def add_block(self, element: int, block: Array) -> None:
        """In the precision of `block`."""
        for (pairs, _), terms in self._alike.items():
            matrix = _integrated(terms, element, block.dtype)
            if (factor := terms[0].factor) is not None:
                matrix *= factor[element, :, None]
            for row, column in pairs:
                block[self.spans[row], self.spans[column]] += matrix


def _scaled(values: Array, factor: Array | None, part: slice) -> Array:
    return values if factor is None else values * factor[part]


def _along_each(lines: Sequence[Array], values: Array) -> Array:
    count, (slowest, middle, fastest) = len(values), lines
    values = values.reshape(-1, fastest.shape[1]) @ fastest.T
    values = middle @ values.reshape(-1, middle.shape[1], len(fastest))
    return (slowest @ values.reshape(count, slowest.shape[1], -1)).reshape(count, -1)


def _integrated(terms: Sequence[Term], element: int, dtype: Any) -> Array:
    """By sum factorisation: one direction at a time, over all pairs of its two polynomials."""
    outermost, rest = [], []
    for term in terms:
        slowest, middle, fastest = (
            (test[:, :, None] * trial[:, None, :]).reshape(len(test), -1)
            for test, trial in zip(term.test.lines, term.trial.lines, strict=True)
        )
        weights = term.weights[element].reshape(len(slowest), len(middle), len(fastest))
        outermost.append(slowest)
        rest.append((middle.T @ (weights @ fastest)).reshape(len(slowest), -1))
    pairs = np.vstack(outermost).astype(dtype).T @ np.vstack(rest).astype(dtype)
    rows, columns = terms[0].test.lines[0].shape[1], terms[0].trial.lines[0].shape[1]
    matrix = pairs.reshape([rows, columns] * 3).transpose(0, 2, 4, 1, 3, 5)
    return np.ascontiguousarray(matrix).reshape(rows**3, columns**3)
