"""The solver's own scheme over one period, linearised about an orbit by differences."""

from collections.abc import Sequence

import numpy as np

from nekboost.maps.tangent import Tangent
from nekboost.maps.trajectories import Instant, Trajectories
from nekboost.state.messages import Vector

#: A disturbance's share of the oscillation: for a solver that iterates, and for one that does not.
#: A one-sided difference errs by about as much, and so do the tolerances that go with it.
_ITERATED, _EXACT = 1e-4, 1e-7


def disturbance(trajectories: Trajectories) -> float:
    precision = trajectories.norms.layout.description.precision
    return _ITERATED if trajectories.has_clock else max(_EXACT, precision**0.5)


class Disturbances(Tangent):
    """Of a state whose fields have these sizes over time, which one instant does not show."""

    def __init__(self, trajectories: Trajectories, state: Vector, sizes: Sequence[float]) -> None:
        super().__init__(trajectories.spans, trajectories.norms, state)
        self.sizes, self.weights = np.array(sizes), trajectories.norms.weights(sizes)


class Monodromy(Disturbances):
    """`scale` is the oscillation's share of the `sizes`."""

    def __init__(
        self,
        trajectories: Trajectories,
        start: Vector,
        time: float,
        period: float,
        sizes: Sequence[float],
        scale: float,
    ) -> None:
        super().__init__(trajectories, start, sizes)
        self._trajectories, self._time, self._period = trajectories, time, period
        share = disturbance(trajectories)
        self._amplitude = share * scale * sizes[0]
        self._errors = trajectories.tolerances(30 * share**2 * scale / period, sizes)
        reference = self._end(start)
        #: Where the orbit itself ends, and its rate of change there.
        self.end, self.rate = reference.state(), self._levelled(reference.rate())

    def product(self, vector: Vector, sign: int = 1) -> Vector:
        """With a vector of about unit length. The two signs err in opposite ways."""
        amplitude = sign * self._amplitude
        image = self._end(self.base + amplitude * vector).state()
        return self._levelled((image - self.end) / amplitude)

    def _end(self, state: Vector) -> Instant:
        return self._trajectories.follow(state, self._time, self._errors)(self._period)
