"""Where each block, rank and element lies in the server's state vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello, Vector


@dataclass(frozen=True)
class Layout:
    """Block after block; within a block, element after element in the order of `elements`."""

    description: Description
    elements: NDArray[np.int64]
    is_fluid: NDArray[np.bool_]
    centres: Vector
    #: One row of weights per element; no columns for an unweighted norm.
    mass: Vector

    @classmethod
    def of_ranks(cls, description: Description, hellos: Sequence[Hello]) -> "Layout":
        elements = np.concatenate([np.empty(0, np.int64), *(h.elements for h in hellos)])
        fluid = [np.arange(h.elements.size) < h.fluid_elements for h in hellos]
        mass = np.concatenate([np.empty(0), *(h.mass for h in hellos)])
        return cls(
            description,
            elements,
            np.concatenate([np.empty(0, bool), *fluid]),
            np.concatenate([np.empty((0, 3)), *(h.centres for h in hellos)]),
            mass.reshape(elements.size, description.mass_points),
        )

    def elements_of(self, block: Block) -> NDArray[np.int64]:
        return self.elements[self.is_fluid] if block.fluid_only else self.elements

    def weights_of(self, block: Block) -> Vector:
        if not self.description.mass_points:
            return np.ones(self.elements_of(block).size * block.points)
        return (self.mass[self.is_fluid] if block.fluid_only else self.mass).ravel()

    @cached_property
    def spans(self) -> dict[str, slice]:
        spans, start = {}, 0
        for block in self.description.blocks:
            stop = start + self.elements_of(block).size * block.points
            spans[block.name] = slice(start, stop)
            start = stop
        return spans

    @property
    def size(self) -> int:
        return self.size_of(self.description.blocks)

    @property
    def core(self) -> list[Block]:
        """The leading blocks, which a scheme without a past needs."""
        return self.description.with_role("field", "residual", "carried")

    def size_of(self, blocks: Sequence[Block]) -> int:
        return sum(self.spans[b.name].stop - self.spans[b.name].start for b in blocks)

    def whole(self, leading: Vector) -> Vector:
        """A state that begins so, and has no past."""
        return np.concatenate([leading, np.zeros(self.size - leading.size, leading.dtype)])

    def rank_spans(self, hellos: Sequence[Hello]) -> list[list[slice]]:
        """For each rank, where its part of each block lies."""
        spans: list[list[slice]] = [[] for _ in hellos]
        for block in self.description.blocks:
            start = self.spans[block.name].start
            for own, hello in zip(spans, hellos, strict=True):
                count = hello.fluid_elements if block.fluid_only else hello.elements.size
                own.append(slice(start, start + count * block.points))
                start = own[-1].stop
        return spans
