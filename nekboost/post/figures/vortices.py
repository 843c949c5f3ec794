"""A shaded view of vortex surfaces and walls, drawn by matplotlib alone."""

from collections.abc import Sequence

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Affine2D
from numpy.typing import ArrayLike

from nekboost.errors import NekboostError
from nekboost.post.figures.isosurface import Surface, elements_in, lambda2_surface, wall_surface
from nekboost.post.figures.style import Picture, new_figure
from nekboost.post.figures.view import View, choose_view
from nekboost.post.quantities.analysis import Analysis

_AZIMUTH, _ELEVATION = np.radians(32), np.radians(30)
_RIGHT = np.array([np.cos(_AZIMUTH), 0, np.sin(_AZIMUTH)])
_TOWARDS = np.array(
    [
        -np.sin(_AZIMUTH) * np.cos(_ELEVATION),
        np.sin(_ELEVATION),
        np.cos(_AZIMUTH) * np.cos(_ELEVATION),
    ]
)
_SCREEN = np.array([_RIGHT, np.cross(_TOWARDS, _RIGHT)])
_LIGHT = (_TOWARDS + [0, 0.7, 0]) / np.linalg.norm(_TOWARDS + [0, 0.7, 0])


def vortices_picture(analysis: Analysis, view: View, level: float | None) -> Picture:
    level = level or default_level(analysis, view)
    figure = new_figure(4.2)
    axes = figure.subplots()
    colours = draw_vortices(axes, analysis, level, view)
    bar = axes.inset_axes((0.68, 0.12, 0.28, 0.025))
    figure.colorbar(colours, cax=bar, orientation="horizontal", label="$u$")
    if colours.get_array() is None:
        bar.set_visible(False)
        return Picture(figure, f"No vortex in view reaches λ2 = {level:.3g}.")
    return Picture(figure, f"Vortex surfaces λ2 = {level:.3g}, coloured by the velocity along x.")


def default_level(analysis: Analysis, view: View) -> float:
    """-0.02 (U/h)² for a body of height h; otherwise what encloses 3% of the nodes in view."""
    if analysis.body and analysis.speed:
        return -0.02 * (analysis.speed / analysis.body.height) ** 2
    mesh = analysis.flow.mesh
    level = np.percentile(analysis.volume.lambda2[elements_in(mesh, view)], 3)
    # In a flow without vortices that would be the level of the noise.
    floor = 1e-3 * analysis.quantities["enstrophy"] / analysis.quantities["volume"]
    return float(f"{min(level, -floor):.2g}") or -1.0


def draw_vortices(
    axes: Axes, analysis: Analysis, level: float | None = None, view: View | None = None
) -> ScalarMappable:
    """Draw the surface λ2 = `level` of a 3D flow on plain 2D axes. Returns its colour scale."""
    flow = analysis.flow
    if flow.mesh.dimension != 3:
        raise NekboostError("Vortex surfaces need a 3D field. In 2D, plot the vorticity.")
    view = view or choose_view(analysis)
    vortex = lambda2_surface(analysis, view, level or default_level(analysis, view))
    extremes = analysis.quantities["extremes"]["u"]
    colours = ScalarMappable(Normalize(extremes["min"], extremes["max"]), "viridis")
    draw_surface(axes, analysis, vortex, colours, view)
    return colours


def draw_surface(
    axes: Axes,
    analysis: Analysis,
    surface: Surface,
    colours: ScalarMappable,
    view: View,
    odd: Sequence[int] = (),
) -> None:
    """With the walls. `colours` is given the values that are drawn, if there are any.

    Those change their sign in the mirrors of the axes `odd`.
    """
    flow, vortex = analysis.flow, _mirrored(surface, view, odd)
    if vortex.values.size:
        colours.set_array(vortex.values.ravel())
    walls = analysis.walls.solid
    walls = walls[np.isin(walls.elements, elements_in(flow.mesh, view))]
    solid = _mirrored(wall_surface(walls[~walls.on_plane(1, flow.mesh.lower[1])]), view)
    # A wall seen from behind would hide the flow.
    solid = _select(solid, np.tensordot(_TOWARDS, solid.normals.sum(axis=2), 1) > -0.1)
    grey = np.broadcast_to([0.8, 0.8, 0.8, 1.0], (*solid.values.shape, 4))
    points = np.concatenate([vortex.points, solid.points], axis=1)
    shades = np.concatenate(
        [_lit(colours.cmap(colours.norm(vortex.values)), vortex), _lit(grey, solid)]
    )
    far_first = np.argsort(np.tensordot(_TOWARDS, points.mean(axis=2), 1))
    on_screen = np.moveaxis(np.tensordot(_SCREEN, points, 1), 0, -1)
    _draw_floor(axes, view, solid=len(analysis.walls.plate) > 0)
    if len(far_first):
        axes.add_artist(_Triangles(on_screen[far_first], shades[far_first]))
        axes.update_datalim([on_screen.min(axis=(0, 1)), on_screen.max(axis=(0, 1))])
    axes.margins(0.01)
    axes.autoscale_view()
    axes.set_aspect("equal")
    axes.set_axis_off()


class _Triangles(Artist):
    """Smoothly shaded triangles, painted in the order given.

    A PolyCollection makes an object of each, which takes minutes for a large surface.
    """

    zorder = 3

    def __init__(self, corners: np.ndarray, colours: np.ndarray) -> None:
        super().__init__()
        self._corners, self._colours = corners, colours
        self.set_rasterized(True)

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        context = renderer.new_gc()
        transform = Affine2D(self.get_transform().get_matrix())
        renderer.draw_gouraud_triangles(context, self._corners, self._colours, transform)
        context.restore()


def _select(surface: Surface, chosen: np.ndarray) -> Surface:
    return Surface(surface.points[:, chosen], surface.normals[:, chosen], surface.values[chosen])


def _mirrored(surface: Surface, view: View, odd: Sequence[int] = ()) -> Surface:
    """The surface and its mirror images, cut to the view."""
    points = view.images(surface.points)
    reflect = View(view.lower, view.upper, dict.fromkeys(view.mirrors, 0.0)).images
    normals, signs = reflect(surface.normals), reflect(np.ones(3))
    values = np.concatenate([surface.values * own[list(odd)].prod() for own in signs])
    whole = Surface(np.concatenate(points, axis=1), np.concatenate(normals, axis=1), values)
    lower, upper = view.lower[:, None, None], view.upper[:, None, None]
    slack = 1e-5 * (upper - lower)
    inside = (whole.points >= lower - slack) & (whole.points <= upper + slack)
    whole = _select(whole, inside.all(axis=0).any(axis=1))
    return Surface(whole.points.clip(lower, upper), whole.normals, whole.values)


def _lit(colours: ArrayLike, surface: Surface) -> np.ndarray:
    lengths = np.maximum(np.linalg.norm(surface.normals, axis=0), 1e-300)
    facing = np.abs(np.tensordot(_LIGHT, surface.normals, 1) / lengths)[..., None]
    lit = np.array(colours)
    lit[..., :3] = (lit[..., :3] * (0.4 + 0.65 * facing) + 0.18 * facing**24).clip(0, 1)
    return lit


def _draw_floor(axes: Axes, view: View, solid: bool) -> None:
    """The bottom of the view, with scales along its two near edges."""
    (x0, y, z0), (x1, _, z1) = view.lower, view.upper
    outline = _SCREEN @ np.array([[x0, x1, x1, x0], [y] * 4, [z0, z0, z1, z1]])
    axes.fill(*outline, facecolor="0.93" if solid else "none", edgecolor="0.3", linewidth=0.6)
    tick = 0.008 * (x1 - x0 + z1 - z0)
    for axis, outward in ((0, np.array([0, 0, tick])), (2, np.array([-tick, 0, 0]))):
        low, high = view.lower[axis], view.upper[axis]
        point = np.array([x0, y, z1])
        for value in MaxNLocator(6 if axis == 0 else 4, steps=[1, 2, 5, 10]).tick_values(low, high):
            if low <= value <= high:
                point[axis] = value
                axes.plot(*_SCREEN @ np.array([point, point + outward]).T, "0.3", linewidth=0.6)
                label = f"${round(value, 9) + 0:g}$"
                across, up = _SCREEN @ (point + 3.5 * outward)
                axes.text(across, up, label, ha="center", va="center")
        point[axis] = (low + high) / 2
        position = _SCREEN @ (point + 8 * outward)
        axes.text(position[0], position[1], f"${'xyz'[axis]}$", ha="center", va="center")
        axes.update_datalim([position])
