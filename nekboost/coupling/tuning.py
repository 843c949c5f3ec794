"""The settings that choose themselves: window, stride and the solver's inner tolerances."""

import os

from nekboost.coupling.corrector import LONG_STRIDE
from nekboost.coupling.messages import Vector
from nekboost.coupling.progress import Progress

LONG_WINDOW = 100
SHORT_WINDOW = 15
FIRST_STRIDE = LONG_STRIDE

_LONGEST_STRIDE = 2000
_STRAIGHTNESS = float(os.environ.get("X_STRAIGHT", 0.8))
_FIELD_SHARE = float(os.environ.get("X_FIELD", 1e-2))
_DIVERGENCE_SHARE = float(os.environ.get("X_DIV", 1e-2))


def next_stride(progress: Progress, straightness: float, decay: float) -> int:
    if progress.stride_chosen:
        return progress.stride
    if straightness > _STRAIGHTNESS and progress.stride < 130:
        return round(1.6 * progress.stride)
    progress.stride_chosen = True
    return progress.stride


def inner_tolerances(
    residual: float, stride: int, factors: Vector, cell: float
) -> tuple[float, ...]:
    """Errors that the solver may make in the rate of the divergence and of each field."""
    allowed = residual * min(1.0, stride / LONG_STRIDE)
    return (_DIVERGENCE_SHARE * allowed / cell, *(_FIELD_SHARE * allowed / factors).tolist())
