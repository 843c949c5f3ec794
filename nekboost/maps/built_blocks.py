"""The blocks of a 3D case, which are too large to keep: they are built from their terms."""

from typing import Any

import numpy as np

from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.terms import Terms
from nekboost.jacobian.threads import at_once, parts
from nekboost.maps.unknowns import Unknowns
from nekboost.state.messages import Vector

#: So many elements are applied at once, to stay in the cache.
_ELEMENTS = 16


class BuiltBlocks(Blocks):
    """`mass` is a state, and `sizes` a typical change of each unknown."""

    def __init__(self, terms: Terms, unknowns: Unknowns, mass: Vector, sizes: Vector) -> None:
        super().__init__(unknowns.numbering, unknowns.slot_mass(mass))
        self.terms, self._unknowns, self.sizes = terms, unknowns, sizes

    def matrices(self, elements: slice, dtype: Any = float) -> Array:
        own, room = range(len(self.slot_mass))[elements], self._unknowns.room
        blocks = np.zeros((len(own), room, room), dtype)
        for element, block in zip(own, blocks, strict=True):
            self.terms.add_block(element, block)
        return self._unknowns.in_slots(blocks, elements)

    def apply(self, unknowns: Array, transposed: bool = False) -> Array:
        if np.iscomplexobj(unknowns):
            real, imaginary = (self.apply(p, transposed) for p in (unknowns.real, unknowns.imag))
            return real + 1j * imaginary
        own = self._unknowns
        vectors = own.by_element(own.to_state(unknowns))
        images = at_once(
            lambda part: self.terms.apply(vectors[part], transposed, part),
            parts(len(vectors), _ELEMENTS),
        )
        return own.assemble(own.from_elements(np.vstack(images))) + own.constraints(unknowns)
