"""Work on all the cores that this process may use.

BLAS keeps to one thread of its own, since its idle ones spin on the cores that the solver needs.
"""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
#: `in_turn` or `at_once`.
Each = Callable[[Callable[[Any], Any], Iterable[Any]], list[Any]]


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_turn(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    return [work(item) for item in items]


def at_once(work: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """`work` must not call it again."""
    return list(_pool().map(work, items))


def parts(count: int, most: int) -> list[slice]:
    return [slice(k, min(k + most, count)) for k in range(0, count, max(most, 1))]


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(cores())
