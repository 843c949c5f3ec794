"""A guess of the orbit that an oscillating mode of a steady state leads to."""

import math

import numpy as np

from nekboost.jobs.modes.mode import Mode
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales

#: The mode's peak over the base flow's range, if it grew as fast as it turns. Too strong a start
#: is better than too weak a one, since it decays faster than that would grow.
_STRENGTH = 2


def near_hopf(norms: Scales, base: Vector, mode: Mode) -> tuple[Vector, float]:
    """A state and a period.

    By Landau's equation, the amplitude goes as the root of the growth rate.
    """
    spans, description = norms.layout.spans, norms.layout.description
    strengths = []
    for name in norms.names:
        own = [spans[block.name] for block in description.with_role("field") if block.of == name]
        values, shape = base[own[0].start : own[-1].stop], mode.vector[own[0].start : own[-1].stop]
        ends = [values.max(initial=-np.inf), -values.min(initial=np.inf), abs(shape).max(initial=0)]
        high, minus_low, peak = np.max(norms.shards.gather(ends), axis=0)
        strengths.append(peak / (high + minus_low) if high + minus_low else 0.0)
    measures = norms.measure(base, None)
    # A fluid at rest has no range to compare with, but only what converging has left over.
    is_at_rest = norms.names[0] == "velocity" and measures.levels[0] < measures.sizes[0] / 2
    strength = max(strengths[int(is_at_rest) :], default=0.0) or 1.0
    amplitude = _STRENGTH * math.sqrt(abs(mode.growth_rate) / abs(mode.eigenvalue)) / strength
    return base + amplitude * mode.vector.real, 2 * math.pi / mode.angular_frequency
