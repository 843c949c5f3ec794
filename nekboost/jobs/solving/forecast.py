"""Whether large factors will be faster than time steps, from the mesh and the cores alone.

No clock is read, so that a run repeats exactly. The seconds are those of one core of today.
"""

import math
from typing import NamedTuple

from nekboost.jobs.solving.method import Context

#: Operations of the factorisation, and bytes of a solve, in a second.
_OPERATIONS, _BYTES = 5.5e10, 8e9
#: A step's seconds, for each point and each point along an edge. OIFS doubles them.
_STEP = 2.3e-7
#: For each decade, strides take so many crossings of the domain, and seldom fewer steps than this.
_CROSSINGS, _FEWEST_STEPS = 1.5, 375
#: Where no fluid has to leave the domain, Stokes steps take as long as so many steps.
_STOKES_STEPS = 250
#: The decades that a search for modes is worth by time steps, and its factors and solves.
_MODE_DECADES, _MODE_FACTORS, _MODE_SOLVES = 4, 3, 400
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
    assert context.newton
    monitor, is_exact = context.monitor, context.newton.jacobian.is_exact
    decades = math.log10(min(max(monitor.residual / monitor.tol, 2.0), 1e16))
    factors = min(1 + decades / 2, _MOST_FACTORS)
    by_stokes = is_exact and context.layout.description.closed
    marching = decades * (_STOKES_STEPS if by_stokes else _steps_a_decade(context))
    own_steps = 0 if is_exact else _OWN_STEPS * decades
    return _forecast(context, factors, _SOLVES * decades, own_steps, marching)


def for_modes(context: Context) -> Forecast:
    marching = _MODE_DECADES * _steps_a_decade(context)
    return _forecast(context, _MODE_FACTORS, _MODE_SOLVES, 0, marching)


def _steps_a_decade(context: Context) -> float:
    return max(_CROSSINGS * context.monitor.crossing_steps, _FEWEST_STEPS)


def _forecast(
    context: Context, factors: float, solves: float, steps: float, marching: float
) -> Forecast:
    """The one way takes factors, solves and steps, and the other only `marching` steps."""
    assert context.newton
    layout, cost = context.layout, context.newton.jacobian.cost()
    points = context.monitor.norms.total_elements * layout.description.mass_points ** (4 / 3)
    step = _STEP * (1 + layout.description.oifs) * points / context.scheme.driver.ranks
    own = factors * cost.operations / _OPERATIONS + solves * cost.solve_bytes / _BYTES
    return Forecast(own / cost.cores + steps * step, marching * step)
