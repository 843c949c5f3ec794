"""The part of the domain that figures show, and fields sampled on planes through it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nekboost.errors import NekboostError
from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.analysis import Analysis

_RASTER_POINTS = 110_000
_FLATTEST, _TALLEST = 6, 0.4  # the widths over heights that are drawn to scale


@dataclass(frozen=True, eq=False)
class View:
    """A box. Past a symmetry plane that cuts the body, it shows the mirror image."""

    lower: np.ndarray
    upper: np.ndarray
    mirrors: dict[int, float]

    def images(self, points: np.ndarray) -> list[np.ndarray]:
        """Points of shape (dimension, ...), and their mirror images."""
        copies = [points]
        for axis, level in self.mirrors.items():
            for copy in [original.copy() for original in copies]:
                copy[axis] = 2 * level - copy[axis]
                copies.append(copy)
        return copies


def choose_view(analysis: Analysis, limits: Sequence[float] | None = None) -> View:
    """The bodies and their wakes, or where the flow turns; `limits` in x and y override that."""
    mesh, body = analysis.flow.mesh, analysis.body
    mirrors = body.mirrors if body else {}
    corners = View(mesh.lower, mesh.upper, mirrors).images(np.stack([mesh.lower, mesh.upper], 1))
    domain = np.min(corners, axis=(0, 2)), np.max(corners, axis=(0, 2))
    lower, upper = domain[0].copy(), domain[1].copy()
    if body:
        size = body.height
        wake = max(
            found.get("recirculation_length") or 0.0 for found in analysis.quantities["bodies"]
        )
        wake = max(1.6 * wake, (12 if body.on_plate else 6) * size)
        extents = np.array([(other.lower, other.upper) for other in analysis.walls.bodies])
        lower, upper = extents[:, 0].min(axis=0), extents[:, 1].max(axis=0)
        margin = np.full(mesh.dimension, (2 if body.on_plate else 1.5) * size)
        if analysis.speed is None:  # no stream, so no wake
            margin[:] = wake = 2.5 * size
        lower, upper = lower - margin, upper + margin
        lower[0] -= body.on_plate * size
        upper[0] += wake - margin[0]
    elif analysis.roughness:
        thickness = analysis.tables["boundary_layer"]["displacement_thickness_centre"]
        upper[1] = np.fmin(upper[1], lower[1] + 6 * np.fmax.reduce(np.abs(thickness)))
    elif analysis.stretch:
        lower[0], upper[0] = analysis.stretch
    if limits is not None:
        lower[:2], upper[:2] = limits[0::2], limits[1::2]
    lower, upper = np.maximum(lower, domain[0]), np.minimum(upper, domain[1])
    if (lower >= upper).any():
        raise NekboostError(
            f"The view lies outside the mesh, which spans x from {domain[0][0]:g} to "
            f"{domain[1][0]:g} and y from {domain[0][1]:g} to {domain[1][1]:g}. Change --view."
        )
    return View(lower, upper, mirrors)


class Plane:
    """A raster in the view; `axes` are the coordinates along its width and its height.

    Sampled arrays have the shape (..., height, width), as images do.
    """

    def __init__(
        self,
        analysis: Analysis,
        view: View,
        axes: tuple[int, int],
        level: float | None,
        points: int | None = None,
    ) -> None:
        self.analysis, self.view, self.axes, self.level = analysis, view, axes, level
        self.normal = 3 - sum(axes)
        width, height = (view.upper - view.lower)[list(axes)]
        # A long view is stretched by a whole factor, which its title states.
        self.stretch = 1.0
        if width > _FLATTEST * height:
            self.stretch = float(np.ceil(width / height / 4.5))
        elif width < _TALLEST * height:
            self.stretch = float(1 / np.ceil(0.5 * height / width))
        self.aspect = width / height / self.stretch  # as drawn
        points = points or _RASTER_POINTS
        counts = round(np.sqrt(points * self.aspect)), round(np.sqrt(points / self.aspect))
        self.horizontal, self.vertical = (
            np.linspace(view.lower[axis], view.upper[axis], count)
            for axis, count in zip(axes, counts, strict=True)
        )
        mesh = analysis.flow.mesh
        lines = {self.normal: level, axes[0]: self.horizontal, axes[1]: self.vertical}
        raster = grid_points(*(np.asarray(lines[axis]) for axis in range(mesh.dimension)))
        raster = raster.swapaxes(1, 2).copy() if axes[0] < axes[1] else raster
        self._signs = np.ones((3, *raster.shape[1:]))
        for axis, mirror in view.mirrors.items():
            outside = (raster[axis] < mesh.lower[axis]) | (raster[axis] > mesh.upper[axis])
            raster[axis][outside] = 2 * mirror - raster[axis][outside]
            self._signs[axis][outside] = -1
        self._probe = Probe(mesh, raster)
        self.velocity = self.vector(analysis.flow.velocity)

    @property
    def title(self) -> str:
        parts = []
        if self.level is not None:
            parts.append(f"${'xyz'[self.normal]} = {round(self.level, 6) + 0:.4g}$")
        if self.stretch != 1:
            factor = max(self.stretch, 1 / self.stretch)
            parts.append(f"${'xyz'[self.axes[self.stretch > 1]]}$ stretched {factor:.0f}×")
        return ", ".join(parts)

    def scalar(self, values: np.ndarray) -> np.ndarray:
        return self._probe.sample(values)

    def vector(self, values: np.ndarray) -> np.ndarray:
        return self._probe.sample(values) * self._signs[: len(values)]

    def parity(self, odd: Sequence[int]) -> np.ndarray:
        """The further sign of a mode that is antisymmetric in the mirrors of these axes."""
        return np.asarray(self._signs[list(odd)].prod(axis=0))

    def vorticity(self, axis: int) -> np.ndarray:
        """A mirror reverses the components of vorticity that lie in it."""
        vorticity = self.analysis.volume.vorticity
        component = self.scalar(vorticity[axis if len(vorticity) == 3 else 0])
        return component * self._signs[axis - 1] * self._signs[axis - 2]

    def wall_outline(self) -> list[np.ndarray]:
        """Curves of shape (points, 2) along which walls meet the plane."""
        walls = self.analysis.walls.solid
        if self.level is not None:
            walls = walls.crossing(self.normal, self.level)
        curves = walls.curves(walls.coordinates, self.normal, self.level) if len(walls) else []
        return [image[list(self.axes)].T for curve in curves for image in self.view.images(curve)]
