"""Chooses the length of a stride, and drops what the history no longer predicts."""

import math

from nekboost.jobs.solving.method import Context
from nekboost.maps.strides import LONG_STRIDE, LONGEST_STRIDE, POINTS_PASSED, SHARE_OF_CROSSING
from nekboost.state.saved import Saved

#: Chord over path of a stride, 0.9 for a quarter of an oscillation: it grows while above the one,
#: and halves after so many below the other. A stride that spans an oscillation triples the steps.
_STRAIGHT, _CURLED, _STRIDES_BEFORE_SHORTENING = 0.88, 0.45, 3
#: A stride that changes the state by this many times the prediction, and by more than the last,
#: drops the older half of the history. Without that, half of all oscillating models stall.
_MISPREDICTION = 5
#: While a stride changes the fields by this share, so few columns stay, or a fast cavity stalls.
_NONLINEAR_CHANGE, _NONLINEAR_WINDOW = 0.05, 8


class StrideControl(Saved):
    chosen: bool = False
    too_long: int = 0
    #: The last stride's relative change of state.
    change: float = 0.0

    def __init__(self, context: Context) -> None:
        self._context, self._scheme = context, context.scheme

    def review(self, is_short: bool) -> bool:
        """After a stride. Returns whether the next has another length."""
        context, scheme, (chord, path) = self._context, self._scheme, self._context.monitor.shape
        kernel = context.history.kernel
        expected = self.change * max(1, _MISPREDICTION * kernel.predicted_reduction)
        if scheme.corrected and chord > expected and not is_short:
            kernel.forget(kernel.columns // 2)
        if chord > _NONLINEAR_CHANGE and not is_short:
            kernel.forget(max(kernel.columns - _NONLINEAR_WINDOW, 0))
        self.change = chord
        if context.settings.stride is not None:
            return False
        before, was_chosen = scheme.stride, self.chosen
        scheme.stride = self._next_stride(chord / path if path else 1.0)
        if changed := scheme.stride != before:
            kernel.reset()
        if self.chosen and (changed or not was_chosen):
            span = scheme.stride * scheme.dt
            context.journal.note(f"stride {scheme.stride} steps ({span:.3g} time units)")
        return changed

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
        if self.too_long >= _STRIDES_BEFORE_SHORTENING:
            self.too_long = 0
            return _rounded(min(stride / 2, wanted))
        return stride


def _rounded(steps: float) -> int:
    return max(LONG_STRIDE, 4 * round(steps / 4))
