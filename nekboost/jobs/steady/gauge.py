"""Measuring: the residual, the sizes of the fields, and the errors that the solver may make."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.maps.map import Map, Steps
from nekboost.maps.strides import LONG_STRIDE
from nekboost.state.messages import DT, FIRST_RESIDUAL, Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales, or_one

_FIELD_SHARE = 0.03
_DIVERGENCE_SHARE = 0.3


class Gauge(Saved):
    residual: float = math.inf
    #: The residual that the inner tolerances follow; 0 before there is one.
    guide: float = 0.0
    #: The length of the path that each field has travelled in this stride.
    path: Sequence[float] = ()
    #: The largest size seen of each field, and the step of the last look.
    scales: Sequence[float] = ()
    scaled_at: int = 0

    def __init__(self, norms: Scales, of: Map) -> None:
        self.norms, self._map = norms, of

    def read(self, steps: Steps) -> Vector:
        """The residual of each step."""
        residuals = (steps.records[:, FIRST_RESIDUAL:] * self._factors).max(axis=1)
        if len(residuals):
            self.residual = float(residuals[-1])
        return residuals

    def follow(self, steps: Steps) -> None:
        paths = np.array(self.path or 0.0)
        for record in steps.records:
            paths = paths + record[FIRST_RESIDUAL:] * record[DT]
        self.path = paths.tolist()
        if self._map.done or (self._map.at_milestone and self.residual < self.guide):
            self.guide = self.residual

    def measure(self, state: Vector) -> tuple[float, float]:
        """Updates the fields' sizes. Returns the chord of the stride's path, and its length."""
        sizes, changes = self.norms.measure(state, self._map.anchor)
        self.scales, self.scaled_at = np.maximum(sizes, self.scales or 0.0).tolist(), self._map.step
        relative = 1 / or_one(self.scales)
        path = np.multiply(self.path or 0.0, relative)
        return float(np.linalg.norm(changes * relative)), float(np.linalg.norm(path))

    def tolerances(self, residual: float) -> tuple[float, ...]:
        """Errors that the solver may make in the rate of the divergence and of each field."""
        allowed = residual * min(1.0, self._map.stride / LONG_STRIDE)
        of_fields = _FIELD_SHARE * allowed / self._factors
        return (_DIVERGENCE_SHARE * allowed / self.norms.cell, *of_fields.tolist())

    @property
    def crossing_steps(self) -> float:
        """How many of the case's steps the flow needs to cross the domain; 0 without a flow."""
        if self.norms.names[0] != "velocity" or not (self.scales and self.scales[0]):
            return 0.0
        return min(self.norms.extent / self.scales[0] / self._map.dt, 1e5)

    @property
    def _factors(self) -> Vector:
        return self.norms.residual_factors(self.scales)
