"""The corrector on the factors of the solver's own Jacobian: when to renew them, and their shift.

Newton's method is tried outright from nearby. From far away, each cycle solves one implicit Euler
step, and the steps grow as they prove easy. Where the case's own scheme then disagrees, the factors
precondition its steps instead.
"""

import math

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.jobs.monitor import SAME_PROBLEM
from nekboost.jobs.solving.method import STATE_COPIES, Context, Method
from nekboost.maps.family import Family
from nekboost.maps.newton import NEWTON_WINDOW, is_converged, is_slow
from nekboost.maps.steps import Steps
from nekboost.state.description import REBUILD
from nekboost.state.messages import FIRST_RESIDUAL, Order, Vector
from nekboost.state.scales import or_one

#: An implicit step is solved at this share of its first residual.
_SOLVED = 0.1
#: The next is longer by the first after a single iteration, and by the second after a failure
#: before it. One that fails is tried again, shorter by the third.
_MOST_GROWTH, _LEAST_GROWTH, RETREAT = 30, 1.5, 3
#: Changes of the fields, as shares of their size: one that is nearly linear, one within which the
#: schemes differ, and one that rounding errors can make along a neutral mode.
_SMALL_MOVE, _NEAR, _ROUNDING = 0.1, 1e-4, 1e-7
#: So many cycles without gaining a decade take as long as the next method would.
MOST_CYCLES = 60
#: A first Newton step of this share is not taken: it could pass the steady state that is nearest.
_FAR = 0.5
#: Blocks that miss the Jacobian by this share, as for a RANS model, lead nowhere from far away.
_ROUGH = 1e-3
_OBSTACLES = {
    "cyclic": "the case has cyclic faces",
    "skew": "the case has skew-symmetric advection",
    "order": "lx1 is below 4",
}


class NewtonMethod(Method):
    KEY, NAME = "newton", "Newton steps"

    #: The inverse of the implicit step; and of the last one, while Newton's method is tried.
    shift: float = 0.0
    last_shift: float = 0.0
    #: The most that the next step may grow. After a failure it would fail again at once.
    growth: float = _MOST_GROWTH
    #: The residual at the cycle's base and at its best point.
    at_base: float = math.inf
    lowest: float = math.inf
    #: The residual at which the last decade was gained, and the cycles since.
    decade: float = math.inf
    cycles: int = 0
    #: The steady residual has given all that it can, and the case's own steps are the map.
    on_scheme: bool = False

    def __init__(self, context: Context) -> None:
        super().__init__(context, NEWTON_WINDOW)
        assert context.newton
        self._map, self._corrector = context.newton, context.corrector
        self._size, self._monitor = context.layout.size_of(self.blocks), context.monitor
        #: The norms of this cycle, and whether its factors were made at its base.
        self._norms: list[float] = []
        self._is_fresh = False
        #: Its start and the residual there, for a next method that would be better off with it.
        self._start: tuple[Vector, float] | None = None

    @classmethod
    def applies(cls, context: Context, notes: list[str]) -> bool:
        description = context.layout.description
        could = description.kind == "nek5000" and context.settings.leaves_stepping_open
        if could and not description.offers_jacobian:
            obstacle = description.jacobian_obstacle.replace("3d", "")
            why = _OBSTACLES.get(obstacle, obstacle) or f"it is faster, but works only {REBUILD}"
            notes.append(f"going without the Jacobian: {why}")
        return bool(context.newton and not context.newton.jacobian.is_large)

    def bytes_needed(self, window: int) -> int:
        context, size = self.context, self._size
        states = STATE_COPIES * context.layout.size + 2 * len(self._corrector.ARRAYS) * size
        history = BoostConv.bytes_needed(size, window, size, single_precision=True)
        return 8 * states + history + self._map.jacobian.bytes_needed()

    def release(self) -> None:
        self._map.release()
        self._corrector.reset()
        self._start = None

    def begin(self, state: Vector) -> None:
        self.reset()
        self.lowest = self._monitor.residual
        self._start = state[: self._size], self.lowest
        # Nearer to the scheme's steady state than to ours, a start would only be led away.
        if not self._map.jacobian.is_exact:
            self.on_scheme = self._steady_residual(state) > SAME_PROBLEM * self.lowest
        self._begin_cycle(state[: self._size], renew=False)
        if self.on_scheme:
            self.hand_over()

    def advance(self) -> Steps:
        corrector = self._corrector
        if not self._norms and corrector.point_is != "base":
            # A checkpoint holds no factors, and its history is void without them.
            self._begin_cycle(corrector.lowest, renew=True)
        base, point = corrector.base, corrector.point
        steps, change = self._map.apply(point, base, self.shift)
        factors = self._monitor.norms.residual_factors(self.context.history.sizes)
        residuals = np.nan_to_num(steps.records[:, FIRST_RESIDUAL:] * factors, nan=math.inf).max(1)
        self.context.journal.add_steps(steps, residuals)
        residual, before = float(residuals[0]), self.lowest
        self.at_base = self.at_base if self._norms else residual
        if self._tell(change):
            self.lowest = residual
        if change is not None and self._is_done(residual, before):
            self.on_scheme, self.lowest = True, residual
            self._begin_cycle(point + change, renew=False)
        elif change is None or self._is_far or corrector.point_is == "base" or self._is_slow:
            self._end_cycle(base, solved=False)
        elif self.shift and self._norms[-1] <= _SOLVED * self._norms[0]:
            self._end_cycle(base, solved=True)
        return steps

    def is_ready(self) -> bool:
        return self.on_scheme

    def hand_over(self) -> None:
        corrector = self._corrector
        state = corrector.point if self.on_scheme else corrector.lowest
        if self.failure() and self._start and not self.lowest < self._start[1]:
            state = self._start[0]
        self.context.scheme.adopt(self.context.layout.whole(state))

    def review(self, state: Vector) -> None:
        corrector, scheme = self._corrector, self.context.scheme
        if not self._norms:
            self._begin_on_scheme(corrector.point)
        self.lowest = self._monitor.residual
        self._tell(self._map.precondition(corrector.point, state, scheme.check_steps * scheme.dt))
        if corrector.point_is == "base" or is_slow(self._norms, patient=True):
            self.cycles = MOST_CYCLES
        self.hand_over()

    def residual(self) -> float:
        return self.lowest

    def failure(self) -> str:
        return "they gain nothing more" * (self.cycles >= MOST_CYCLES)

    def mismatch(self) -> str:
        state, limit = self._corrector.lowest, max(self.lowest, self._monitor.tol)
        now = self._steady_residual(state)
        if now <= SAME_PROBLEM * limit:
            return ""
        # Terms from userchk are those of the state that it saw last, which no checkpoint holds.
        self.context.scheme.adopt(self.context.layout.whole(state * (1 + _NEAR)))
        self.context.scheme.driver.execute(Order(steps=1))
        self.hand_over()
        is_sure = self._steady_residual(state) == now
        return "the first residual after resuming is several times the one saved" * is_sure

    def pass_on(self, family: Family) -> bool:
        family.factors = "residual" if self._map.jacobian.is_exact else "scheme"
        return False

    def _begin_on_scheme(self, state: Vector) -> None:
        expected = max(self.lowest, self._monitor.tol)
        if self._map.jacobian.is_exact and self._monitor.residual > SAME_PROBLEM * expected:
            self.context.journal.note(
                "the case's own steps have terms that its steady residual lacks, as from userchk: "
                "finishing on those steps"
            )
        self._begin_cycle(state, renew=False)
        # An iteration now costs several steps, so old factors are not worth keeping.
        if old := self._map.linearisation:
            move = self._corrector.norm(state, old.residual.state) / self._field_size
            self._begin_cycle(state, renew=move > _SMALL_MOVE / 10)

    def _steady_residual(self, state: Vector) -> float:
        sizes = self.context.history.sizes if self.at_base < math.inf else self._monitor.sizes
        rates = self._map.jacobian.residual(state).rates
        return float(np.max(self._monitor.norms.residual_factors(sizes) * rates))

    def _tell(self, change: Vector | None) -> bool:
        self._norms.append(math.inf if change is None else self._corrector.norm(change))
        return self._corrector.tell(change)

    def _is_done(self, residual: float, before: float) -> bool:
        tol, is_exact = self._monitor.tol, self._map.jacobian.is_exact
        if not (is_exact or self.shift) and self._norms[-1] < _NEAR * self._field_size:
            return True
        return len(self._norms) > 1 and is_converged(residual, before, tol, self._monitor.rounding)

    @property
    def _is_hopeless(self) -> bool:
        """After a failure on fresh factors.

        With the longest step solved, a field drifts for ever, until its rate would pass for small.
        """
        linear = self._map.linearisation
        is_rough = linear is not None and linear.mismatch > _ROUGH
        return is_rough or 0 < self.last_shift < self._map.least_shift

    @property
    def _is_slow(self) -> bool:
        return is_slow(self._norms, patient=self._map.jacobian.is_large)

    @property
    def _is_far(self) -> bool:
        return not (self.shift or self.last_shift) and self._norms[0] > _FAR * self._field_size

    @property
    def _field_size(self) -> float:
        return float(or_one(self.context.history.sizes)[0])

    def _begin_cycle(self, state: Vector, renew: bool) -> None:
        if renew:
            self._map.release()
        self._is_fresh, self._norms = self._map.linearisation is None, []
        self._corrector.begin(state, self.window, is_newton=True)

    def _end_cycle(self, base: Vector, solved: bool) -> None:
        corrector, norms, was_fresh = self._corrector, self._norms, self._is_fresh
        best = corrector.lowest if 2 * min(norms) < norms[0] else base
        move, self.cycles = corrector.norm(best, base) / self._field_size, self.cycles + 1
        self.lowest = self.at_base if best is base else self.lowest
        if 10 * self.lowest < self.decade:
            self.decade, self.cycles = self.lowest, 0
        is_noise = not self.shift and was_fresh and min(norms) < _ROUNDING * self._field_size
        self.on_scheme = is_noise or 2 * self.lowest <= self._monitor.tol or self._monitor.has_faded
        renew = not self.on_scheme and self._plan_cycle(base, move * (best is not base), solved)
        self._begin_cycle(best, renew)
        self._is_fresh = renew or (best is base and was_fresh and not self.on_scheme)

    def _plan_cycle(self, base: Vector, move: float, solved: bool) -> bool:
        """Chooses the next shift, and returns whether the Jacobian is to be renewed."""
        norms = self._norms
        if solved:
            growth = min(self.growth, _MOST_GROWTH / (len(norms) - 1) ** 1.5)
            self.last_shift, self.growth = self.shift / growth, _LEAST_GROWTH * self.growth
            is_near = move < _SMALL_MOVE and 2 * self.lowest < self.at_base
            self.shift = (
                0.0 if is_near or self.last_shift < self._map.least_shift else self.last_shift
            )
            return not norms[1] < _SOLVED**3 * norms[0]
        if move or not self._is_fresh:
            return True
        if self._is_hopeless:
            self.cycles = MOST_CYCLES
        else:
            # A first step moves the fields by about their size.
            first = self.last_shift or self._relative_rate(base)
            self.growth = _LEAST_GROWTH if self.shift else self.growth
            self.shift = RETREAT * self.shift or first
        return False

    def _relative_rate(self, state: Vector) -> float:
        rates = self._map.jacobian.residual(state).rates / or_one(self.context.history.sizes)
        return min(float(np.max(rates)), 1 / self.context.scheme.dt)
