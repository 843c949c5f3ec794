"""The settings that choose themselves: window, stride and the solver's inner tolerances."""

import math

from nekboost.coupling import leap
from nekboost.coupling.corrector import LONG_STRIDE
from nekboost.coupling.messages import Vector
from nekboost.coupling.progress import Progress

LONG_WINDOW = 100
SHORT_WINDOW = 15
FIRST_STRIDE = LONG_STRIDE

_LONGEST_STRIDE = 2000
#: A stride lets the fastest fluid pass this many grid points, or is this share of the time that
#: the flow needs to cross the domain, so that the window spans the plateau.
_POINTS_PASSED = 90
_SHARE_OF_CROSSING = 1 / 40
#: Chord over path of a stride. A quarter of an oscillation has 0.9, and half of one 0.64.
_STRAIGHT, _CURLED = 0.88, 0.45
_STRIDES_BEFORE_SHORTENING = 3
#: A history whose promise is missed by this factor, with no gain at all, is out of date.
_BROKEN_PROMISE = 5
#: While a stride changes the fields by more than this share, only the last few say anything true.
_NONLINEAR_CHANGE, _NONLINEAR_WINDOW = 0.05, 8
_FIELD_SHARE = 0.03
_DIVERGENCE_SHARE = 0.3


def retune_stride(progress: Progress, straightness: float, crossing_steps: float) -> None:
    """Doubles the stride until it spans the flow's time scale; shortens it if that scale falls."""
    stride = progress.stride
    passing = _POINTS_PASSED / progress.cfl if progress.cfl > 0 else math.inf
    wanted = min(max(passing, _SHARE_OF_CROSSING * crossing_steps), _LONGEST_STRIDE)
    if not progress.stride_chosen:
        grows = straightness > _STRAIGHT and wanted > 1.25 * stride
        progress.stride = _rounded(min(2 * stride, wanted)) if grows else stride
        progress.stride_chosen = not grows
        return
    too_long = straightness < _CURLED or stride > 3 * wanted
    progress.strides_out_of_tune = progress.strides_out_of_tune + 1 if too_long else 0
    # Over a shorter stride, the solver's map is closer to linear.
    if progress.strides_out_of_tune >= _STRIDES_BEFORE_SHORTENING or progress.surprises > 2:
        progress.stride = _rounded(min(stride / 2, wanted))
        progress.strides_out_of_tune, progress.surprises = 0, 0.0


def stale_columns(progress: Progress, change: float, columns: int) -> int:
    """How many of the oldest columns to forget after a stride with this relative change."""
    expected = max(progress.change, _BROKEN_PROMISE * progress.promised_change)
    surprised = progress.corrected and change > expected
    progress.surprises = progress.surprises + 1 if surprised else max(0.0, progress.surprises - 0.1)
    progress.change = change
    kept = columns - columns // 2 if surprised else columns
    return columns - (min(kept, _NONLINEAR_WINDOW) if change > _NONLINEAR_CHANGE else kept)


def _rounded(steps: float) -> int:
    return max(LONG_STRIDE, leap.FACTOR * round(steps / leap.FACTOR))


def inner_tolerances(
    residual: float, stride: int, factors: Vector, cell: float
) -> tuple[float, ...]:
    """Errors that the solver may make in the rate of the divergence and of each field."""
    allowed = residual * min(1.0, stride / LONG_STRIDE)
    return (_DIVERGENCE_SHARE * allowed / cell, *(_FIELD_SHARE * allowed / factors).tolist())
