"""Keeps the best state, and goes back to it after trouble. We suspect ourselves first."""

import math
from collections.abc import Sequence

from nekboost.jobs.monitor import Monitor
from nekboost.jobs.solving.method import Context
from nekboost.jobs.steady.tolerances import InnerTolerances
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: One for each remedy. Without a limit, a case that must blow up never ends.
_MOST_ROLLBACKS = 3
#: A residual this many times the best is no passing rise: the run would wander until it stalls.
_ASTRAY = 300
#: A scalar that explodes while the flow converges would be called a stall, with the wrong remedy.
_EXPLODED = 1e5


class Best(Saved):
    residual: float = math.inf
    step: int = 0
    sizes: Sequence[float] = ()

    def __init__(self) -> None:
        self.state: Vector | None = None

    def offer(self, state: Vector, monitor: Monitor, step: int) -> None:
        # The first release judged scalars against their largest size ever, which flatters them.
        unsure = not self.sizes and monitor.norms.is_scalar.any()
        if unsure or (monitor.residual < self.residual and not monitor.exploding(self.sizes, 10)):
            self.state, self.residual = state, monitor.residual
            self.step, self.sizes = step, monitor.sizes


class Recovery(Saved):
    """In turn: tighter tolerances, the case on its own, a new history."""

    dampings: int = 0
    rollbacks: int = 0
    rollbacks_since_gain: int = 0
    #: Up to this step the case marches on its own, as it would without us.
    plain_until: int = 0
    #: The residual that it reached on its own, which is therefore no sign of going astray.
    plain_residual: float = 0.0

    def __init__(self, context: Context, best: Best, tolerances: InnerTolerances) -> None:
        self._context, self._scheme, self._monitor = context, context.scheme, context.monitor
        self._best, self._tolerances = best, tolerances

    def note_gain(self) -> None:
        self.rollbacks_since_gain, self.plain_residual = 0, 0.0

    def straying(self) -> str:
        """Judged by the best state's sizes, since an exploding field is small beside itself."""
        best, monitor, context = self._best, self._monitor, self._context
        residual = monitor.residual_under(best.sizes or monitor.sizes)
        if name := monitor.exploding(best.sizes, _EXPLODED):
            return f"an explosion of the {name}"
        if self.plain_until:
            self.plain_residual = max(self.plain_residual, residual)
            self.plain_until *= self._scheme.step < self.plain_until
            return ""
        usual = max(best.residual, self.plain_residual, monitor.tol)
        is_ours = context.history.corrections and self.rollbacks_since_gain < _MOST_ROLLBACKS
        if not is_ours or best.state is None or residual <= _ASTRAY * usual:
            return ""
        return f"a residual {residual / usual:.0g} times its best"

    def roll_back(self, trouble: str) -> RunEnded | None:
        """Even a run that ends is left at its best state, if it has one."""
        best, scheme, was_plain = self._best, self._scheme, self.plain_until > 0
        self.plain_until = 0
        self._monitor.return_to(best.residual, best.sizes)
        self._tolerances.level = min(self._tolerances.level, best.residual)
        if best.state is not None:
            scheme.retreat(best.state, corrected=False, afresh=True)
        cause = f"the solver ran into {trouble} at step {scheme.step}"
        if best.state is None or was_plain or self.rollbacks_since_gain >= _MOST_ROLLBACKS:
            self.rollbacks_since_gain = 0
            return RunEnded(Status.DIVERGED, cause + self._blame(was_plain))
        self.rollbacks += 1
        self.rollbacks_since_gain += 1
        remedy, is_last = "a new history", self.rollbacks_since_gain == _MOST_ROLLBACKS
        if self._tolerances.tighten():
            remedy = "tighter inner tolerances and a new history"
        elif scheme.check_steps and not (is_last or self.plain_residual):
            span = 2 * (scheme.step - best.step) + scheme.stride
            self.plain_until, remedy = scheme.step + span, f"{span} steps of the case on its own"
        self._context.journal.note(f"{cause}: going back to step {best.step}, with {remedy}")
        return None

    def _blame(self, was_plain: bool) -> str:
        if not self._scheme.check_steps:
            return ". Start nearer to the solution, or try a longer --window or a shorter step."
        if was_plain or not self._context.history.corrections:
            return (
                ", on its own scheme and tolerances and with no correction. "
                "Lower its time step, refine the mesh or filter."
            )
        return (
            f", after {_MOST_ROLLBACKS} returns to its best state. The corrections are the likely "
            "cause: resume with a shorter --stride or --window, or from a nearer start."
        )
