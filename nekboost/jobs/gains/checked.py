"""The Jacobian's gains for a running case, each held against the case's own steps."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from nekboost.acceleration.lanczos import Array
from nekboost.jacobian.spectrum import Wanted
from nekboost.jobs.gains.amplifier import Optimum
from nekboost.jobs.gains.energy import Norm
from nekboost.jobs.gains.factored import Factored, FactoredGrowth, FactoredResolvent
from nekboost.jobs.gains.own_steps import AGREEMENT, OwnSteps, nearest_try
from nekboost.jobs.modes.factored import FIRST_POLE
from nekboost.maps.jacobian import Linearisation
from nekboost.maps.waves import Wave
from nekboost.state.messages import Vector

#: A long step resolves what so many of the case's own do, if they keep this CFL number.
_OWN_STEPS, _USUAL_CFL = 32, 0.5
#: The solver's errors in a check, as a share of the disturbance.
_ERROR = AGREEMENT / 10
#: How often a check may shorten its steps: by half over a whole time, else to a quarter.
_HALVINGS, _QUARTERINGS = 3, 4


class OnCase(Factored):
    def __init__(self, linear: Linearisation, norm: Norm, own: OwnSteps) -> None:
        self._linear, self._own, unknowns = linear, own, linear.unknowns
        self.layout, self.mass = unknowns.layout, linear.residual.mass
        # No step of a 2D solver can follow a 3D disturbance.
        self.can_check = not isinstance(linear, Wave)

        def join(weights: Vector) -> Vector:
            weights = np.pad(weights, (0, self.mass.size - weights.size))
            return linear.blocks.numbering.assemble(unknowns.slot_mass(weights))

        energy = norm.energy(self.layout, self.mass, join)
        super().__init__(linear.blocks, linear.ordering, energy, own.spans.pause)

    def as_state(self, vector: Array) -> Array:
        return self._linear.unknowns.to_state(vector)

    def _from_state(self, state: Array) -> Array:
        return self._linear.unknowns.from_state(state[: self.mass.size])


class CaseGrowth(OnCase, FactoredGrowth):
    def __init__(self, linear: Linearisation, norm: Norm, own: OwnSteps) -> None:
        super().__init__(linear, norm, own)
        self.safe_step = _OWN_STEPS * own.dt * _USUAL_CFL / max(own.spans.strides.cfl, _USUAL_CFL)

    def check(self, optimum: Optimum) -> float:
        return nearest_try(optimum.gain, self._tries(optimum), _HALVINGS)

    def _tries(self, optimum: Optimum) -> Iterator[float]:
        own, time, field = self._own, self._in_use[0], self.as_state(optimum.input)
        path = [own.size(self.as_state(step)) for step in self.path(optimum.input)]
        sizes = max(own.size(field), *path), min(own.size(field), *path)

        def gain(state: Vector) -> float:
            return self.square(self.energy.from_response * self._from_state(state))

        for steps in (own.steps_for(time) * 2**k for k in itertools.count()):
            state = own.evolve(field, time, steps, sizes, _ERROR)
            # Most base flows do not drift, so that second run is made only if it may matter.
            if not abs(gain(state) / optimum.gain - 1) <= AGREEMENT / 2:
                state = state - own.drift(time, steps, sizes, _ERROR)
            yield gain(state)


class CaseResolvent(OnCase, FactoredResolvent):
    def check(self, optimum: Optimum) -> float:
        """The solver takes no force from us. But where it changes the response at another rate
        than J does, that acts as a force, and the adjoint tells what it does to the gain."""
        return nearest_try(optimum.gain, self._tries(optimum), _QUARTERINGS)

    def _tries(self, optimum: Optimum) -> Iterator[float]:
        assert self._factors
        blocks, omega = self._blocks, complex(self._factors.shift).imag
        load = self.energy.from_response**2 * optimum.response
        effect = self._solve(load.conj(), transposed=True) / optimum.gain
        response, error = self.as_state(optimum.response), _ERROR / math.sqrt(optimum.gain)
        for shortening in (4**k for k in itertools.count()):
            state, rate = map(
                self._from_state, self._own.rate_of_change(response, omega, shortening, error)
            )
            surplus = blocks.mass * rate - blocks.apply(state * (blocks.mass > 0))
            yield optimum.gain / abs(1 - effect @ surplus) ** 2

    def instability(self) -> str:
        """A warning, unless every mode is known to decay."""
        own = self._own
        rate = FIRST_POLE / (own.tangent.natural_stride * own.dt)
        wanted = Wanted(1, rate, any_below=0.0, fastest=math.pi / own.dt)
        spectrum = self._linear.modes(wanted, self._pause)
        growing = [m.value for m in spectrum.modes if m.value.real > 1e-6 * max(abs(m.value), rate)]
        if growing:
            return (
                f"the base flow is unstable: a mode grows at the rate {growing[0].real:.5g}. A "
                "forced run would never settle on these responses."
            )
        return (
            "the base flow could not be shown to be stable. If `nekboost eig` finds it unstable, "
            "a forced run would never settle on these responses."
        ) * (spectrum.searched_above == math.inf)
