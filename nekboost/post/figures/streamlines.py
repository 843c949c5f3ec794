"""Streamlines and arrows on a plane."""

from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import FancyArrowPatch
from scipy import ndimage
from skimage.morphology import reconstruction

from nekboost.post.figures.view import Plane

_INK = "0.1"
_WIDTH = 0.5
_LINES = 16  # across a flow that fills the view
_FAINTEST = 2e-5  # of the range of ψ: a shallower eddy may be noise
_GOLDEN = 0.618  # steps of this size spread the arrows without a pattern


def draw_streamlines(axes: Axes, plane: Plane, flow: np.ndarray) -> None:
    """`flow` is the vector in the plane, on its raster."""
    stream = plane.analysis.stream
    if stream is None:
        _draw_traced_lines(axes, plane, flow)
        return
    # Contours of ψ close exactly round an eddy, as traced lines would not.
    lines = stream_lines(plane, plane.scalar(stream.values))
    axes.add_collection(LineCollection(lines, colors=_INK, linewidths=_WIDTH), autolim=False)
    for count, line in enumerate(lines):
        _draw_arrowhead(axes, plane, flow, line, 0.2 + 0.6 * (count * _GOLDEN % 1))


def stream_lines(plane: Plane, psi: np.ndarray) -> list[np.ndarray]:
    """Each eddy gets levels of its own, though it be weak; the rest enclose equal areas."""
    fluid = np.isfinite(psi)
    if not fluid.any():
        return []
    lines, outside = [], fluid.copy()
    faintest = _FAINTEST * np.ptp(psi[fluid])
    for sign in (1, -1):
        depth = _depth_of_hollows(sign * psi)
        labels, _ = ndimage.label(depth > 0, np.ones((3, 3)))
        for label in np.unique(labels[depth > faintest]):
            eddy = labels == label
            outside &= ~eddy
            count = max(2, round(0.75 * _LINES * np.sqrt(eddy.sum() / fluid.sum())))
            # Rings of even spacing, of which the last runs just within the eddy's edge.
            shares = 0.97 * (np.arange(1, count + 1) / count) ** 2
            levels = sign * np.quantile(sign * psi[eddy], shares)
            lines += _contours(plane, psi, ndimage.binary_dilation(eddy, iterations=2), levels)
    if count := round(_LINES * outside.sum() / fluid.sum()):
        levels = np.quantile(psi[outside], (np.arange(count) + 0.5) / count)
        lines += _contours(plane, psi, outside, levels)
    return lines


def _depth_of_hollows(height: np.ndarray) -> np.ndarray:
    """How deep water would stand in a landscape. Walls and the frame let it drain."""
    height = np.nan_to_num(height, nan=np.nanmin(height) - 1)
    inside = ndimage.binary_erosion(height > height.min())
    flooded = reconstruction(np.where(inside, height.max(), height), height, method="erosion")
    return flooded - height


def _contours(
    plane: Plane, psi: np.ndarray, region: np.ndarray, levels: np.ndarray
) -> list[np.ndarray]:
    shown = np.ma.masked_invalid(np.where(region, psi, np.nan))
    contours = contour_generator(plane.horizontal, plane.vertical, shown, line_type="Separate")
    return [np.asarray(line) for level in np.unique(levels) for line in contours.lines(level)]


def _pixel(plane: Plane, point: np.ndarray) -> tuple[int, int]:
    return int(abs(plane.vertical - point[1]).argmin()), int(
        abs(plane.horizontal - point[0]).argmin()
    )


def _draw_arrowhead(
    axes: Axes, plane: Plane, flow: np.ndarray, line: np.ndarray, share: float
) -> None:
    if len(line) < 0.25 * len(plane.vertical) + 30:  # it would hide a small eddy
        return
    index = int(share * (len(line) - 4))
    tail, head = line[index], line[index + 3]
    if flow[(slice(None), *_pixel(plane, tail))] @ (head - tail) < 0:
        tail, head = head, tail
    style: Any = {"color": _INK, "linewidth": 0, "shrinkA": 0, "shrinkB": 0, "zorder": 2}
    arrow = FancyArrowPatch(tuple(tail), tuple(head), arrowstyle="-|>", mutation_scale=7, **style)
    axes.add_artist(arrow).set_in_layout(False)


def _draw_traced_lines(axes: Axes, plane: Plane, flow: np.ndarray) -> None:
    u, v = np.ma.masked_invalid(flow)
    rows = 18 if plane.aspect > 3 else 24
    axes.streamplot(
        plane.horizontal,
        plane.vertical,
        u,
        v,
        density=(min(2.0, rows * plane.aspect / 45), rows / 30),
        arrowsize=0.45,
        minlength=0.04,
        color=_INK,
        linewidth=0.45,
    )


def draw_arrows(axes: Axes, plane: Plane) -> None:
    every = slice(3, None, max(1, len(plane.horizontal) // 24))
    across, up = (plane.velocity[axis][every, every] for axis in plane.axes)
    fastest = np.nan_to_num(np.hypot(across, up)).max()
    if fastest > 1e-6 * plane.analysis.flow.top_speed:
        axes.quiver(
            plane.horizontal[every],
            plane.vertical[every],
            across,
            up,
            angles="xy",
            scale=18 * fastest,
            width=0.003,
            minlength=0,
            color=_INK,
        )
