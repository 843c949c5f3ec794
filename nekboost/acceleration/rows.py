"""Long vectors stored as the rows of a matrix, and walked in blocks that stay in cache."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike, NDArray

Array = NDArray[np.float64]

_CACHED_VALUES = 200_000  # 1.6 MB: a block is read from memory once and then reused from cache
_SHORTEST_BLOCK = 1024  # below this, Python's cost per block outweighs the cache
_SPARE = 32
VECTOR_BLOCK = 16_384  # for passes that reuse only a few vectors, which then stay in the L2 cache


class _Room(np.ndarray):
    """Memory that `bordered` owns."""


def block_length(vectors: int) -> int:
    """How many entries of each of `vectors` vectors fit in cache together."""
    return max(_SHORTEST_BLOCK, _CACHED_VALUES // vectors // 64 * 64)


def like(rows: Array, vector: Array) -> Array:
    """`vector` in the precision of `rows`, so that their product does not convert the rows."""
    return vector.astype(rows.dtype, copy=False)


def blocks(size: int, length: int) -> Iterator[slice]:
    for start in range(0, size, length):
        yield slice(start, min(start + length, size))


def padded(size: int) -> int:
    """An odd number of cache lines, so that rows do not compete for the same cache sets."""
    return 8 * (-(-size // 8) | 1)


def allocate_padded(count: int, size: int, dtype: DTypeLike = np.float64) -> Array:
    """Room for `count` vectors. The system backs a row with memory when it is first written."""
    stride = padded(size)
    raw = np.empty(count * stride + 16, dtype)
    aligned = -raw.ctypes.data % 64 // raw.itemsize
    return raw[aligned : aligned + count * stride].reshape(count, stride)


def bordered(matrix: Array, rows: int, columns: int) -> Array:
    """`matrix` with more rows and columns, of zeros. Cheap when done again and again.

    The result shares its memory, so of two results from one matrix only the later is valid.
    """
    room, (height, width) = matrix.base, matrix.shape
    shape = height + rows, width + columns
    is_corner = (
        isinstance(room, _Room)
        and room.ctypes.data == matrix.ctypes.data
        and room.strides == matrix.strides
    )
    if not (isinstance(room, _Room) and is_corner and np.less_equal(shape, room.shape).all()):
        room = _Room((shape[0] + _SPARE, shape[1] + _SPARE))
        room[:height, :width] = matrix
    result: Array = np.ndarray(shape, np.float64, room, 0, room.strides)
    result[height:], result[:, width:] = 0.0, 0.0
    return result


def allocate(count: int, size: int, dtype: DTypeLike = np.float64) -> Array:
    return allocate_padded(count, size, dtype)[:, :size]
