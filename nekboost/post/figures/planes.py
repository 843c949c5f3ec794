"""Velocity, vorticity and pressure on planes, with streamlines and the body masked."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.image import AxesImage
from scipy.integrate import cumulative_trapezoid

from nekboost.post.figures.style import SOLID, WIDTH, Picture, new_figure
from nekboost.post.figures.view import Plane, View
from nekboost.post.quantities.analysis import Analysis

_LINE: Any = {"color": "0.1", "linewidth": 0.45}


def main_planes(analysis: Analysis, view: View) -> list[Plane]:
    """The x-y plane through the body and, in 3D, the x-z plane through it too."""
    planes = [Plane(analysis, view, (0, 1), analysis.centre_z)]
    if analysis.centre_z is not None:
        height = analysis.body.centre[1] if analysis.body else (view.lower[1] + view.upper[1]) / 2
        planes.append(Plane(analysis, view, (0, 2), float(height)))
    return planes


def velocity_picture(planes: list[Plane]) -> Picture:
    panels = [plane.velocity[0] for plane in planes]
    caption = "Velocity along x, with the streamlines of the velocity in the plane."
    flows = [plane.velocity[list(plane.axes)] for plane in planes]
    return _picture(planes, panels, ["$u$"] * len(planes), caption, flows=flows)


def vorticity_picture(planes: list[Plane]) -> Picture:
    panels = [plane.vorticity(plane.normal) for plane in planes]
    labels = [rf"$\omega_{'xyz'[plane.normal]}$" for plane in planes]
    caption = "Vorticity normal to the plane. The colour scale stops short of the extremes."
    return _picture(planes, panels, labels, caption, scale=_symmetric_scale)


def pressure_picture(planes: list[Plane], pressure: np.ndarray) -> Picture:
    panels = [plane.scalar(pressure) for plane in planes]
    return _picture(planes, panels, ["$p$"] * len(planes), "Pressure.")


def temperature_picture(planes: list[Plane], temperature: np.ndarray) -> Picture:
    panels = [plane.scalar(temperature) for plane in planes]
    return _picture(planes, panels, ["$T$"] * len(planes), "Temperature.")


def plate_shear_picture(analysis: Analysis, view: View) -> Picture:
    """On a wall at rest, the shear rate is the vorticity turned by a right angle."""
    plane = Plane(analysis, view, (0, 2), float(analysis.flow.mesh.lower[1]))
    shear = np.array([-plane.vorticity(2), plane.vorticity(0)])
    viscosity, speed = analysis.flow.kinematic_viscosity, analysis.speed
    factor, label = 1.0, r"$\tau_x / \mu$"
    if viscosity and speed:
        factor, label = 2 * viscosity / speed**2, "$C_{f,x}$"
    caption = "Shear along x on the plate, with the skin-friction lines."
    return _picture([plane], [factor * shear[0]], [label], caption, flows=[shear])


def cross_planes_picture(analysis: Analysis, view: View) -> Picture:
    """Four y-z planes along the wake."""
    start = max(analysis.body.upper[0], view.lower[0]) if analysis.body else view.lower[0]
    start = start if start < view.upper[0] else view.lower[0]
    stations = start + (view.upper[0] - start) * np.array([1, 3, 6, 11]) / 12
    planes = [Plane(analysis, view, (2, 1), float(x), points=15_000) for x in stations]
    figure = new_figure(min(7.0, 0.8 * WIDTH / planes[0].aspect + 1.0))
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    scale = _natural_scale(np.array([plane.velocity[0] for plane in planes]))
    for axes, plane in zip(grid.flat, planes, strict=True):
        image = draw_plane(axes, plane, plane.velocity[0], scale)
        _draw_arrows(axes, plane)
        axes.label_outer()
    figure.colorbar(image, ax=grid, label="$u$", shrink=0.8, aspect=30)
    caption = "Velocity along x in cross planes. Arrows show v and w, scaled anew in each plane."
    return Picture(figure, caption)


Scale = tuple[Normalize, LinearSegmentedColormap]


def draw_plane(axes: Axes, plane: Plane, values: np.ndarray, scale: Scale) -> AxesImage:
    axes.set_facecolor(SOLID)  # shows through wherever there is no fluid
    x, y = plane.horizontal, plane.vertical
    half_x, half_y = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    image = axes.imshow(
        values,
        origin="lower",
        extent=(x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y),
        norm=scale[0],
        cmap=scale[1],
        interpolation="none",  # a PDF then holds the raster as it is
        aspect=plane.true_aspect / plane.aspect,
    )
    outline = LineCollection(plane.wall_outline(), colors="k", linewidths=1.1, zorder=3)
    axes.add_collection(outline, autolim=False)
    outline.set_capstyle("round")
    names = [f"${'xyz'[axis]}$" for axis in plane.axes]
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=names[0], ylabel=names[1])
    axes.set_title(plane.title)
    return image


def _natural_scale(values: np.ndarray) -> Scale:
    """From the least value to the greatest: blue below zero, red above it."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 0.0)
    if low == high:
        low, high = low - 1, high + 1
    if low > 0.05 * high or high < 0.05 * low:  # zero is far off the scale
        colours = colormaps["RdYlBu_r"](np.linspace(0.05, 0.95, 256))
    else:
        # Weak reversed flow still gets a clear blue, but round-off does not.
        levels = np.linspace(low, high, 256)
        reach = np.where(levels < 0, max(-low, 0.3 * high), max(high, -0.3 * low))
        colours = colormaps["RdBu_r"](0.5 + 0.32 * levels / reach)
    return Normalize(low, high), LinearSegmentedColormap.from_list("natural", colours)


def _symmetric_scale(values: np.ndarray) -> Scale:
    finite = np.abs(values[np.isfinite(values)])
    limit = float(f"{np.percentile(finite, 98.5):.1g}") if finite.size else 0.0
    colours = colormaps["RdBu_r"](np.linspace(0, 1, 256))
    return Normalize(-limit or -1, limit or 1), LinearSegmentedColormap.from_list("even", colours)


def _picture(
    planes: list[Plane],
    panels: list[np.ndarray],
    labels: list[str],
    caption: str,
    scale: Callable[[np.ndarray], Scale] = _natural_scale,
    flows: Sequence[np.ndarray] = (),
) -> Picture:
    shares = [1 / plane.aspect for plane in planes]
    width = min(WIDTH - 1.2, 3.6 * len(planes) / sum(shares))
    figure = new_figure(width * sum(shares) + 0.6 * len(planes), width + 1.2)
    grid = figure.subplots(len(planes), 1, squeeze=False, height_ratios=shares)[:, 0]
    for axes, plane, values, label in zip(grid, planes, panels, labels, strict=True):
        image = draw_plane(axes, plane, values, scale(values))
        bar = axes.inset_axes((1 + 0.1 / width, 0, 0.11 / width, 1))
        clipped = "both" if scale is _symmetric_scale else "neither"
        figure.colorbar(image, cax=bar, label=label, extend=clipped)
    for axes, plane, flow in zip(grid, planes, flows, strict=False):
        if np.nan_to_num(flow).any():
            (_draw_stream_function if plane.level is None else _draw_traced_lines)(
                axes, plane, flow
            )
    if any(plane.aspect != plane.true_aspect for plane in planes):
        caption += " The axes are not to the same scale."
    return Picture(figure, caption)


def _draw_stream_function(axes: Axes, plane: Plane, flow: np.ndarray) -> None:
    """Contours of ψ close exactly round an eddy, as traced lines would not."""
    x, y = plane.horizontal, plane.vertical
    u, v = np.nan_to_num(flow)  # nothing flows through a solid
    if plane.analysis.flow.mesh.axisymmetric:
        u, v = u * y[:, None], v * y[:, None]
    psi = cumulative_trapezoid(u, y, axis=0, initial=0) - cumulative_trapezoid(v[0], x, initial=0)
    psi = np.ma.masked_where(np.isnan(flow[0]), psi)
    # Levels that enclose equal areas put lines into slow regions too.
    levels = np.quantile(psi.compressed(), (np.arange(20) + 0.5) / 20)
    backwards = flow[0] < -1e-3 * plane.analysis.flow.top_speed
    if 20 < backwards.sum() < 0.25 * backwards.size:  # small eddies need levels of their own
        eddies = psi.data[backwards]
        outer = levels[(levels < eddies.min()) | (levels > eddies.max())]
        levels = np.concatenate([outer, np.linspace(eddies.min(), eddies.max(), 17)[1::2]])
    if np.ptp(levels) > 0:
        axes.contour(
            x, y, psi, np.unique(levels), colors="0.1", linewidths=0.45, linestyles="solid"
        )


def _draw_traced_lines(axes: Axes, plane: Plane, flow: np.ndarray) -> None:
    u, v = np.ma.masked_invalid(flow)
    rows = 18 if plane.aspect > 3 else 24
    density = (min(2.0, rows * plane.aspect / 45), rows / 30)
    axes.streamplot(
        plane.horizontal,
        plane.vertical,
        u,
        v,
        density=density,
        arrowsize=0.45,
        minlength=0.04,
        **_LINE,
    )


def _draw_arrows(axes: Axes, plane: Plane) -> None:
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
            color="0.1",
        )
