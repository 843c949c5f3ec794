"""The server's processes: one, or one per node under MPI."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from nekboost.errors import NekboostError
from nekboost.state.messages import Vector

T = TypeVar("T")


class Shards:
    """A server of one process."""

    index = 0
    count = 1
    #: mpi4py's communicator, if there is one.
    world: Any = None

    @property
    def leads(self) -> bool:
        return self.index == 0

    def sum(self, values: ArrayLike) -> Vector:
        return np.array(values, np.float64)

    def gather(self, value: T) -> list[T]:
        """Every shard's value, on every shard. For start-up and checkpoints only."""
        return [value]

    def abort(self, code: int) -> None:
        """Ends shards that may be waiting for something that will never come."""

    def together(self, action: Callable[[], T]) -> list[T]:
        """Runs `action` on every shard. If it fails on one, it fails on all."""
        result, failure = None, None
        try:
            result = action()
        except (NekboostError, OSError) as error:
            failure = error
        outcomes: list[Any] = self.gather((result, failure))
        for _, failure in outcomes:
            if failure:
                raise failure
        return [result for result, _ in outcomes]

    def by_leader(self, action: Callable[[], T]) -> T:
        result: Any = self.together(lambda: action() if self.leads else None)[0]
        return result


class MpiShards(Shards):
    def __init__(self) -> None:
        try:
            from mpi4py import MPI
        except (ImportError, RuntimeError) as error:
            raise NekboostError(
                f"--sharded needs mpi4py and an MPI library ({error}). "
                "Install nekboost with its `mpi` extra."
            ) from None
        self.world = MPI.COMM_WORLD
        self.index, self.count = self.world.rank, self.world.size

    def sum(self, values: ArrayLike) -> Vector:
        own = np.array(values, np.float64)
        total = np.empty_like(own)
        self.world.Allreduce(own, total)
        return total

    def gather(self, value: T) -> list[T]:
        return self.world.allgather(value)

    def abort(self, code: int) -> None:
        if self.count > 1:
            self.world.Abort(code)
