"""Removing from a stored basis the directions that no column of V uses any more."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg import blas

from nekboost.acceleration.rows import Array, block_length, blocks

# Elimination may make the stored rows this ill-conditioned; then they are made orthonormal again.
_WORST_CONDITION = 20.0
# BLAS slows down severalfold when it updates more long rows than this at once.
_ROWS_AT_ONCE = 16


def compact(rows: Array, size: int, mixing: Array, kept: Array) -> Array:
    """Make the leading `rows` span the combinations `kept` of the orthonormal `mixing @ rows`.

    `rows` is contiguous, and padded beyond `size` entries. Returns the new mixing matrix, with
    which the leading rows give exactly those combinations.
    """
    plan = _plan_elimination(mixing, kept) if rows.dtype == np.float64 else None
    if plan is None:
        _multiply(kept.T @ mixing, rows[:, :size])
        return np.eye(kept.shape[1])
    if size:
        _eliminate(plan, rows)
    return plan.mixing


@dataclass(frozen=True)
class _Elimination:
    """After the `swaps`, add `multipliers` times the trailing rows to the leading ones."""

    swaps: list[tuple[int, int]]
    multipliers: Array
    mixing: Array


def _plan_elimination(mixing: Array, kept: Array) -> _Elimination | None:
    """Removing s directions from N rows takes sN products per entry; rotating them takes N²."""
    total, count = kept.shape
    # Rows differ in length by many orders of magnitude, so reason about their unit versions.
    rough_lengths = 1.0 / np.abs(mixing).max(axis=0)
    unit_rows, lengths = _normalised(np.linalg.inv(mixing * rough_lengths))
    lengths *= rough_lengths

    # The rows that hold most of the unwanted directions are spent on clearing the others.
    unwanted = unit_rows @ scipy.linalg.qr(kept)[0][:, count:]
    pivots = scipy.linalg.qr(unwanted.T, mode="r", pivoting=True)[1]
    spent = set(pivots[: total - count].tolist())
    leaving = [row for row in range(count) if row in spent]
    arriving = [row for row in range(count, total) if row not in spent]
    order = np.arange(total)
    order[leaving], order[arriving] = arriving, leaving
    leading, trailing = order[:count], order[count:]

    multipliers = -np.linalg.solve(unwanted[trailing].T, unwanted[leading].T).T
    cleared = (unit_rows[leading] + multipliers @ unit_rows[trailing]) @ kept
    if np.linalg.cond(_normalised(cleared)[0]) > _WORST_CONDITION:
        return None
    return _Elimination(
        list(zip(leaving, arriving, strict=True)),
        lengths[leading, None] * multipliers / lengths[trailing],
        np.ascontiguousarray(np.linalg.inv(cleared) / lengths[leading]),
    )


def _normalised(rows: Array) -> tuple[Array, Array]:
    lengths = np.linalg.norm(rows, axis=1)
    return rows / lengths[:, None], lengths


def _eliminate(plan: _Elimination, rows: Array) -> None:
    for first, second in plan.swaps:
        blas.dswap(rows[first], rows[second])
    count = len(plan.multipliers)
    groups = -(-count // _ROWS_AT_ONCE)
    for group in blocks(count, -(-count // groups)):
        # Transposed, the rows are in Fortran order, which lets dgemm accumulate in place.
        target, factors = rows[group].T, plan.multipliers[group].T
        blas.dgemm(1.0, rows[count:].T, factors, beta=1.0, c=target, overwrite_c=True)


def _multiply(transform: Array, rows: Array) -> None:
    count, size = len(transform), rows.shape[1]
    span = block_length(len(rows) + count)
    scratch = np.empty((count, min(span, size)))
    for block in blocks(size, span):
        part = scratch[:, : block.stop - block.start]
        np.matmul(transform, rows[:, block], out=part)
        rows[:count, block] = part
