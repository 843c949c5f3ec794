"""The whole mesh as every shard sees it, and the way between its vectors and a shard's own."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nekboost.state.layout import Layout
from nekboost.state.shards import Shards


class Whole:
    """A vector is of the layout's `core`, and lies along an array's last axis."""

    def __init__(self, own: Layout, shards: Shards) -> None:
        self.own_layout, self._shards = own, shards
        meshes = shards.gather((own.elements, own.is_fluid, own.centres, own.mass))
        self.layout = Layout(own.description, *map(np.concatenate, zip(*meshes, strict=True)))
        self._size, places = self.layout.size_of(own.core), []
        for block in own.core:
            is_own = np.isin(self.layout.elements_of(block), own.elements)
            start = self.layout.spans[block.name].start
            places.append(start + np.flatnonzero(np.repeat(is_own, block.points)))
        self._places = np.concatenate(places)

    def part(self, whole: NDArray[Any]) -> NDArray[Any]:
        return whole[..., self._places]

    def gather(self, own: NDArray[Any]) -> NDArray[Any]:
        """All shards call it together. A state may go on past the `core`."""
        if np.iscomplexobj(own):
            return self.gather(own.real) + 1j * self.gather(own.imag)
        whole = np.zeros((*own.shape[:-1], self._size))
        for row in np.ndindex(own.shape[:-1]):
            whole[row][self._places] = own[row][: self._places.size]
            whole[row] = self._shards.sum(whole[row])
        return whole
