"""Keeps the best state, and goes back to it after trouble. We suspect ourselves first."""

import math
from collections.abc import Callable, Sequence

from nekboost.jobs.steady.accuracy import Accuracy
from nekboost.jobs.steady.corrector import Corrector
from nekboost.jobs.steady.gauge import Gauge
from nekboost.maps.map import Map
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: The shares of a correction to try in turn.
_DAMPING = (0.25, 0.0)
_MOST_ROLLBACKS = 3
#: A residual this many times the best is no passing rise.
_ASTRAY = 300
_EXPLODED = 1e5
_LEAST_PLAIN_STRIDES = 10


class Best(Saved):
    best_residual: float = math.inf
    best_step: int = 0
    best_scales: Sequence[float] = ()

    def __init__(self) -> None:
        self.state: Vector | None = None

    def offer(self, state: Vector, gauge: Gauge, step: int) -> None:
        # The first release judged scalars against their largest size ever, which flatters them.
        unsure = not self.best_scales and gauge.norms.is_scalar.any()
        if unsure or (
            gauge.residual < self.best_residual and not gauge.exploding(self.best_scales, 10)
        ):
            self.state, self.best_residual = state, gauge.residual
            self.best_step, self.best_scales = step, gauge.scales

    def forget(self) -> None:
        self.state, self.best_residual = None, math.inf


class Recovery(Saved):
    """In turn: less of the correction, tighter tolerances, the case on its own, a new history."""

    dampings: int = 0
    rollbacks: int = 0
    rollbacks_since_gain: int = 0
    #: Up to this step the case marches on its own, as it would without us.
    plain_until: int = 0
    #: The residual that it reached on its own, which is therefore no sign of going astray.
    own_residual: float = 0.0

    def __init__(
        self,
        of: Map,
        best: Best,
        corrector: Corrector,
        accuracy: Accuracy,
        note: Callable[[str], None],
    ) -> None:
        self._map, self._best, self._corrector = of, best, corrector
        self._accuracy, self._note = accuracy, note
        #: The first and last state of the stride that led to the last correction.
        self._stride: tuple[Vector, Vector] | None = None
        self._attempts = 0

    def remember(self, stride: tuple[Vector, Vector] | None) -> None:
        self._stride, self._attempts = stride, 0

    def note_gain(self) -> None:
        self.rollbacks_since_gain, self.own_residual = 0, 0.0

    def straying(self, gauge: Gauge, tol: float) -> str:
        """Judged by the best state's sizes, since an exploding field is small beside itself."""
        best, residual = self._best, gauge.residual_under(self._best.best_scales or gauge.scales)
        if name := gauge.exploding(best.best_scales, _EXPLODED):
            return f"an explosion of the {name}"
        if self.plain_until:
            self.own_residual = max(self.own_residual, residual)
            self.plain_until *= self._map.step < self.plain_until
            return ""
        usual = max(best.best_residual, self.own_residual, tol)
        is_ours = self._corrector.corrections and self.rollbacks_since_gain < _MOST_ROLLBACKS
        if not is_ours or best.state is None or residual <= _ASTRAY * usual:
            return ""
        return f"a residual {residual / usual:.0g} times its best"

    def damp(self, trouble: str) -> bool:
        """Whether there was a correction to take back."""
        anchor, kernel = self._map.anchor, self._corrector.kernel
        if not (self._map.corrected and self._stride) or anchor is None:
            return False
        share = _DAMPING[self._attempts]
        self._note(f"a correction led to {trouble}: keeping {share:.0%} of it")
        self._attempts += 1
        self.dampings += 1
        kernel.forget(kernel.columns)
        damped = self._corrector.damp(*self._stride, anchor, share)
        self._map.retreat(damped, corrected=share > 0, afresh=False)
        return True

    def roll_back(self, trouble: str) -> RunEnded | None:
        """Even a run that ends is left at its best state, if it has one."""
        best, step, was_plain = self._best, self._map.step, self.plain_until > 0
        self.remember(None)
        self._corrector.kernel.reset()
        self.plain_until = 0
        if best.state is not None:
            self._map.retreat(best.state, corrected=False, afresh=True)
        cause = f"the solver ran into {trouble} at step {step}"
        if best.state is None or was_plain or self.rollbacks_since_gain >= _MOST_ROLLBACKS:
            self.rollbacks_since_gain = 0
            return RunEnded(Status.DIVERGED, cause + self._blame(was_plain))
        self.rollbacks += 1
        self.rollbacks_since_gain += 1
        remedy = "a new history"
        if self._accuracy.tighten():
            remedy = "tighter inner tolerances and a new history"
        elif (
            self._map.check_steps
            and self.rollbacks_since_gain < _MOST_ROLLBACKS
            and not self.own_residual
        ):
            span = max(2 * (step - best.best_step), _LEAST_PLAIN_STRIDES * self._map.stride)
            self.plain_until, remedy = step + span, f"{span} steps of the case on its own"
        self._note(f"{cause}: going back to step {best.best_step}, with {remedy}")
        return None

    def _blame(self, was_plain: bool) -> str:
        if not self._map.check_steps:
            return ". Start nearer to the solution, or try a longer --window or a shorter step."
        if was_plain or not self._corrector.corrections:
            return (
                ", on its own scheme and tolerances and with no correction. "
                "Lower its time step, refine the mesh or filter."
            )
        return (
            f", after {_MOST_ROLLBACKS} returns to its best state. The corrections are the likely "
            "cause: resume with a shorter --stride or --window, or from a nearer start."
        )
