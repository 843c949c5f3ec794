"""Long vectors stored as the rows of a matrix, and walked in blocks that stay in cache."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_CACHED_VALUES = 200_000  # 1.6 MB: a block is read from memory once and then reused from cache
_SHORTEST_BLOCK = 1024  # below this, Python's cost per block outweighs the cache
VECTOR_BLOCK = 16_384  # for passes that reuse only a few vectors, which then stay in the L2 cache


def block_length(vectors: int) -> int:
    """How many entries of each of `vectors` vectors fit in cache together."""
    return max(_SHORTEST_BLOCK, _CACHED_VALUES // vectors // 64 * 64)


def blocks(size: int, length: int) -> Iterator[slice]:
    for start in range(0, size, length):
        yield slice(start, min(start + length, size))


def padded(size: int) -> int:
    """An odd number of cache lines, so that rows do not compete for the same cache sets."""
    return 8 * (-(-size // 8) | 1)


def allocate_padded(count: int, size: int) -> Array:
    """Room for `count` vectors. The system backs a row with memory when it is first written."""
    stride = padded(size)
    raw = np.empty(count * stride + 8)
    aligned = -raw.ctypes.data % 64 // 8
    return raw[aligned : aligned + count * stride].reshape(count, stride)


def allocate(count: int, size: int) -> Array:
    return allocate_padded(count, size)[:, :size]
