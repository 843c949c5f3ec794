"""Measuring: the residual, and the sizes of the fields that it refers to."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.maps.map import Map, Steps
from nekboost.state.messages import DT, FIRST_RESIDUAL, Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import LEAST_VARIATION, Scales, or_one

#: From one step to the next, the residual of one problem grows by less than this factor.
SAME_PROBLEM = 3
#: A scalar that has shrunk to this share of its highest level may be on its way to zero.
_VANISHING = 1e-3
#: No start is this far below the level of a uniform scalar that has a steady state.
_RUNAWAY = 1e6
#: A resolved flow changes by less than this share of its level in a step.
_EXPLOSIVE = 0.01
#: Changes per step below this share of a field's level are rounding errors.
_ROUNDING = 1e-13


class Gauge(Saved):
    """The residual depends on the present state alone; the rest serves tuning and safeguards."""

    residual: float = math.inf
    #: Each field's rate of change in the last step.
    rates: Sequence[float] = ()
    #: The length of the path that each field has travelled in this stride.
    path: Sequence[float] = ()
    #: The size of each field, and the step of that look.
    scales: Sequence[float] = ()
    scaled_at: int = 0
    #: The highest size of the velocity, or of a solver's only field.
    top_speed: float = 0.0
    #: The RMS of each field: now, at its highest, and when it first was not zero.
    levels: Sequence[float] = ()
    top_levels: Sequence[float] = ()
    first_levels: Sequence[float] = ()

    def __init__(self, norms: Scales, of: Map) -> None:
        self.norms, self._map = norms, of

    def read(self, steps: Steps) -> Vector:
        """The residual of each step."""
        rates = steps.records[:, FIRST_RESIDUAL:]
        residuals = (rates * self.factors).max(axis=1)
        if len(residuals):
            self.residual, self.rates = float(residuals[-1]), rates[-1].tolist()
        return residuals

    def follow(self, steps: Steps) -> None:
        paths = np.array(self.path or 0.0)
        for record in steps.records:
            paths = paths + record[FIRST_RESIDUAL:] * record[DT]
        self.path = paths.tolist()

    def measure(self, state: Vector) -> tuple[float, float]:
        """Updates the fields' sizes. Returns the chord of the stride's path, and its length."""
        sizes, levels, changes = self.norms.measure(state, self._map.anchor)
        self.top_speed = max(self.top_speed or (self.scales or [0.0])[0], float(sizes[0]))
        self.scales, self.levels, self.scaled_at = sizes.tolist(), levels.tolist(), self._map.step
        self.top_levels = np.maximum(levels, self.top_levels or 0.0).tolist()
        first = np.array(self.first_levels or 0.0)
        self.first_levels = np.where(first > 0, first, levels).tolist()
        self.residual = self.residual_under(self.scales)
        relative = 1 / or_one(self.working_sizes)
        path = np.multiply(self.path or 0.0, relative)
        return float(np.linalg.norm(changes * relative)), float(np.linalg.norm(path))

    def return_to(self, residual: float, sizes: Sequence[float]) -> None:
        """The run goes on from an earlier state."""
        self.residual, self.rates, self.scales = residual, (), sizes or self.scales
        self.levels = self.top_levels = ()
        self.top_speed = 0.0

    def residual_under(self, sizes: Sequence[float]) -> float:
        """The last step's residual, had the fields these sizes."""
        if not self.rates:
            return self.residual
        return float(np.max(self.norms.residual_factors(sizes) * self.rates))

    @property
    def factors(self) -> Vector:
        return self.norms.residual_factors(self.scales)

    @property
    def rounding(self) -> float:
        """The residual that rounding errors alone can make."""
        change = _ROUNDING * float(max(self.factors * (self.levels or 0.0)))
        return change / self._map.dt if self._map.dt else 0.0

    @property
    def worst_field(self) -> str:
        return self.norms.names[int(np.argmax(self.factors * (self.rates or 0.0)))]

    @property
    def working_sizes(self) -> Sequence[float]:
        """For weights and tuning, where a flow that comes to rest must not count for ever more."""
        if not self.scales or self.norms.is_scalar[0]:
            return self.scales
        return [max(self.top_speed, self.scales[0]), *self.scales[1:]]

    @property
    def crossing_steps(self) -> float:
        """How many of the case's steps the flow needs to cross the domain; 0 without a flow."""
        return self.steps_to_cross(self.working_sizes[0]) if self.scales else 0.0

    def steps_to_cross(self, speed: float) -> float:
        if self.norms.names[0] != "velocity" or not speed:
            return 0.0
        return min(self.norms.extent / speed / self._map.dt, 1e5)

    def exploding(self, earlier_sizes: Sequence[float], factor: float) -> str:
        """A field that has outgrown its earlier size by `factor`, faster than any flow does."""
        if not (earlier_sizes and self.levels and self.rates):
            return ""
        grown = np.array(self.scales) > factor * or_one(earlier_sizes)
        fast = np.array(self.rates) * self._map.dt > _EXPLOSIVE * np.array(self.levels)
        return self.norms.names[int(np.argmax(grown & fast))] if (grown & fast).any() else ""

    def take_vanishing(self) -> list[str]:
        """The fields that seem to decay to zero, each once for every thousandfold fall.

        Against its own size such a scalar never slows down, so it is steady only at zero.
        """
        if not self.levels:
            return []
        levels, tops, scalar = (
            np.array(self.levels),
            np.array(self.top_levels),
            self.norms.is_scalar,
        )
        fading = scalar & (levels > 0) & (levels < _VANISHING * tops)
        # A scalar that the flow feeds is zero only if the flow is too.
        if fading.any() and (levels <= math.sqrt(_VANISHING) * tops).all():
            fading[:] = True
        self.top_levels = np.where(fading, levels, tops).tolist()
        return [name for name, fades in zip(self.norms.names, fading, strict=True) if fades]

    @property
    def runaway(self) -> str:
        """A uniform scalar that has grown so far that any rate would look small beside it."""
        for k, (level, first) in enumerate(zip(self.levels, self.first_levels, strict=False)):
            uniform = self.scales[k] < 2 * LEAST_VARIATION * level
            if self.norms.is_scalar[k] and uniform and level > _RUNAWAY * first:
                return self.norms.names[k]
        return ""
