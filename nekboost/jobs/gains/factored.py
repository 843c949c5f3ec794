"""Gains from the factors of the Jacobian, whose blocks may be complex."""

import math
from collections.abc import Callable, Iterator

from nekboost.acceleration.lanczos import Array
from nekboost.jacobian.blocks import Blocks
from nekboost.jacobian.exponential import Exponential
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.ordering import Ordering
from nekboost.jobs.gains.amplifier import Amplifier
from nekboost.jobs.gains.energy import Energy

#: New factors take as long as a search with so many steps, so no fewer are tried.
_FEWEST_STEPS = 4
#: The search takes at least this share of the steps that resolve everything.
_LEAST_SHARE = 1 / 16


class Factored(Amplifier):
    """Its vectors are the unknowns. `pause` is called between solves, and may raise."""

    def __init__(
        self, blocks: Blocks, ordering: Ordering, energy: Energy, pause: Callable[[], None]
    ) -> None:
        self._blocks, self._ordering, self.energy, self._pause = blocks, ordering, energy, pause
        self._choose_kind(blocks.is_real)


class FactoredGrowth(Factored):
    VARIABLE = "time"

    #: A step of this length resolves whatever the case's own steps do.
    safe_step = math.inf
    _exponential: Exponential | None = None
    _in_use = (0.0, 0)

    def first_steps(self, value: float, error: float) -> int:
        """Long steps could damp the optimum itself, so they must do to noise what safe ones do."""
        most = max(math.ceil(value / self.safe_step), _FEWEST_STEPS)
        steps = max(math.ceil(_LEAST_SHARE * most), _FEWEST_STEPS)
        if most <= 2 * steps:
            return most
        noise = self.energy.to_input * self.start(0)

        def image(count: int) -> Array:
            self.use(value, count)
            return self.energy.from_response * self.respond(noise)

        safe = image(most)
        while steps < most and not self.square(image(steps) - safe) <= error**2 * self.square(safe):
            steps *= 2
        return min(steps, most)

    def use(self, value: float, steps: int) -> None:
        if self._in_use != (value, steps):
            self._exponential, self._in_use = None, (0.0, 0)
            self._exponential = Exponential(self._blocks, self._ordering, value, steps, self._pause)
            self._in_use = value, steps

    def path(self, field: Array) -> Iterator[Array]:
        assert self._exponential
        return self._exponential.path(field)

    def respond(self, field: Array, other_way: bool = False) -> Array:
        for field in self.path(field):  # noqa: B007, B020
            pass
        return field

    def adjoint(self, load: Array) -> Array:
        assert self._exponential
        return self._exponential.adjoint(load)


class FactoredResolvent(Factored):
    """The force Re(f exp(iωt)) on a unit mass has the response Re(u exp(iωt))."""

    VARIABLE = "angular_frequency"

    _factors: Solves | None = None

    def use(self, value: float, steps: int) -> None:
        if not (self._factors and self._factors.shift == 1j * value):
            self._factors = None
            self._pause()
            self._factors = self._ordering.factorise(self._blocks, 1j * value)

    def respond(self, field: Array, other_way: bool = False) -> Array:
        return self._solve(self._blocks.mass * field, transposed=False)

    def adjoint(self, load: Array) -> Array:
        return self._blocks.mass * self._solve(load.conj(), transposed=True).conj()

    def _solve(self, load: Array, transposed: bool) -> Array:
        assert self._factors
        self._pause()
        return self._factors.solve(load, transposed)
