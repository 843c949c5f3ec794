"""Pseudo-transient continuation on a map that plain iteration would blow up.

With F the map's change, a cycle solves F(y) = (y - x)/σ from its base x by BoostConv: an implicit
step of length σ along x' = F(x). σ is such that the step moves the fields by a trusted share of
their size. Once they move little, σ is infinite, and one cycle can run to the end.
"""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.jobs.steady.corrector import Corrector
from nekboost.state import recycling
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales

#: Moves, as shares of the fields' size: the first trusted, and one that is nearly linear.
_FIRST_RADIUS, _SMALL_MOVE = 0.5, 0.25
#: An implicit step is solved when its own residual is this share of F.
_SOLVED = 0.3
#: A history is out of date when its promise stays this far below anything reached,
_BROKEN_PROMISE = 5
#: for this many steps. A trial without σ gets as many to show a tenfold gain far from its base.
_GRACE = 12
#: The share of F in each step is such that the map amplifies a step by at most this.
_AMPLIFICATION = 2.5
_PROBE_MOVE = 0.01
_EXPLODED = 1e4
_LEAST_ERROR_FACTOR = 0.1


class Continuation(Saved):
    """Asks for F at `point`, and is told it."""

    #: What `point` is: the "base" of a cycle, a "probe" beside it, or an "iterate".
    point_is: str = "base"
    radius: float = _FIRST_RADIUS
    uses_shift: bool = False
    #: 1/σ.
    shift: float = 0.0
    cycle_sizes: Sequence[float] = ()
    cycle_steps: int = 0
    #: Norms of the cycle's residual: at its base, at its lowest, and as last promised.
    base_norm: float = math.inf
    lowest_norm: float = math.inf
    promised_norm: float = math.inf
    broken_promises: int = 0
    recent_top: float = 0.0
    fruitless_cycles: int = 0
    #: A factor on the solver's errors, which are the first suspects when a cycle is lost.
    error_factor: float = 1.0
    #: The size of F where the last cycle ended.
    last_change: float = 0.0

    #: The arrays of its state.
    ARRAYS = ("point", "base", "base_change", "lowest", "lowest_change")

    def __init__(self, norms: Scales, corrector: Corrector) -> None:
        self._norms, self._corrector = norms, corrector
        self.point = self.base = self.base_change = self.lowest = self.lowest_change = np.empty(0)
        self._weights: Vector | None = None

    def restart(self, state: Vector) -> None:
        """A new cycle, in the sizes of this state."""
        sizes = self._norms.measure(state, None).sizes
        if self.cycle_sizes and not self._norms.is_scalar[0]:
            # A flow that comes to rest must not count for ever more.
            sizes[0] = max(sizes[0], self.cycle_sizes[0])
        self.cycle_sizes, self._weights = sizes.tolist(), None
        self.point = self.base = self.lowest = self.base_change = self.lowest_change = state
        self.point_is, self.cycle_steps, self.broken_promises = "base", 0, 0

    def norm(self, vector: Vector, origin: Vector | None = None) -> float:
        """In the units of the first field."""
        if self._weights is None:
            self._weights = self._norms.weights(self.cycle_sizes)
        return self._norms.norm(vector, self._weights, origin)

    @property
    def resolution(self) -> float:
        """The smallest change that the next result must show."""
        promised = max(self.promised_norm, self.lowest_norm / _BROKEN_PROMISE)
        return self.error_factor * min(self.lowest_norm, promised)

    @property
    def next_shift(self) -> float:
        """1/σ of the cycle that begins, if the map stays as it is."""
        return self.uses_shift * self.last_change / (self.radius * self._size)

    def expect(self, change: float) -> None:
        """The size of F at the base, roughly."""
        self.lowest_norm = self.promised_norm = change

    def tell(self, change: Vector | None) -> bool:
        """None is a blow-up. Returns whether this point is the cycle's best so far."""
        self.cycle_steps += 1
        if change is None:
            self._end_cycle(solved=False)
        elif self.point_is == "base":
            self._probe(change)
            return True
        elif self.point_is == "probe":
            self._begin_history(change)
        else:
            return self._iterate(change)
        return False

    @property
    def _size(self) -> float:
        return self.cycle_sizes[0] or 1.0

    def _probe(self, change: Vector) -> None:
        self.base_change = self.lowest_change = change
        self.base_norm = self.lowest_norm = self.promised_norm = norm = self.norm(change)
        self.last_change = self.recent_top = norm
        self.shift = self.next_shift
        share = min(1.0, _PROBE_MOVE * self._size / norm) if norm else 1.0
        self.point, self.point_is = self.base + share * change, "probe"

    def _begin_history(self, change: Vector) -> None:
        step = self.norm(self.point - self.base)
        gain = self.norm(change - self.base_change) / step if step else 1.0
        share = 1 / (max(1.0, gain / _AMPLIFICATION) + self.shift)
        self._corrector.start_stokes_history(self.cycle_sizes, share if share > 0 else 1.0)
        self.point, self.point_is = self.base, "iterate"
        self._step(self.base_change.copy(), self.base_norm)

    def _iterate(self, change: Vector) -> bool:
        residual, fields = recycling.empty(change.size), slice(self._corrector.measured)
        residual[:] = change
        if self.shift:
            residual[fields] -= self.shift * (self.point[fields] - self.base[fields])
        norm = self.norm(residual)
        if is_lowest := norm < self.lowest_norm:
            self.lowest, self.lowest_change, self.lowest_norm = self.point, change, norm
        broken = self.lowest_norm > _BROKEN_PROMISE * self.promised_norm
        # The norm does not see the pressure, and may first have to rise while that settles.
        if broken and norm > self.recent_top / _BROKEN_PROMISE:
            self.broken_promises, self.recent_top = (
                self.broken_promises + 1,
                max(self.recent_top, norm),
            )
        else:
            self.broken_promises, self.recent_top = 0, norm
        solved = bool(self.shift) and norm < _SOLVED * min(self.base_norm, self.norm(change))
        on_trial = not self.shift and self.cycle_steps > _GRACE
        too_far = on_trial and self.norm(self.point, self.base) > self._size / 2
        # A window that slid would forget what keeps the iteration from blowing up.
        full = self._corrector.kernel.columns >= self._corrector.stokes_window
        lost = self.broken_promises >= _GRACE or not norm < _EXPLODED * self.base_norm
        if lost:
            self.error_factor = max(self.error_factor / 3, _LEAST_ERROR_FACTOR)
        if solved or too_far or full or lost:
            self._end_cycle(solved)
        else:
            self._step(residual, norm)
        return is_lowest

    def _step(self, residual: Vector, norm: float) -> None:
        # The pressure only follows the fields: it has no σ, and takes its whole change.
        residual[self._corrector.measured :] /= self._corrector.stokes_share
        try:
            self.point = np.add(self._corrector.recombine(residual), self.point, out=residual)
            self.promised_norm = norm * self._corrector.kernel.predicted_reduction
        except NonFiniteResidual:
            self._end_cycle(solved=False)

    def _end_cycle(self, solved: bool) -> None:
        gain = self.lowest_norm / self.base_norm if self.base_norm else 1.0
        is_small = self.norm(self.lowest - self.base) < _SMALL_MOVE * self._size
        accepted = self.point_is == "iterate" and gain < (0.7 if self.shift or is_small else 0.1)
        self.fruitless_cycles = 0 if accepted else self.fruitless_cycles + 1
        if solved:
            self.radius *= 1.5
        elif self.shift and not gain < _SOLVED:
            self.radius /= 3
        if not accepted:
            self.uses_shift = True
        elif solved:
            # A move that the radius has cut short says nothing of how far there is to go.
            self.uses_shift = not (is_small and self.norm(self.lowest_change) < self.base_norm / 2)
        self.last_change = self.norm(self.lowest_change) if accepted else self.last_change
        self.restart(self.lowest if accepted else self.base)
