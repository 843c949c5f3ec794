"""The case's own scheme, started from a small disturbance of its base flow."""

import cmath
import math
from collections.abc import Iterator

import numpy as np

from nekboost.acceleration.lanczos import Array
from nekboost.maps.linear import BlownUp
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales

#: A gain is confirmed if the case's own steps show it within this share.
AGREEMENT = 0.02
#: At its largest, a disturbance has this share of the fields' size.
_LARGEST = 1e-4
#: No span takes fewer steps, since the first few only forget the restart.
_FEWEST_STEPS = 20
#: Steps in which a response forgets its restart, and how far it may turn in one.
_SETTLING, _MOST_TURN = 16, 0.05
#: The fourth-order central difference.
_STENCIL = np.array([1, -8, 0, 8, -1]) / 12


class OwnSteps:
    """A disturbance is the leading part of a state: its fields, and perhaps its pressure."""

    def __init__(self, spans: Spans, norms: Scales, base: Vector) -> None:
        self.spans, self.norms, self.layout = spans, norms, norms.layout
        self.tangent, self.dt = Tangent(spans, norms, base), spans.dt
        #: A multistep scheme that starts with no past falls behind by half a step.
        self._delay = 0.5 * (self.layout.description.parameters.get("time_order", 1) > 1)
        self._drift: tuple[tuple[float, int], float, Vector] | None = None

    def steps_for(self, time: float) -> int:
        """None of them is longer than the case's own."""
        return max(math.ceil(time / self.dt + self._delay), _FEWEST_STEPS)

    def use(self, time: float, steps: int) -> None:
        self.spans.use_dt(time / (steps - self._delay))

    def size(self, disturbance: Array) -> float:
        """As a share of the base flow's."""
        weights = self.tangent.weights
        return self.norms.norm(np.abs(disturbance), weights) / self.tangent.sizes[0]

    def evolve(
        self, field: Vector, time: float, steps: int, sizes: tuple[float, float], error: float
    ) -> Vector:
        """With the base flow's own drift in it, times `1 / amplitude`. Raises `BlownUp`.

        `sizes` are the largest that the disturbance will have, with a sign, and the least.
        """
        amplitude, base = _LARGEST / sizes[0], self.tangent.base
        start = base + amplitude * self.layout.whole(field)
        return (self._run(start, time, steps, error * abs(amplitude) * sizes[1]) - base) / amplitude

    def drift(self, time: float, steps: int, sizes: tuple[float, float], error: float) -> Vector:
        """What `evolve` gives for no disturbance."""
        amplitude, base, known = _LARGEST / sizes[0], self.tangent.base, self._drift
        allowed = error * abs(amplitude) * sizes[1]
        if not (known and known[0] == (time, steps) and known[1] <= 3 * allowed):
            known = (time, steps), allowed, self._run(base, time, steps, allowed) - base
        self._drift = known
        return known[2] / amplitude

    def _run(self, state: Vector, time: float, steps: int, error: float) -> Vector:
        self.use(time, steps)
        return self.tangent.run(state, steps, self.tangent.tolerances(error / time), flatten=True)

    def rate_of_change(
        self, response: Array, omega: float, shortening: int, error: float
    ) -> tuple[Array, Array]:
        """A harmonic response a few steps after its force has ended, and its rate of change.

        Both are turned back to the phase of the start. Raises `BlownUp`.
        """
        dt = min(self.dt, _MOST_TURN / abs(omega) if omega else math.inf) / shortening
        self.spans.use_dt(dt)
        length, counts = self.size(response) * self.tangent.sizes[0], [_SETTLING, 1, 1, 1, 1]
        vector: Array = self.layout.whole(response / length)
        states = np.zeros(1)
        for phase in (1, 1j):
            states = states + phase * np.array(
                self.tangent.restart(vector / phase, 1j * omega, counts, error)
            )
        states = states * length * cmath.exp(-1j * omega * (_SETTLING + 2) * dt)
        return states[2], _STENCIL @ states / dt


def nearest_try(gain: float, tries: Iterator[float], may_shorten: int) -> float:
    """Each try has shorter steps. They end once one agrees, or comes no nearer."""
    best = math.inf
    try:
        for _, seen in zip(range(1 + may_shorten), tries, strict=False):
            is_nearer = abs(seen - gain) < abs(best - gain)
            best = seen if is_nearer else best
            if abs(seen / gain - 1) <= AGREEMENT or not is_nearer:
                break
    except BlownUp:
        pass
    return best
