"""Memory for long vectors, used again once nothing refers to it.

Each exchange makes new states, and the first touch of fresh pages can cost more than sending them.
"""

import collections
import contextlib

import numpy as np

from nekboost.state.messages import Vector

#: An exchange frees two vectors, and then asks for two.
_spare: collections.deque[Vector] = collections.deque(maxlen=2)
_SHORTEST = 2**15


class _Loan:
    """The base of the array that is handed out, and so kept alive by all its views."""

    def __init__(self, memory: Vector) -> None:
        self._memory, self._spare = memory, _spare
        self.__array_interface__ = memory.__array_interface__

    def __del__(self) -> None:
        self._spare.append(self._memory)


def empty(size: int) -> Vector:
    if size < _SHORTEST:
        return np.empty(size)
    with contextlib.suppress(IndexError):
        while True:
            if (memory := _spare.pop()).size == size:
                return np.asarray(_Loan(memory))
    return np.asarray(_Loan(np.empty(size)))
