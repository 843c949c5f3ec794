"""What to do when the solver blows up: damp the last correction, go back, or give up."""

import math
from collections.abc import Callable

from nekboost.jobs.steady.corrector import Corrector
from nekboost.maps.map import Map
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: The shares of a correction to try in turn.
_DAMPING = (0.25, 0.0)
_MOST_ROLLBACKS = 3


class Recovery(Saved):
    best_residual: float = math.inf
    best_step: int = 0
    dampings: int = 0
    rollbacks: int = 0
    rollbacks_since_gain: int = 0

    def __init__(self, of: Map, corrector: Corrector, note: Callable[[str], None]) -> None:
        self._map, self._corrector, self._note = of, corrector, note
        self.best: Vector | None = None
        #: The first and last state of the stride that led to the last correction.
        self._stride: tuple[Vector, Vector] | None = None
        self._attempts = 0

    def offer(self, state: Vector, residual: float, gained: bool) -> None:
        if residual < self.best_residual:
            self.best, self.best_residual, self.best_step = state, residual, self._map.step
        if gained:
            self.rollbacks_since_gain = 0

    def remember(self, stride: tuple[Vector, Vector] | None) -> None:
        self._stride, self._attempts = stride, 0

    def retreat(self, trouble: str, may_be_ours: bool) -> RunEnded | None:
        kernel, anchor = self._corrector.kernel, self._map.anchor
        if self._map.corrected and self._stride and anchor is not None:
            share = _DAMPING[self._attempts]
            self._note(f"a correction led to {trouble}: keeping {share:.0%} of it")
            self._attempts += 1
            self.dampings += 1
            kernel.forget(kernel.columns)
            damped = self._corrector.damp(*self._stride, anchor, share)
            self._map.retreat(damped, corrected=share > 0, afresh=False)
            return None
        self.remember(None)
        if not self._map.exact and self.best is not None:
            self._note(f"long steps led to {trouble}: going back to the case's own scheme")
        elif may_be_ours and self.best is not None and self.rollbacks_since_gain < _MOST_ROLLBACKS:
            self._note(
                f"the solver ran into {trouble}: going back to step {self.best_step}, "
                "with a new history"
            )
            self.rollbacks += 1
            self.rollbacks_since_gain += 1
        else:
            return RunEnded(
                Status.DIVERGED,
                f"the solver ran into {trouble} at step {self._map.step}, with no correction to "
                "blame. Check that it is stable on its own: lower its time step, refine the mesh "
                "or filter.",
            )
        kernel.reset()
        self._map.retreat(self.best, corrected=False, afresh=True)
        return None
