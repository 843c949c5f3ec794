"""What a Ritz vector is put through before it is called a mode."""

import cmath
import math

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.linear import Linear
from nekboost.maps.tangent import Tangent
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

#: Two spans in this ratio fold no frequency to the same place.
GOLDEN = (math.sqrt(5) - 1) / 2
#: A mode that turns by more in a step, or that a restart changes by this share, is the scheme's.
_RESOLVED, _KEPT = math.pi / 4, 0.5


class Inspection:
    def __init__(self, linear: Linear, shards: Shards) -> None:
        self._linear, self._shards = linear, shards

    def inner(self, first: Complex | Vector, second: Complex | Vector) -> complex:
        return pair(first, second, self._linear.weights, self._shards)

    def length(self, vector: Complex | Vector) -> float:
        return math.sqrt(self.inner(vector, vector).real)

    def image(self, vector: Complex, steps: int, error: float) -> Complex:
        real, imaginary = (
            self._linear.apply(part, steps, error) if self.length(part) else part
            for part in (vector.real.copy(), vector.imag.copy())
        )
        return real + 1j * imaginary

    def unfold(
        self, multiplier: complex, vector: Complex, stride: int, error: float
    ) -> tuple[complex, Complex]:
        """The eigenvalue, with a frequency that is neither aliased nor negative, and its vector.

        A stride gives the phase exactly, but for whole turns. One step counts those.
        """
        per_step = self.inner(vector, self.image(vector, 1, error))
        phase = cmath.phase(multiplier)
        turns = round((cmath.phase(per_step) * stride - phase) / (2 * math.pi))
        rate = complex(math.log(abs(multiplier) or 1e-300), phase + 2 * math.pi * turns)
        rate /= stride * self._linear.dt
        return (rate, vector) if rate.imag >= 0 else (rate.conjugate(), vector.conj())

    def is_physical(self, eigenvalue: complex, vector: Complex, error: float) -> bool:
        """A mode of the scheme lives in its past or in its pressure, and no restart keeps it."""
        linear, steps = self._linear, self._linear.settling_steps
        if not steps:
            return True
        if eigenvalue.imag * linear.dt > _RESOLVED:
            return False
        restarted = linear.without_past(vector.real) + 1j * linear.without_past(vector.imag)
        kept = self.inner(vector, self.image(restarted, steps, error))
        return abs(kept / cmath.exp(eigenvalue * steps * linear.dt) - 1) < _KEPT

    def departure(self, eigenvalue: complex, vector: Complex, stride: int, error: float) -> float:
        """The residual in a run that shares neither its span nor its errors with the search."""
        steps = max(round(GOLDEN * stride), 1)
        while math.gcd(steps, stride) > 1:
            steps += 1
        span = steps * self._linear.dt
        start, growth = vector.real.copy(), cmath.exp(eigenvalue * span)
        image = self._linear.apply(start, steps, error, other_way=True)
        return self.length(image - (growth * vector).real) / (abs(growth) * span)


def time_step_error(halved: Tangent, mode: Mode, stride: int, shards: Shards) -> float:
    """Twice the mode's residual at half its Δt: that halves a scheme's error at first order."""
    counts, value = (2 * halved.settling_steps, max(stride // 4, 1)), mode.eigenvalue
    phases = (1, 1j) if mode.angular_frequency else (1,)
    before, after = np.sum(
        [
            np.multiply(halved.restart(mode.vector / p, value, counts, mode.tolerance), p)
            for p in phases
        ],
        axis=0,
    )
    span, length = counts[1] * halved.dt, Inspection(halved, shards).length
    return 2 * length(after / cmath.exp(value * span) - before) / (length(before) * span)


def pair(
    first: Complex | Vector, second: Complex | Vector, weights: Vector, shards: Shards
) -> complex:
    """The weighted sum of conj(first) · second, over the leading entries."""
    product = np.vdot(first[: weights.size], weights * second[: weights.size])
    return complex(*shards.sum([product.real, product.imag]))


def upright(vector: Complex, weights: Vector, shards: Shards) -> Complex:
    """Of unit length, with its real part as large as can be, and so normal to the imaginary one."""
    angle = cmath.phase(pair(vector.conj(), vector, weights, shards)) / 2
    length = math.sqrt(pair(vector, vector, weights, shards).real)
    return vector * (cmath.exp(-1j * angle) / length if angle else 1 / length)
