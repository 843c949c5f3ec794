"""Whether large factors will be faster than time steps, from the mesh and the cores alone.

No clock is read, so that a run repeats exactly. The seconds are those of one core of today.
"""

import math
from typing import NamedTuple

from nekboost.jobs.solving.method import Context

#: Operations of the factorisation, and bytes of a solve, in a second.
_OPERATIONS, _BYTES = 8e10, 1.2e10
#: A step's seconds, for each point and each point along an edge. OIFS doubles them.
_STEP = 3.5e-7
#: For each decade, strides take so many crossings of the domain, and seldom fewer steps than this.
_CROSSINGS, _FEWEST_STEPS = 1.5, 375
#: The decades that a search for modes is worth by time steps, and its factors and solves.
_MODE_DECADES, _MODE_FACTORS, _MODE_SOLVES = 2, 3, 400
#: For a base flow: the most factors, and the solves and own steps for each decade.
_MOST_FACTORS, _SOLVES, _OWN_STEPS = 3, 20, 25


class Forecast(NamedTuple):
    by_factors: float
    by_steps: float

    @property
    def pays(self) -> bool:
        return self.by_factors <= self.by_steps

    def __str__(self) -> str:
        share = self.by_factors / self.by_steps
        return f"should take about {float(f'{share:.1g}'):g} times as long as time steps"


def for_base_flow(context: Context) -> Forecast:
    monitor = context.monitor
    decades = math.log10(min(max(monitor.residual / monitor.tol, 2.0), 1e16))
    factors = min(1 + decades / 2, _MOST_FACTORS)
    return _forecast(context, decades, factors, _SOLVES * decades, _OWN_STEPS * decades)


def for_modes(context: Context) -> Forecast:
    return _forecast(context, _MODE_DECADES, _MODE_FACTORS, _MODE_SOLVES, 0)


def _forecast(
    context: Context, decades: float, factors: float, solves: float, steps: float
) -> Forecast:
    assert context.newton
    layout, cost = context.layout, context.newton.jacobian.cost()
    points = context.monitor.norms.total_elements * layout.description.mass_points ** (4 / 3)
    step = _STEP * (1 + layout.description.oifs) * points / context.scheme.driver.ranks
    own = factors * cost.operations / _OPERATIONS + solves * cost.solve_bytes / _BYTES
    marching = decades * max(_CROSSINGS * context.monitor.crossing_steps, _FEWEST_STEPS)
    return Forecast(own / cost.cores + steps * step, marching * step)
