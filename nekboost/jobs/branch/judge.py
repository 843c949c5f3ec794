"""Holds a point to the tolerance, on the case's own scheme and by the same rule as `run`."""

import math

import numpy as np

from nekboost.jobs.branch.points import Point
from nekboost.jobs.steady.accuracy import Accuracy
from nekboost.jobs.steady.gauge import Gauge
from nekboost.jobs.steady.verification import Verification
from nekboost.maps.family import Family
from nekboost.maps.map import Pace, Steps
from nekboost.maps.spans import Spans
from nekboost.maps.strides import LONG_STRIDE, Strides
from nekboost.settings import Settings
from nekboost.state.messages import FIRST_RESIDUAL, Vector
from nekboost.state.scales import Scales


class Judge:
    def __init__(
        self,
        family: Family,
        strides: Strides,
        spans: Spans,
        norms: Scales,
        settings: Settings,
        pace: Pace,
    ) -> None:
        self._family, self._strides, self._spans, self._pace = family, strides, spans, pace
        self.tol, self._gauge = settings.tol, Gauge(norms, strides)
        self._accuracy = Accuracy(strides, self._gauge, settings)
        self._verification = Verification(
            strides, self._gauge, self._accuracy, settings.tol, self._record
        )
        #: The whole state that the last verdict was on.
        self.state: Vector = np.empty(0)

    def residual(self, point: Point, expected: float) -> float:
        """Above the tolerance, unless the point is verified."""
        strides, gauge = self._strides, self._gauge
        self._family.set(point.value)
        self.state = self._family.whole(point.state)
        if not strides.check_steps:
            self._spans.run(self.state, 1, ())
            return float(self._spans.last_record[FIRST_RESIDUAL])
        self._pace.allow()
        strides.stride = max(strides.stride, LONG_STRIDE)
        strides.adopt(self.state)
        gauge.measure(self.state)
        tolerances = self._accuracy.for_verifying(min(expected, self.tol))
        self._record(steps := strides.check(strides.check_steps, tolerances))
        self._spans.dt = strides.dt
        if steps.trouble or len(steps.records) < strides.check_steps:
            return math.inf
        if gauge.residual <= self.tol:
            strides.begin_check()
            if not self._verification.holds(gauge.residual, math.inf):
                return max(1.1 * self.tol, gauge.residual)
            self.state = strides.result()
        return gauge.residual

    def _record(self, steps: Steps) -> Vector:
        self._pace.count(steps)
        return self._gauge.read(steps)
