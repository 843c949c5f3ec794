"""Newton steps where new factors cost as much as a hundred iterations, as in 3D.

A failure would waste them, so a far start begins with implicit steps. One set of factors then
serves for as many of those, of whatever length, as BoostConv can solve with it.
"""

import numpy as np

from nekboost.jobs.solving.forecast import for_base_flow
from nekboost.jobs.solving.method import Context
from nekboost.jobs.solving.newton import MOST_CYCLES, RETREAT, NewtonMethod
from nekboost.state.messages import Vector

#: In crossings of the domain: the first implicit step, and the longest before Newton's own.
_FIRST_STEP, _LONGEST_STEP = 1 / 3, 2
#: A start is far if its residual would change the fields by this share in one crossing.
_FAR = 0.03
#: A step that is solved in fewer iterations than this is followed by a longer one, in proportion.
_ITERATIONS, _MOST_GROWTH = 20, 10


class LargeNewtonMethod(NewtonMethod):
    @classmethod
    def applies(cls, context: Context, notes: list[str]) -> bool:
        return bool(context.newton and context.newton.jacobian.is_large)

    def outlook(self) -> tuple[bool, str]:
        settings, forecast = self.context.settings, for_base_flow(self.context)
        if forecast.pays or settings.stepping == self.KEY:
            return True, f", which {forecast}"
        return False, f", which {forecast} ({settings.place('stepping')} newton takes them)"

    def begin(self, state: Vector) -> None:
        super().begin(state)
        if not self.on_scheme and self._relative_rate(state) * self._crossing > _FAR:
            self.shift = self.last_shift = 1 / (_FIRST_STEP * self._crossing)

    @property
    def _crossing(self) -> float:
        return self._monitor.crossing_steps * self.context.scheme.dt

    def _plan_cycle(self, base: Vector, move: float, solved: bool) -> bool:
        if solved:
            growth = np.clip(_ITERATIONS / (len(self._norms) - 1), 1, _MOST_GROWTH)
            self.last_shift = self.shift / float(growth)
            self.shift = self.last_shift * (self.last_shift * _LONGEST_STEP * self._crossing > 1)
        elif move or not self._is_fresh:
            return True
        elif self._is_hopeless:
            self.cycles = MOST_CYCLES
        else:
            first = 1 / (_FIRST_STEP * self._crossing) if self._crossing else 0.0
            self.shift = max(RETREAT * self.shift or first, self._relative_rate(base))
            return True
        return False
