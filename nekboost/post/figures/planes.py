"""Velocity, vorticity and pressure on planes, with streamlines and the body masked."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage

from nekboost.post.figures.scales import Scale, natural_scale, symmetric_scale, warmth_scale
from nekboost.post.figures.streamlines import draw_arrows, draw_streamlines
from nekboost.post.figures.style import SOLID, WIDTH, Picture, new_figure
from nekboost.post.figures.view import Plane, View
from nekboost.post.quantities.analysis import Analysis


def main_planes(analysis: Analysis, view: View) -> list[Plane]:
    """The x-y plane through the body and, in 3D, the x-z plane through it too."""
    planes = [Plane(analysis, view, (0, 1), analysis.centre_z)]
    if analysis.centre_z is not None:
        height = analysis.body.centre[1] if analysis.body else (view.lower[1] + view.upper[1]) / 2
        planes.append(Plane(analysis, view, (0, 2), float(height)))
    return planes


def velocity_picture(planes: list[Plane]) -> Picture:
    """Along x if a stream enters; otherwise no direction is special, and the speed is shown."""
    flows = [plane.velocity[list(plane.axes)] for plane in planes]
    panels, label, name = [plane.velocity[0] for plane in planes], "$u$", "Velocity along x"
    if planes[0].analysis.walls.stream is None:
        panels = [np.linalg.norm(plane.velocity, axis=0) for plane in planes]
        label = r"$|\mathbf{u}|$"
        name = "Speed" if planes[0].analysis.flow.swirl is None else "Speed without the swirl"
    caption = f"{name}, with the streamlines of the velocity in the plane."
    return planes_picture(planes, panels, [label] * len(planes), caption, flows=flows)


def vorticity_picture(planes: list[Plane]) -> Picture:
    panels = [plane.vorticity(plane.normal) for plane in planes]
    names = ["x", "y", r"\theta" if planes[0].analysis.flow.mesh.axisymmetric else "z"]
    labels = [rf"$\omega_{names[plane.normal]}$" for plane in planes]
    caption = "Vorticity normal to the plane."
    return planes_picture(planes, panels, labels, caption, scale=symmetric_scale)


def pressure_picture(planes: list[Plane], pressure: np.ndarray) -> Picture:
    panels = [plane.scalar(pressure) for plane in planes]
    return planes_picture(
        planes, panels, ["$p$"] * len(planes), "Pressure, with isobars.", isolines=True
    )


def temperature_picture(planes: list[Plane], temperature: np.ndarray) -> Picture:
    panels = [plane.scalar(temperature) for plane in planes]
    labels = ["$T$"] * len(planes)
    return planes_picture(
        planes, panels, labels, "Temperature, with isotherms.", warmth_scale, isolines=True
    )


def swirl_picture(planes: list[Plane], swirl: np.ndarray) -> Picture:
    panels = [plane.scalar(swirl) for plane in planes]
    return planes_picture(planes, panels, [r"$u_\theta$"], "Azimuthal velocity.", isolines=True)


def plate_shear_picture(analysis: Analysis, view: View) -> Picture:
    """On a wall at rest, the shear rate is the vorticity turned by a right angle."""
    plane = Plane(analysis, view, (0, 2), float(analysis.flow.mesh.lower[1]))
    shear = np.array([-plane.vorticity(2), plane.vorticity(0)])
    viscosity, speed = analysis.flow.kinematic_viscosity, analysis.speed
    factor, label = 1.0, r"$\tau_x / \mu$"
    if viscosity and speed:
        factor, label = 2 * viscosity / speed**2, "$C_{f,x}$"
    caption = "Shear along x on the plate, with the skin-friction lines."
    return planes_picture([plane], [factor * shear[0]], [label], caption, flows=[shear])


def cross_planes_picture(analysis: Analysis, view: View) -> Picture:
    """Four y-z planes along the wake."""
    start = max(analysis.body.upper[0], view.lower[0]) if analysis.body else view.lower[0]
    start = start if start < view.upper[0] else view.lower[0]
    stations = start + (view.upper[0] - start) * np.array([1, 3, 6, 11]) / 12
    planes = [Plane(analysis, view, (2, 1), float(x), points=15_000) for x in stations]
    figure = new_figure(min(7.0, 0.8 * WIDTH / planes[0].aspect + 1.0))
    grid = figure.subplots(2, 2, sharex=True, sharey=True)
    scale = natural_scale(np.array([plane.velocity[0] for plane in planes]))
    for axes, plane in zip(grid.flat, planes, strict=True):
        image = draw_plane(axes, plane, plane.velocity[0], scale)
        draw_arrows(axes, plane)
        axes.label_outer()
    figure.colorbar(image, ax=grid, label="$u$", shrink=0.8, aspect=30)
    caption = "Velocity along x in cross planes. Arrows show v and w, scaled anew in each plane."
    return Picture(figure, caption)


def draw_plane(axes: Axes, plane: Plane, values: np.ndarray, scale: Scale) -> AxesImage:
    axes.set_facecolor(SOLID)  # shows through wherever there is no fluid
    x, y = plane.horizontal, plane.vertical
    half_x, half_y = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    image = axes.imshow(
        values,
        origin="lower",
        extent=(x[0] - half_x, x[-1] + half_x, y[0] - half_y, y[-1] + half_y),
        norm=scale.norm,
        cmap=scale.colours,
        interpolation="none",  # a PDF then holds the raster as it is
        aspect=plane.stretch,
    )
    outline = LineCollection(plane.wall_outline(), colors="k", linewidths=1.1, zorder=3)
    axes.add_collection(outline, autolim=False)
    outline.set_capstyle("round")
    names = [f"${'xyz'[axis]}$" for axis in plane.axes]
    axes.set(xlim=(x[0], x[-1]), ylim=(y[0], y[-1]), xlabel=names[0], ylabel=names[1])
    axes.set_title(plane.title)
    return image


def planes_picture(
    planes: list[Plane],
    panels: list[np.ndarray],
    labels: list[str],
    caption: str,
    scale: Callable[[np.ndarray], Scale] = natural_scale,
    flows: Sequence[np.ndarray] = (),
    isolines: bool = False,
) -> Picture:
    shares = [1 / plane.aspect for plane in planes]
    width = min(WIDTH - 1.2, 3.6 * len(planes) / sum(shares))
    figure = new_figure(width * sum(shares) + 0.6 * len(planes), width + 1.2)
    grid = figure.subplots(len(planes), 1, squeeze=False, height_ratios=shares)[:, 0]
    clipped = False
    for axes, plane, values, label in zip(grid, planes, panels, labels, strict=True):
        colours = scale(values)
        image = draw_plane(axes, plane, values, colours)
        bar = axes.inset_axes((1 + 0.1 / width, 0, 0.11 / width, 1))
        figure.colorbar(image, cax=bar, label=label, extend=colours.clipped)
        clipped |= colours.clipped != "neither"
        if isolines:
            _draw_isolines(axes, plane, values, colours)
    for axes, plane, flow in zip(grid, planes, flows, strict=False):
        if np.nan_to_num(flow).any():
            draw_streamlines(axes, plane, flow)
    caption += " The colour scale stops short of the extremes." * clipped
    caption += " The axes are not to the same scale." * any(plane.stretch != 1 for plane in planes)
    return Picture(figure, caption)


def _draw_isolines(axes: Axes, plane: Plane, values: np.ndarray, scale: Scale) -> None:
    # Midway between round fractions, so that none follows a wall or a uniform far field.
    levels = scale.norm.inverse((np.arange(14) + 0.5) / 14)
    if np.isfinite(values).any() and np.nanmin(values) < np.nanmax(values):
        style: Any = {"colors": "0.1", "linewidths": 0.35, "linestyles": "solid"}
        axes.contour(plane.horizontal, plane.vertical, values, levels, **style)
