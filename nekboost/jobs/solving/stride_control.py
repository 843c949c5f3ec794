"""Chooses the length of a stride, and how much of the history still holds."""

import math

from nekboost.jobs.solving.corrector import MISPREDICTION
from nekboost.jobs.solving.method import Context
from nekboost.maps.strides import LONG_STRIDE, LONGEST_STRIDE, POINTS_PASSED, SHARE_OF_CROSSING
from nekboost.state.saved import Saved

#: Chord over path of a stride. A quarter of an oscillation has 0.9, and half of one 0.64.
_STRAIGHT, _CURLED = 0.88, 0.45
_STRIDES_BEFORE_SHORTENING = 3
#: While a stride changes the fields by more than this share, only the last few say anything true.
_NONLINEAR_CHANGE, _NONLINEAR_WINDOW = 0.05, 8


class StrideControl(Saved):
    chosen: bool = False
    too_long: int = 0
    #: The last stride's relative change of state.
    change: float = 0.0
    #: Recent strides that ended far from what the history predicted.
    mispredictions: float = 0.0

    def __init__(self, context: Context) -> None:
        self._context, self._scheme = context, context.scheme

    def review(self, is_short: bool) -> bool:
        """After a stride. Returns whether the next has another length."""
        context, scheme, (chord, path) = self._context, self._scheme, self._context.monitor.shape
        if not is_short:
            self._prune_history(chord)
        if context.settings.stride is not None:
            return False
        before, was_chosen = scheme.stride, self.chosen
        scheme.stride = self._next_stride(chord / path if path else 1.0)
        if changed := scheme.stride != before:
            context.history.kernel.reset()
        if self.chosen and (changed or not was_chosen):
            span = scheme.stride * scheme.dt
            context.journal.note(f"stride {scheme.stride} steps ({span:.3g} time units)")
        return changed

    def _prune_history(self, change: float) -> None:
        kernel = self._context.history.kernel
        expected = self.change * max(1.0, MISPREDICTION * kernel.predicted_reduction)
        missed = self._scheme.corrected and change > expected
        self.mispredictions = (
            self.mispredictions + 1 if missed else max(0.0, self.mispredictions - 0.1)
        )
        self.change = change
        kept = kernel.columns - kernel.columns // 2 if missed else kernel.columns
        kept = min(kept, _NONLINEAR_WINDOW) if change > _NONLINEAR_CHANGE else kept
        kernel.forget(kernel.columns - kept)

    def _next_stride(self, straightness: float) -> int:
        """Doubles until it spans the flow's time scale; shortens if that scale falls."""
        stride, cfl = self._scheme.stride, self._scheme.cfl
        passing = POINTS_PASSED / cfl if cfl > 0 else math.inf
        crossing = SHARE_OF_CROSSING * self._context.monitor.crossing_steps
        wanted = min(max(passing, crossing), LONGEST_STRIDE)
        if not self.chosen:
            self.chosen = not (straightness > _STRAIGHT and wanted > 1.25 * stride)
            return stride if self.chosen else _rounded(min(2 * stride, wanted))
        too_long = straightness < _CURLED or stride > 3 * wanted
        self.too_long = self.too_long + 1 if too_long else 0
        # Over a shorter stride, the solver's map is closer to linear.
        if self.too_long >= _STRIDES_BEFORE_SHORTENING or self.mispredictions > 2:
            self.too_long, self.mispredictions = 0, 0.0
            return _rounded(min(stride / 2, wanted))
        return stride


def _rounded(steps: float) -> int:
    return max(LONG_STRIDE, 4 * round(steps / 4))
