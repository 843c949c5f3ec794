"""Ranges and colours, chosen from the values that a figure shows."""

from typing import Literal, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LinearSegmentedColormap, Normalize


class Scale(NamedTuple):
    norm: Normalize
    colours: LinearSegmentedColormap
    clipped: Literal["neither", "min", "max", "both"]


def bulk_range(values: np.ndarray, tail: float = 1) -> tuple[float, float]:
    """From the least value to the greatest, without a spike such as a singular corner's.

    A spike holds less than `tail` percent of the values, and stands far out from the rest.
    """
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 0.0
    least, low, high, greatest = map(float, np.percentile(finite, [0, tail, 100 - tail, 100]))
    spike = 2 * (high - low) or np.inf
    return low if low - least > spike else least, high if greatest - high > spike else greatest


def natural_scale(values: np.ndarray) -> Scale:
    """Blue below zero, red above it."""
    low, high = bulk_range(values)
    if low == high:
        low, high = low - 1, high + 1
    if low > 0.05 * high or high < 0.05 * low:  # zero is far off the scale
        return _scale(values, low, high, colormaps["RdYlBu_r"](np.linspace(0.05, 0.95, 256)))
    # Weak reversed flow still gets a clear blue, but round-off does not.
    levels = np.linspace(low, high, 256)
    reach = np.where(levels < 0, max(-low, 0.3 * high), max(high, -0.3 * low))
    return _scale(values, low, high, colormaps["RdBu_r"](0.5 + 0.36 * levels / reach))


def warmth_scale(values: np.ndarray) -> Scale:
    """From cold blue to hot red, wherever zero lies."""
    norm = natural_scale(values).norm
    colours = colormaps["RdYlBu_r"](np.linspace(0.05, 0.95, 256))
    return _scale(values, norm.vmin or 0.0, norm.vmax or 0.0, colours)


def symmetric_scale(values: np.ndarray) -> Scale:
    """About zero. Thin shear layers saturate it, so that the bulk of the flow shows."""
    size = np.abs(values[np.isfinite(values)])
    limit = 0.0
    if size.any():
        # The mean over the part that has any, so that a calm far field does not count.
        limit = min(size.max(), 2.5 * size[size >= 0.1 * size.mean()].mean())
    limit = float(f"{limit:.2g}") or 1.0
    return _scale(values, -limit, limit, colormaps["RdBu_r"](np.linspace(0.03, 0.97, 256)))


def _scale(values: np.ndarray, low: float, high: float, colours: np.ndarray) -> Scale:
    slack = 0.02 * (high - low)
    below, above = (values < low - slack).any(), (values > high + slack).any()
    return Scale(
        Normalize(low, high),
        LinearSegmentedColormap.from_list("scale", colours),
        ("both" if above else "min") if below else ("max" if above else "neither"),
    )
