"""Solves with shift·M - J, by dense LAPACK on the elements and on the fronts that join them."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import linalg

from nekboost.jacobian.blocks import Array, Blocks, add_up, times
from nekboost.jacobian.fronts import Front, Fronts, Part
from nekboost.jacobian.threads import Each, at_once, cores, in_turn, parts

#: So many values of the blocks are condensed at once, to stay in the cache.
_BATCH_VALUES = 2**16
#: So many rows of a front are one thread's work: enough for BLAS to run at full speed.
_ROWS = 512


class Singular(ArithmeticError):
    """The shift is an eigenvalue, or the blocks are not finite."""


class Solves(Protocol):
    shift: complex

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        """x of (shift·M - J) x = b. The transpose takes no complex conjugate."""


class _Kept(NamedTuple):
    """Of fronts [A B; C D]: A⁻¹, C and -A⁻¹B. They pass D - C A⁻¹B on.

    Where they are stored in fewer bits than they were made in, `below` is C A⁻¹. That costs more,
    and keeps more digits.
    """

    inverse: Array
    below: Array
    response: Array


class Factors:
    """`single` stores them in 32 bits, which halves the memory and the time of a solve.

    Blocks that are too large to keep are then also eliminated in 32 bits, and on all cores.
    """

    def __init__(
        self, blocks: Blocks, fronts: Fronts, shift: complex, single: bool = False
    ) -> None:
        self.shift = complex(shift) if shift.imag else float(shift.real)
        self._fronts, self._kind = fronts, np.result_type(type(self.shift), blocks.dtype)
        is_real, is_large = self._kind.kind != "c", blocks.sizes is not None
        stored = (np.float32 if is_real else np.complex64) if single else self._kind
        self._working = np.dtype(stored if is_large else self._kind)
        self._is_rounded = self._working != stored
        self._sizes = np.ones(blocks.numbering.size + 1, np.float32)
        if blocks.sizes is not None:
            self._sizes[:-1] = blocks.sizes
        self._each: Each = at_once if is_large else in_turn
        shapes = [(*batch.inner.shape, batch.outer.shape[1]) for batch in fronts.batches]
        self._kept = [
            _Kept(*(np.zeros((n, *shape), stored) for shape in ((i, i), (o, i), (i, o))))
            for n, i, o in shapes
        ]
        #: The complement of each patch that has not been joined yet.
        self._complements: dict[int, Array] = {}
        self._each(partial(_quietly, self._condense, blocks), fronts.levels[0])
        for level in fronts.joinings:
            # Each thread takes a whole front if that is small, and else some rows of one.
            large = [k for k in level if fronts.fronts[k].size > 2 * _ROWS * cores()]
            self._each(partial(_quietly, self._join, in_turn), sorted({*level} - {*large}))
            in_turn(partial(_quietly, self._join, self._each), large)
        require_finite(self, blocks.numbering.size)

    def solve(self, right_side: Array, transposed: bool = False) -> Array:
        return solve_in(self._kept[0].inverse.dtype, self._substitute, right_side, transposed)

    def _substitute(self, x: Array, transposed: bool) -> Array:
        batches, levels = self._fronts.batches, self._fronts.levels

        for level in levels:
            passed_on = self._each(partial(_quietly, self._forward, x, transposed), level)
            for k, sums in zip(level, passed_on, strict=True):
                x[batches[k].targets] += sums
            x[-1] = 0
        for level in reversed(levels):
            self._each(partial(_quietly, self._backward, x, transposed), level)
        return x

    def _forward(self, x: Array, transposed: bool, k: int) -> Array:
        """Returns what batch k passes on to its targets."""
        batch, (inverse, below, response) = self._fronts.batches[k], self._kept[k]
        load = x[batch.inner]
        if transposed:
            passed_on = times(response, load, True)
        else:
            x[batch.inner] = own = times(inverse, load)
            passed_on = times(below, -(load if self._is_rounded else own))
        return add_up(batch.target_of, passed_on, batch.targets.size)

    def _backward(self, x: Array, transposed: bool, k: int) -> None:
        batch, (inverse, below, response) = self._fronts.batches[k], self._kept[k]
        if not transposed:
            x[batch.inner] += times(response, x[batch.outer])
        elif self._is_rounded:
            x[batch.inner] = times(inverse, x[batch.inner], True) - times(
                below, x[batch.outer], True
            )
        else:
            x[batch.inner] = times(
                inverse, x[batch.inner] - times(below, x[batch.outer], True), True
            )

    def _condense(self, blocks: Blocks, batch: int) -> None:
        """Leaves each element's Schur complement on its outer slots."""
        fronts, kept, kind = self._fronts, self._kept[batch], self._working
        for own, part in element_parts(fronts, fronts.elements[batch]):
            inverse, below, response, complements = condense(blocks, fronts, part, self.shift, kind)
            kept.inverse[own], kept.response[own] = inverse, response
            kept.below[own] = below @ inverse if self._is_rounded else below
            for element, complement in enumerate(complements, part.start):
                self._complements[element] = fronts.folded(element, complement)

    def _join(self, each: Each, k: int) -> None:
        front, kind = self._fronts.fronts[k], self._working
        inner, outer = front.inner.size, front.outer.size
        joined = [(part, self._complements.pop(part.patch)) for part in front.parts]
        own, right = np.zeros((inner, inner), kind), np.zeros((inner, outer), kind)
        each(lambda rows: _add_rows(joined, 0, rows, own[rows], right[rows]), parts(inner, _ROWS))
        inverse, kept = _inverse(own, self._sizes[front.inner], each), self._kept_of(k, front)
        kept.inverse[:] = inverse
        response = kept.response if not self._is_rounded else np.empty_like(right)
        each(lambda rows: np.matmul(-inverse[rows], right, response[rows]), parts(inner, _ROWS))
        if self._is_rounded:
            kept.response[:] = response
        complement = self._complements[len(self._fronts.numbering.numbers) + k] = np.empty(
            (outer, outer), kind
        )

        def pass_on(rows: slice) -> None:
            below = np.zeros((rows.stop - rows.start, inner), kind)
            _add_rows(joined, 1, rows, below, None)
            kept.below[rows] = below @ inverse if self._is_rounded else below
            _add_rows(joined, 1, rows, None, np.matmul(below, response, complement[rows]))

        each(pass_on, parts(outer, _ROWS))

    def _kept_of(self, k: int, front: Front) -> _Kept:
        inner, outer = front.inner.size, front.outer.size
        batch, row = self._fronts.seats.get(k, (0, 0))
        inverse, below, response = (stack[row] for stack in self._kept[batch])
        if not inner:
            return _Kept(*(np.empty(s, inverse.dtype) for s in ((0, 0), (outer, 0), (0, outer))))
        return _Kept(inverse[:inner, :inner], below[:outer, :inner], response[:inner, :outer])


def solve_in(
    kind: np.dtype[Any],
    substitute: Callable[[Array, bool], Array],
    right_side: Array,
    transposed: bool,
) -> Array:
    """By factors of this kind. The vectors of `substitute` end in a place for the empty slots."""
    if np.iscomplexobj(right_side) and kind.kind != "c":
        real, imaginary = (
            solve_in(kind, substitute, p, transposed) for p in (right_side.real, right_side.imag)
        )
        return real + 1j * imaginary
    # So that 32 bits hold it in any units.
    unit = np.abs(right_side).max() or 1.0
    solution = substitute(np.append(right_side / unit, 0).astype(kind), transposed)
    return np.multiply(solution[:-1], unit, dtype=np.result_type(kind, float))


def require_finite(factors: Solves, size: int) -> None:
    with np.errstate(over="ignore", invalid="ignore"):
        if not np.isfinite(factors.solve(np.ones(size))).all():
            raise Singular("the Jacobian is not finite")


def element_parts(fronts: Fronts, elements: slice) -> list[tuple[slice, slice]]:
    """Those to condense at once: by their places among `elements`, and in the mesh."""
    slots, first = fronts.inner.size + fronts.outer.size, elements.start
    places = parts(elements.stop - first, max(1, _BATCH_VALUES // slots**2))
    return [(own, slice(first + own.start, first + own.stop)) for own in places]


def condense(
    blocks: Blocks, fronts: Fronts, part: slice, shift: complex, kind: np.dtype[Any]
) -> tuple[Array, Array, Array, Array]:
    """Of these elements' shift·M - J = [A B; C D]: A⁻¹, C, -A⁻¹B and D - C A⁻¹B."""
    order, inner = np.concatenate([fronts.inner, fronts.outer]), fronts.inner.size
    present, slots = blocks.numbering.present[part][:, order], np.arange(order.size)
    matrix = blocks.matrices(part, np.finfo(kind).dtype).take(order, 1).take(order, 2)
    matrix = np.negative(matrix, dtype=kind)
    if not (known := present[:, :inner]).all():
        matrix *= present[:, :, None] & present[:, None, :]
    matrix[:, slots, slots] += np.where(present, shift * blocks.slot_mass[part][:, order], 1)
    sizes = np.ones(known.shape, np.float32)
    if blocks.sizes is not None:
        sizes[known] = blocks.sizes[blocks.numbering.numbers[part][:, fronts.inner][known]]
    inverse, below = _inverse(matrix[:, :inner, :inner], sizes), matrix[:, inner:, :inner]
    response = -inverse @ matrix[:, :inner, inner:]
    complements = below @ response
    complements += matrix[:, inner:, inner:]
    return inverse, below, response, complements


def _quietly(work: Callable[..., Array | None], *arguments: object) -> Array | None:
    """What is not finite is found at the end. Each thread has its own state of errors."""
    with np.errstate(over="ignore", invalid="ignore"):
        return work(*arguments)


def _add_rows(
    joined: list[tuple[Part, Array]], side: int, rows: slice, *into: Array | None
) -> None:
    """Some of a front's inner (0) or outer (1) rows, into their inner and outer columns."""
    for part, complement in joined:
        span, places = part.sides[side]
        first, last = max(rows.start, span.start), min(rows.stop, span.stop)
        if first < last:
            own = complement[places[first - span.start : last - span.start]]
            for target, (columns, sources) in zip(into, part.sides, strict=True):
                if target is not None:
                    target[first - rows.start : last - rows.start, columns] += own.take(sources, 1)


def _inverse(matrix: Array, sizes: Array, each: Each = in_turn) -> Array:
    """Of one matrix or of a stack, whose unknowns have these typical sizes."""
    # Rows in unlike units would mislead the choice of pivots.
    scaled = matrix * sizes[..., None, :]
    factors = 1 / np.abs(scaled).max(axis=-1, initial=np.finfo(matrix.dtype).tiny)
    scaled *= factors[..., None]
    try:
        if np.finfo(matrix.dtype).bits == 64 or not matrix.size:
            inverse = np.linalg.inv(scaled)
        else:
            # numpy would invert in 64 bits.
            inverse = np.empty_like(scaled)
            for k in np.ndindex(matrix.shape[:-2]):
                _invert(scaled[k], inverse[k], each)
    except np.linalg.LinAlgError:
        raise Singular("the shifted Jacobian is singular") from None
    inverse *= factors[..., None, :]
    inverse *= sizes[..., None]
    return inverse


def _invert(matrix: Array, inverse: Array, each: Each) -> None:
    factorise, solve = linalg.get_lapack_funcs(("getrf", "getrs"), (matrix,))
    triangles, pivots, singular = factorise(matrix)
    if singular:
        raise np.linalg.LinAlgError

    def fill(rows: slice) -> None:
        unit = np.eye(rows.stop - rows.start, len(matrix), rows.start, matrix.dtype).T
        # scipy changes the pivots while it works.
        inverse[rows] = solve(triangles, pivots.copy(), unit, trans=1, overwrite_b=True)[0].T

    each(fill, parts(len(matrix), _ROWS))
