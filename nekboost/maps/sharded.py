"""The Jacobian on a sharded server. Only its factors are spread: vectors are small beside them.

Every shard runs the one server's code on the whole mesh, and shows the job its own part.
"""

import socket
from dataclasses import replace
from functools import cached_property
from typing import Any, cast

from nekboost.jacobian import mumps
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.distributed import DistributedOrdering
from nekboost.jacobian.spectrum import POLES_HELD
from nekboost.maps.driver import Driver
from nekboost.maps.jacobian import Cost, Jacobian, Linearisation, Residual
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.strides import Strides
from nekboost.maps.unknowns import NoJacobian, Unknowns
from nekboost.state.layout import Layout
from nekboost.state.messages import Order, Vector
from nekboost.state.shards import Shards
from nekboost.state.whole import Whole


class ShardedNewtonSteps(NewtonSteps):
    def __init__(self, strides: Strides, layout: Layout, shards: Shards) -> None:
        """Raises `NoJacobian` without MUMPS."""
        self._world = shards.world
        if why := mumps.obstacle(self._world):
            raise NoJacobian(why)
        jacobian = _OwnJacobian(strides.driver, layout, shards)
        super().__init__(cast(Jacobian, jacobian), strides)

    def release(self) -> None:
        super().release()
        mumps.free_dropped(self._world)


class _OwnJacobian:
    """As much of a `Jacobian` as base flows and modes need. Its states are this shard's."""

    def __init__(self, driver: Driver, layout: Layout, shards: Shards) -> None:
        self._driver, self._layout, self._shards = driver, layout, shards
        alone = Jacobian(driver, layout)
        self.is_exact, self.is_large = alone.is_exact, alone.is_large

    @cached_property
    def _whole(self) -> Whole:
        """Not before it is needed: a mesh may be too large for one shard even to list."""
        return Whole(self._layout, self._shards)

    @cached_property
    def _jacobian(self) -> Jacobian:
        return _WholeJacobian(self._driver, self._whole, self._shards.world)

    def bytes_needed(self, modes: int = 0) -> int:
        return self._jacobian.bytes_needed(modes)

    def cost(self) -> Cost:
        """Of all shards together."""
        own, shards = self._jacobian.cost(), self._shards
        nodes = dict(shards.gather((socket.gethostname(), own.cores)))
        return Cost(own.operations, own.solve_bytes * shards.count, sum(nodes.values()))

    def residual(self, state: Vector) -> Residual:
        return self._own(self._jacobian.residual(self._whole.gather(state)))

    def linearise(self, state: Vector) -> Linearisation:
        linear = self._jacobian.linearise(self._whole.gather(state))
        unknowns = cast(Unknowns, _OwnUnknowns(linear.unknowns, self._whole))
        return replace(linear, residual=self._own(linear.residual), unknowns=unknowns)

    def _own(self, residual: Residual) -> Residual:
        part = self._whole.part
        return replace(residual, state=part(residual.state), mass=part(residual.mass))


class _OwnUnknowns:
    """All the unknowns, to and from this shard's states."""

    def __init__(self, unknowns: Unknowns, whole: Whole) -> None:
        self._unknowns, self._whole, self.layout = unknowns, whole, whole.own_layout
        self.field_of, self.is_scalar = unknowns.field_of, unknowns.is_scalar

    def to_state(self, unknowns: Array) -> Array:
        return self._whole.part(self._unknowns.to_state(unknowns))

    def from_state(self, change: Array) -> Array:
        return self._unknowns.from_state(self._whole.gather(change))


class _WholeJacobian(Jacobian):
    def __init__(self, driver: Driver, whole: Whole, world: Any) -> None:
        super().__init__(cast(Driver, _WholeDriver(driver, whole)), whole.layout)
        self._world = world

    @cached_property
    def ordering(self) -> DistributedOrdering:
        ordering = DistributedOrdering(self._world, self.unknowns.numbering, self._layout.centres)
        if ordering.load.most_entries > mumps.MOST_ENTRIES:
            least = 2 * ordering.starts[-1] // mumps.MOST_ENTRIES
            raise NoJacobian(f"a shard has too many elements for MUMPS. Start {least} shards")
        return ordering

    def bytes_needed(self, modes: int = 0) -> int:
        """On the busiest shard."""
        need, ordering = super().bytes_needed(modes), self.ordering
        if self.is_large:
            return need
        # MUMPS is given its entries beside the blocks, and its complex factors have 64 bits.
        factors, peak = ordering.factor_bytes(), ordering.peak_bytes(16 if modes else 8)
        return need + peak + ((POLES_HELD - 2) * factors if modes else -factors)


class _WholeDriver:
    """Each shard asks its own ranks, and gets the answers of all."""

    def __init__(self, driver: Driver, whole: Whole) -> None:
        self._driver, self._whole = driver, whole

    @property
    def has_stepped(self) -> bool:
        return self._driver.has_stepped

    def inquire(self, question: Order) -> Vector:
        if question.state is not None:
            question = replace(question, state=self._whole.part(question.state))
        return self._whole.gather(self._driver.inquire(question))
