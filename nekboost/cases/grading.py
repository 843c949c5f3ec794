"""Grid lines whose spacing grows away from where the flow needs them."""

import math

import numpy as np
from numpy.typing import NDArray


def graded_lines(
    start: float, stop: float, first: float, growth: float, largest: float = math.inf
) -> NDArray[np.float64]:
    """Lines from `start` to `stop`, which may descend.

    The spacing begins near `first` and grows by the factor `growth` up to `largest`. All
    spacings are then scaled alike to end on `stop`.
    """
    length = abs(stop - start)
    spacings = [min(first, largest)]
    while sum(spacings) + 0.5 * (following := min(spacings[-1] * growth, largest)) < length:
        spacings.append(following)
    lines = start + (stop - start) * np.cumsum([0.0, *spacings]) / sum(spacings)
    lines[-1] = stop
    return lines
