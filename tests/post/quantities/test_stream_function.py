import numpy as np
import pytest
from post import shapes

from nekboost.post import analyse


def cells(x, y):
    return np.sin(np.pi * x) ** 3 * np.sin(np.pi * y) ** 2 * np.exp(-x)


def test_vortex_centres_are_found_between_the_nodes_and_on_element_edges():
    grid = shapes.box([np.linspace(0, 2, 7), np.linspace(0, 1, 5)], 10)
    grid[0] += 0.05 * np.sin(np.pi * grid[0]) * np.sin(3 * grid[1])
    analysis = analyse(shapes.flow(grid, shapes.from_stream_function(grid, cells)))
    np.testing.assert_allclose(analysis.stream.values, cells(*grid), atol=1e-7)
    x = np.arctan(3 * np.pi) / np.pi
    found = analysis.quantities["stream_function"]
    vortices = [[vortex[key] for key in ("x", "y", "value")] for vortex in found["vortices"]]
    expected = [[at, 0.5, cells(at, 0.5)] for at in (x, x + 1)]
    np.testing.assert_allclose(vortices, expected, atol=1e-6)
    assert (found["max"], found["min"]) == (vortices[0][2], vortices[1][2])
    assert found["vortices"][0]["vorticity"] > 0 > found["vortices"][1]["vorticity"]


def test_it_is_zero_on_a_body_and_has_two_vortices_in_the_bubble():
    analysis = analyse(shapes.flow(grid := shapes.annulus(10), shapes.bubble(grid, 2.5)))
    assert np.abs(analysis.walls.faces.take(analysis.stream.values)).max() < 1e-7
    (x1, x2), (y1, y2) = shapes.vortex_centres(analysis)
    assert 1 < x1 == pytest.approx(x2) and abs(y1) > 0.1 and y1 == pytest.approx(-y2)


def test_hills_spherical_vortex_has_stokes_stream_function():
    grid = x, r = shapes.box([[-1, 0.2, 1], [0, 0.4, 1]], 6)
    flow = shapes.flow(grid, [2 - 2 * x**2 - 4 * r**2, 2 * x * r], axisymmetric=True)
    analysis = analyse(flow)
    np.testing.assert_allclose(analysis.stream.values, r**2 * (1 - x**2 - r**2), atol=1e-12)
    np.testing.assert_allclose(shapes.vortex_centres(analysis), [[0], [0.5**0.5]], atol=1e-9)


@pytest.mark.parametrize("calm", [lambda y: y - 0.43, lambda y: (y - 0.5).clip(0) ** 2])
def test_noise_makes_no_vortex(calm):
    grid = x, y = shapes.box([np.linspace(0, 3, 7), [0, 0.25, 0.5, 1]], 8)
    noise = 1e-5 * np.random.default_rng(0).normal(size=grid.shape)
    analysis = analyse(shapes.flow(grid, noise + [calm(y), 0 * y]))
    assert analysis.quantities["stream_function"]["vortices"] == []


def test_a_blowing_body_has_none():
    grid = shapes.annulus(6)
    found = analyse(shapes.flow(grid, grid / (grid**2).sum(axis=0))).quantities
    assert "stream_function" not in found
    assert any("no stream function" in note for note in found["notes"])
