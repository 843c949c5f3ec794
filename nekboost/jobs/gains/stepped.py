"""Transient growth without factors: forth by the case's own steps, and back by the adjoint's."""

import numpy as np

from nekboost.acceleration.lanczos import Array
from nekboost.jobs.gains.amplifier import Amplifier
from nekboost.jobs.gains.energy import Norm
from nekboost.jobs.gains.own_steps import OwnSteps
from nekboost.maps.tangent import Adjoint

#: The solvers' errors, as a share of a disturbance.
_ERROR = 1e-4
#: Until it has done more, a disturbance is taken to grow by this factor in size.
_USUAL_GROWTH = 10.0


class SteppedGrowth(Amplifier):
    VARIABLE, kind, IN_FIELDS = "time", float, True
    USUAL_TOLERANCE, LEAST_TIME_ERROR = 1e-3, 1e-2

    def __init__(self, own: OwnSteps, norm: Norm) -> None:
        self._own, self.layout, self.shards = own, own.layout, own.norms.shards
        self._adjoint = Adjoint(own.spans, own.norms, own.tangent.base)
        self.mass = self._adjoint.pairing()
        self.energy = norm.energy(self.layout, self.mass, lambda weights: weights)
        self._time, self._steps = 0.0, 0
        #: The most that a disturbance has grown in size over this time.
        self._growth = 0.0

    def first_steps(self, value: float, error: float) -> int:
        return self._own.steps_for(value)

    def use(self, value: float, steps: int) -> None:
        self._growth *= value == self._time
        self._time, self._steps = value, steps

    def start(self, draw: int) -> Array:
        """The adjoint makes noise continuous, and gives it the boundary's values."""
        noise = self._own.tangent.noise(draw)[: self.mass.size]
        sizes = np.sqrt(self._own.tangent.weights)
        return self.energy.to_input * self.adjoint(self.energy.from_response * sizes * noise)

    def respond(self, field: Array, other_way: bool = False) -> Array:
        own, size = self._own, self._own.size(field)
        while True:
            expected = max(self._growth, _USUAL_GROWTH)
            sizes = size * expected * (-1 if other_way else 1), size * min(self._growth or 1, 1)
            run = self._time, self._steps, sizes, _ERROR
            response = (own.evolve(field, *run) - own.drift(*run))[: field.size]
            self._growth = max(self._growth, own.size(response) / size)
            if self._growth <= _USUAL_GROWTH * expected:
                return response

    def adjoint(self, load: Array) -> Array:
        own, adjoint = self._own, self._adjoint
        own.use(self._time, self._steps)
        dt = own.spans.dt
        adjoint.prepare()
        own.use(self._time, steps := round(self._steps * dt / own.spans.dt))
        field = load / np.where(self.mass, self.mass, np.inf)
        if not (length := own.norms.norm(field, adjoint.weights)):
            return load
        error = _ERROR * min(self._growth or 1, 1) / self._time
        start = adjoint.with_flat_past(self.layout.whole(field / length), error)
        return length * self.mass * adjoint.apply(start, steps, error)[: load.size]

    def as_state(self, vector: Array) -> Array:
        return vector
