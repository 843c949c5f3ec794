import numpy as np
import pytest
from matplotlib.image import imread
from matplotlib.path import Path as Outline
from post import shapes

from nekboost.post import Flow, analyse
from nekboost.post.figures.gallery import save_figures
from nekboost.post.figures.isosurface import lambda2_surface
from nekboost.post.figures.scales import natural_scale
from nekboost.post.figures.streamlines import stream_lines
from nekboost.post.figures.view import Plane, choose_view
from nekboost.post.reading.fluid import Fluid


def test_the_lambda2_surface_of_a_gaussian_vortex_is_a_cylinder():
    grid = x, y, z = shapes.box([[0, 1, 2], np.linspace(-1, 1, 4), np.linspace(-1, 1, 3)], 8)
    spin = np.exp(-(y**2) - z**2)
    analysis = analyse(shapes.flow(grid, [x * 0 + 2, -z * spin, y * spin]))
    # In the core, λ2 = -(1 - 2r²) exp(-2r²).
    surface = lambda2_surface(analysis, choose_view(analysis), -0.5 * np.exp(-0.5))
    np.testing.assert_allclose(np.hypot(*surface.points[1:]), 0.5, atol=5e-3)
    a, b, c = surface.points.T
    area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
    assert area == pytest.approx(2 * np.pi, rel=5e-3)
    np.testing.assert_allclose(surface.values, 2)


def test_a_mirrored_plane_shows_the_flow_of_the_whole_span():
    grid = shapes.quarter_shell(6)
    analysis = analyse(shapes.flow(grid, *shapes.stokes_sphere(grid, 1.0)))
    plane = Plane(analysis, choose_view(analysis), (0, 2), 0.3, points=2000)
    x, z = np.meshgrid(plane.horizontal, plane.vertical)
    points = np.array([x, 0 * x + 0.3, z])
    r, fluid = np.linalg.norm(points, axis=0), np.isfinite(plane.velocity[0])
    assert fluid[(r > 1.01) & (r < 3.99)].all() and not fluid[r < 0.99].any() and z.min() < -2
    exact = shapes.stokes_sphere(points, 1.0)[0]
    np.testing.assert_allclose(plane.velocity[:, fluid], exact[:, fluid], atol=2e-3)
    np.testing.assert_allclose(plane.vorticity(1)[fluid], (1.5 * z / r**3)[fluid], atol=1e-2)
    outline = np.concatenate(plane.wall_outline())
    np.testing.assert_allclose(np.hypot(*outline.T), np.sqrt(1 - 0.3**2), atol=1e-3)


def test_every_figure_of_the_roughness_report_is_drawn(tmp_path, monkeypatch):
    monkeypatch.setattr("nekboost.post.figures.view._RASTER_POINTS", 4000)
    field = shapes.plate_with_bump(4, 0.002, -27)
    # The fixture is nearly a parallel flow, so it gets a vortex to draw.
    x, y, z = field.coordinates
    swirl = (x > 1.5) * np.tanh(y) * np.exp(-((x - 5) ** 2 + (y - 1.5) ** 2 + z**2) / 2)
    field.velocity[:2] += swirl * np.array([1.5 - y, x - 5])
    analysis = analyse(Flow(field, Fluid(0.002)))
    saved = save_figures(analysis, tmp_path)
    expected = {"vortices", "cross_planes", "plate_shear", "plate_profiles", "boundary_layer"}
    assert expected | {"streaks"} < {path.stem for path, _ in saved}
    for path, _ in saved:
        coloured = np.ptp(imread(path)[..., :3], axis=2) > 0.1
        assert coloured.mean() > 1e-3, path.name
        assert path.with_suffix(".pdf").read_bytes().startswith(b"%PDF")


def test_a_long_channel_is_shown_where_it_separates_and_says_that_it_is_stretched():
    analysis = analyse(shapes.channel_with_bubble(length=60, count=6))
    view = choose_view(analysis)
    assert view.lower[0] < 3 and 9 < view.upper[0] < 15
    plane = Plane(analysis, view, (0, 1), None, points=2000)
    assert 3 < plane.aspect < 5 and plane.title == "$y$ stretched 3×"


def test_a_weak_eddy_gets_closed_streamlines_of_its_own():
    grid = shapes.box([np.linspace(0, 2, 7), [0, 0.5, 1]], 8)

    def psi(x, y):
        return np.sin(np.pi * x) ** 3 * np.sin(np.pi * y) ** 2 * np.exp(-6 * x)

    analysis = analyse(shapes.flow(grid, shapes.from_stream_function(grid, psi)))
    plane = Plane(analysis, choose_view(analysis), (0, 1), None, points=8000)
    lines = stream_lines(plane, plane.scalar(analysis.stream.values))
    loops = [Outline(line) for line in lines if np.array_equal(line[0], line[-1])]
    strong, weak = (
        sum(loop.contains_point(centre) for loop in loops)
        for centre in shapes.vortex_centres(analysis).T
    )
    assert min(strong, weak) >= 5


def test_a_singular_corner_does_not_set_the_colours_but_a_smooth_peak_does():
    values = np.linspace(-1, 1, 1000) ** 3
    scale = natural_scale(values)
    assert (scale.norm.vmin, scale.norm.vmax, scale.clipped) == (-1, 1, "neither")
    values[-3:] = 50
    scale = natural_scale(values)
    assert scale.norm.vmax < 1 and scale.clipped == "max"


def test_a_heated_swirling_or_enclosed_flow_gets_its_own_figures(tmp_path, monkeypatch):
    monkeypatch.setattr("nekboost.post.figures.view._RASTER_POINTS", 4000)
    grid = x, y = shapes.box([[0, 0.5, 1], [0, 0.5, 1]], 7)
    velocity = shapes.from_stream_function(grid, lambda x, y: (x - x * x) ** 2 * y**2 * (y - 1))
    field = shapes.field(grid, velocity, 1e-12 * x, temperature=x * y)
    for name, fluid, expected in (
        ("heat", Fluid(0.1), {"temperature", "wall_heat", "centre_lines", "wall_shear"}),
        ("swirl", Fluid(0.1, axisymmetric=True, swirl=True), {"swirl"}),
    ):
        (tmp_path / name).mkdir()
        drawn = {
            path.stem for path, _ in save_figures(analyse(Flow(field, fluid)), tmp_path / name)
        }
        assert expected < drawn and "pressure" not in drawn
