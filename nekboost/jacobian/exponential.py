"""exp(t M⁻¹J) by long implicit steps: the (5,6) Padé approximant, in partial fractions.

It has order 11, and damps what it cannot resolve. Each step is a sum of solves with shift·M - J,
so it keeps continuity, and its adjoint is exact.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import Polynomial

from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.ordering import Ordering

#: A real J needs the factors at half of them, since they come in conjugate pairs.
POLES = 6


def _partial_fractions() -> tuple[Array, Array]:
    """exp(z) is near the sum of residue / (pole - z)."""
    numerator, denominator = (
        Polynomial([sign**j * math.comb(n, j) / math.perm(2 * POLES - 1, j) for j in range(n + 1)])
        for sign, n in ((1, POLES - 1), (-1, POLES))
    )
    poles = denominator.roots()
    return poles, -numerator(poles) / denominator.deriv()(poles)


class Exponential:
    """With a real J it takes real vectors only. `pause` is called before each step."""

    def __init__(
        self, blocks: Blocks, ordering: Ordering, span: float, steps: int, pause: Callable[[], None]
    ) -> None:
        self._mass, self._steps, self._pause = blocks.mass, steps, pause
        self._is_real, rate = blocks.is_real, steps / span
        self._terms = []
        for pole, residue in zip(*_partial_fractions(), strict=True):
            if pole.imag > 0 or not self._is_real:
                pause()
                self._terms.append((rate * residue, ordering.factorise(blocks, rate * pole)))

    def path(self, unknowns: Array) -> Iterator[Array]:
        """After each step. From the second on, the pressure is right whatever the start."""
        for _ in range(self._steps):
            yield (unknowns := self._solve(self._mass * unknowns, transposed=False))

    def adjoint(self, load: Array) -> Array:
        """The conjugate transpose of the whole way."""
        load = load.conj()
        for _ in range(self._steps):
            load = self._mass * self._solve(load, transposed=True)
        return load.conj()

    def _solve(self, load: Array, transposed: bool) -> Array:
        self._pause()
        total = np.asarray(sum(weight * own.solve(load, transposed) for weight, own in self._terms))
        return 2 * total.real if self._is_real else total
