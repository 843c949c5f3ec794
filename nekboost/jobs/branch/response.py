"""Whether a parameter that is set in a running solver acts: at all, and as after a fresh start.

It is tried on a disturbed state: a base flow may not depend on a parameter that its modes feel.
"""

from collections.abc import Sequence

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.modes.inspection import GOLDEN
from nekboost.jobs.monitor import ROUNDING
from nekboost.maps.family import Family
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.state.messages import Vector

#: Shares of the fields: the disturbance, and the solver's error in a step.
_DISTURBED, _ERROR = 1e-3, 1e-8
#: A fresh start may differ by this share of the effect. With no stale copy it is alike to the bit.
_STALE = 1e-4
#: Some cases set their fields themselves in their first steps.
_TRIALS, _STEPS = 12, 2


def require_effect(
    family: Family, state: Vector, name: str, start: float, goals: Sequence[float]
) -> None:
    other = max(goals, key=lambda goal: abs(goal - start))
    # The two ends of a range can be alike, as ±p are for p².
    values = other, start + GOLDEN * (other - start)
    if other != start and all(Response(family, state, (v, start)).is_absent for v in values):
        is_nek = family.layout.description.kind == "nek5000"
        raise NekboostError(
            f"changing {name} from {start:g} to {other:g} has no effect on the solver. It does not "
            "use the value, or reads it only at start-up: have it read the value at every step"
            f"{', as in userf or userchk, and rebuild' * is_nek}."
        )


class Response:
    """Of the running solver, to a change from the first value to the second."""

    def __init__(self, family: Family, state: Vector, values: Sequence[float]) -> None:
        self._norms, spans = family.norms, family.spans
        self._linear = linear = Tangent(spans, family.norms, state)
        self._dt, self.tolerances = spans.dt, linear.tolerances(_ERROR / linear.dt)
        self.start = linear.disturbed(_DISTURBED)
        images = []
        # The first run at a value only lets userchk see it, and the disturbed state.
        for value in (values[0], values[0], values[1], values[1], values[1]):
            family.set(value)
            images.append(self._run(spans))
        self._image = images[-1]
        self._effect = self._distance(images[1])
        self._noise = 10 * self._distance(images[-2]) + ROUNDING * linear.sizes[0]

    @property
    def is_absent(self) -> bool:
        return self._effect <= self._noise

    def differs_from(self, fresh: Spans) -> bool:
        """`fresh` is a solver that has been started at the second value."""
        fresh.dt, allowed = self._dt, _STALE * self._effect + self._noise
        return all(self._distance(self._run(fresh)) > allowed for _ in range(_TRIALS))

    def _run(self, spans: Spans) -> Vector | None:
        spans.strides.renew()
        return spans.run(self.start, _STEPS, self.tolerances)

    def _distance(self, image: Vector | None) -> float:
        """NaN, which is no sign of anything, after a blow-up."""
        return np.nan if image is None or self._image is None else self._length(image - self._image)

    def _length(self, vector: Vector) -> float:
        return self._norms.norm(vector, self._linear.weights)
