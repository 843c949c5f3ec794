"""Some elements with their inner unknowns eliminated, for a solver that joins their outer ones."""

from collections.abc import Callable
from typing import Any

import numpy as np

from nekboost.jacobian.blocks import Array, Blocks, times
from nekboost.jacobian.factors import condense, element_parts
from nekboost.jacobian.fronts import Fronts
from nekboost.jacobian.threads import at_once, in_turn


class Condensed:
    """Of each element's shift·M - J = [A B; C D], it keeps A⁻¹, C and -A⁻¹B.

    `take` is given each element's number and its D - C A⁻¹B, perhaps by several threads at once.
    A vector holds all unknowns, and then a zero for the slots without one.
    """

    def __init__(
        self,
        blocks: Blocks,
        fronts: Fronts,
        elements: slice,
        shift: complex,
        kind: np.dtype[Any],
        take: Callable[[int, Array], None],
    ) -> None:
        numbers, self.kind = blocks.numbering.numbers[elements], kind
        #: The unknowns of each element.
        self.inner, self.outer = numbers[:, fronts.inner], numbers[:, fronts.outer]
        n, i, o = len(numbers), fronts.inner.size, fronts.outer.size
        self._inverse, self._below, self._response = (
            np.empty((n, *shape), kind) for shape in ((i, i), (o, i), (i, o))
        )

        def keep(places: tuple[slice, slice]) -> None:
            own, part = places
            with np.errstate(over="ignore", invalid="ignore"):
                *kept, complements = condense(blocks, fronts, part, shift, kind)
            self._inverse[own], self._below[own], self._response[own] = kept
            for element, complement in enumerate(complements, part.start):
                take(element, complement)

        each = in_turn if blocks.sizes is None else at_once
        each(keep, element_parts(fronts, elements))

    def passed_on(self, load: Array, transposed: bool) -> Array:
        """What each element adds to the load on its outer unknowns."""
        if transposed:
            return times(self._response, load[self.inner], True)
        return -times(self._below, times(self._inverse, load[self.inner]))

    def inner_values(self, load: Array, solution: Array, transposed: bool) -> Array:
        """Given the solution for the outer unknowns."""
        own, around = load[self.inner], solution[self.outer]
        if transposed:
            return times(self._inverse, own - times(self._below, around, True), True)
        return times(self._inverse, own) + times(self._response, around)
