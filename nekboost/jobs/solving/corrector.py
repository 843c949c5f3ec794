"""Finds a zero of F by BoostConv, with pseudo-transient continuation from far away.

A cycle solves F(y) = (y - x)/σ from its base x: an implicit step of length σ along x' = F(x).
σ is such that the step stays within a trust radius. It is infinite at first, and again once the
fields move little, so that one cycle can run to the end.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.acceleration.preconditioner import Preconditioner
from nekboost.jobs.solving.history import History
from nekboost.state import recycling
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: A window that slid would forget what keeps the iteration from blowing up, so it is long.
WINDOW = 1000
#: A cycle ends when its residual stays this many times above its prediction, for so many steps;
#: at the solver's noise it would fill its window. A cycle without σ gets as many to go far.
_MISPREDICTION, _GRACE = 5, 12
#: Moves, as shares of the fields' size: the first trusted, and one that is nearly linear. Without
#: either limit, a start from far away ends at a minimum of the residual that is no zero.
_FIRST_RADIUS, _SMALL_MOVE = 0.5, 0.25
#: An implicit step is solved when its residual is this share of F; more would be wasted on it.
_SOLVED = 0.3
#: A probe of this relative size finds the relaxation at which F amplifies a step by at most this.
#: Without it, a fast flow takes a tenth more steps.
_PROBE_MOVE, _AMPLIFICATION = 0.01, 2.5


class Corrector(Saved):
    """Asks for F at `point`, and is told it. `Constraints` make room for extra unknowns."""

    #: What `point` is: the "base" of a cycle, a "probe" beside it, or an "iterate".
    point_is: str = "base"
    window: int = WINDOW
    radius: float = _FIRST_RADIUS
    #: F is nearly a Newton step, so it needs no relaxation, and any pseudo-time is the map's.
    is_newton: bool = False
    uses_shift: bool = False
    #: 1/σ.
    shift: float = 0.0
    #: The factor on the fields' part of each step.
    relaxation: float = 1.0
    cycle_steps: int = 0
    #: Norms of the cycle's residual: at its base, at its lowest, and as last predicted.
    base_norm: float = math.inf
    lowest_norm: float = math.inf
    predicted_norm: float = math.inf
    mispredictions: int = 0
    recent_top: float = 0.0
    #: Cycles in a row that were rejected.
    failures: int = 0
    #: The size of F where the last cycle ended.
    last_change: float = 0.0

    ARRAYS = ("point", "base", "base_change", "lowest", "lowest_change")

    def __init__(
        self,
        history: History,
        sizes_at: Callable[[Vector], Sequence[float]],
        preconditioner: Preconditioner | None = None,
    ) -> None:
        """A preconditioner learns from each cycle without σ, and speeds up the later ones."""
        self._history, self._sizes_at, self._preconditioner = history, sizes_at, preconditioner
        self._fields = slice(history.measured)
        self.release()

    def release(self) -> None:
        self.point = self.base = self.base_change = self.lowest = self.lowest_change = np.empty(0)

    def begin(self, state: Vector, window: int, is_newton: bool = False) -> None:
        """A new cycle."""
        self.window, self.is_newton = window, is_newton
        self.relaxation = 1.0 if is_newton else self.relaxation
        self._history.start(self._sizes_at(state), window, single_precision=True)
        self.point = self.base = self.lowest = self.base_change = self.lowest_change = state
        self.point_is, self.cycle_steps, self.mispredictions = "base", 0, 0

    def norm(self, vector: Vector, origin: Vector | None = None) -> float:
        """In the units of the first field."""
        return self._history.norms.norm(vector, self._history.weights, origin)

    @property
    def resolution(self) -> float:
        """The smallest change that the next value of F must show."""
        predicted = max(self.predicted_norm, self.lowest_norm / _MISPREDICTION)
        return min(self.lowest_norm, predicted)

    def expect(self, change: float) -> None:
        """The size of F at the base, roughly."""
        self.lowest_norm = self.predicted_norm = change

    def tell(self, change: Vector | None) -> bool:
        """None is a blow-up. Returns whether this point is the cycle's best so far."""
        self.cycle_steps += 1
        point_is = self.point_is
        if change is None:
            self._end_cycle(solved=False)
        elif point_is == "base":
            self._probe(change)
        elif point_is == "probe":
            step = self.norm(self.point, self.base)
            gain = self.norm(change, self.base_change) / step if step else 1.0
            self.relaxation = 1 / (max(1.0, gain / _AMPLIFICATION) + self.shift) or 1.0
            self._first_step()
        else:
            return self._iterate(change)
        return point_is == "base" and change is not None

    def learn_from(self, history: History) -> None:
        if self._preconditioner and not (self.shift or self.is_newton):
            self._preconditioner.learn(history.kernel, history.weights, self.relaxation)

    @property
    def _size(self) -> float:
        return self._history.sizes[0] or 1.0

    def _probe(self, change: Vector) -> None:
        self.base_change = self.lowest_change = change
        self.base_norm = self.lowest_norm = self.predicted_norm = norm = self.norm(change)
        self.last_change = self.recent_top = norm
        self.shift = (self.uses_shift and not self.is_newton) * norm / (self.radius * self._size)
        if self.is_newton or (self._preconditioner and self._preconditioner.rank):
            return self._first_step()
        share = min(1.0, _PROBE_MOVE * self._size / norm) if norm else 1.0
        self.point, self.point_is = self.base + share * change, "probe"

    def _first_step(self) -> None:
        self.point, self.point_is = self.base, "iterate"
        self._step(self.base_change.copy(), self.base_norm)

    def _iterate(self, change: Vector) -> bool:
        residual, fields = recycling.empty(change.size), self._fields
        residual[:] = change
        if self.shift:
            residual[fields] -= self.shift * (self.point[fields] - self.base[fields])
        norm = self.norm(residual)
        if is_lowest := norm < self.lowest_norm:
            self.lowest, self.lowest_change, self.lowest_norm = self.point, change, norm
        missed = self.lowest_norm > _MISPREDICTION * self.predicted_norm
        # The norm does not see the pressure, and may first have to rise while that settles.
        missed = missed and norm > self.recent_top / _MISPREDICTION
        self.mispredictions = self.mispredictions + 1 if missed else 0
        self.recent_top = max(self.recent_top * missed, norm)
        solved = bool(self.shift) and norm < _SOLVED * min(self.base_norm, self.norm(change))
        on_trial = not (self.shift or self.is_newton) and self.cycle_steps > _GRACE
        too_far = on_trial and self.norm(self.point, self.base) > _FIRST_RADIUS * self._size
        lost = self.mispredictions >= _GRACE
        if solved or too_far or lost or self._history.kernel.updates > self.window:
            self._end_cycle(solved)
        else:
            self._step(residual, norm)
        return is_lowest

    def _step(self, residual: Vector, norm: float) -> None:
        try:
            step = self._history.update(residual, out=residual)
        except NonFiniteResidual:
            return self._end_cycle(solved=False)
        # The pressure only follows the fields: it has no σ, and takes its whole change.
        if self._preconditioner:
            step = self._preconditioner.apply(step, self.relaxation)
        else:
            step[self._fields] *= self.relaxation
        self.point = np.add(step, self.point, out=step)
        self.predicted_norm = norm * self._history.kernel.predicted_reduction

    def _end_cycle(self, solved: bool) -> None:
        gain = self.lowest_norm / self.base_norm if self.base_norm else 1.0
        is_small = self.norm(self.lowest, self.base) < _SMALL_MOVE * self._size
        accepted = self.point_is == "iterate" and gain < (0.7 if self.shift or is_small else 0.1)
        self.failures = 0 if accepted else self.failures + 1
        if solved:
            self.radius *= 1.5
        elif self.shift and not gain < _SOLVED:
            self.radius /= 3
        if accepted:
            self.learn_from(self._history)
            self.last_change = self.norm(self.lowest_change)
        elif self._preconditioner:
            self._preconditioner.forget()
        if solved or not accepted:
            # A move that the radius has cut short says nothing of how far there is to go.
            self.uses_shift = not (accepted and is_small and self.last_change < self.base_norm / 2)
        self.begin(self.lowest if accepted else self.base, self.window, self.is_newton)


class Calibration(Saved):
    """Estimates the residual of the case's own scheme from that of a cheaper map."""

    #: The one over the other at the last check, and the cheaper one then; 0 before a check.
    ratio: float = 0.0
    checked: float = math.inf

    def record(self, cheap: float, own: float) -> None:
        self.checked = cheap
        self.ratio = own / cheap if cheap and 0 < own < math.inf else self.ratio or 1.0

    def meets(self, cheap: float, tol: float) -> bool:
        """With a margin, and after a gain, so that one failed check does not lead to many."""
        return 2 * self.ratio * cheap <= tol and 2 * cheap <= self.checked
