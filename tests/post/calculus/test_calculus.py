import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from post import shapes

from nekboost import NekboostError
from nekboost.post import Probe, analyse, grid_points
from nekboost.post.calculus.faces import boundary_faces
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.quantities.volume import lambda2, legendre_spectrum

WAVE = np.array([0.9, -0.7, 0.5])


def wave(points):
    return np.sin(np.tensordot(WAVE[: len(points)], points, 1))


def errors_on_curved_mesh(dimension, count):
    """On a quarter of the ring or the shell 1 < r < 2."""
    if dimension == 2:
        grid = shapes.annulus(count, outer=2, angle=np.pi / 2, rings=1, sectors=2)
        integral = np.pi / 4 * (np.exp(-1) - np.exp(-4))
        volume = 3 * np.pi / 4
    else:
        grid = shapes.quarter_shell(count, outer=2)
        integral = np.pi / 3 * (np.exp(-1) - np.exp(-8))
        volume = 7 * np.pi / 3
    mesh = SpectralMesh(grid)
    slope = np.multiply.outer(WAVE[:dimension], np.cos(np.tensordot(WAVE[:dimension], grid, 1)))
    rng = np.random.default_rng(0)
    points = np.abs(rng.normal(size=(dimension, 200)))
    points *= rng.uniform(1.01, 1.99, 200) / np.linalg.norm(points, axis=0)
    faces = boundary_faces(mesh)
    flux = faces.integrate((faces.coordinates * faces.normals).sum(axis=0))
    radius = np.linalg.norm(grid, axis=0)
    return np.abs(
        [
            np.abs(mesh.gradient(wave(grid)) - slope).max(),
            mesh.integrate(np.exp(-(radius**dimension))) - integral,
            np.abs(Probe(mesh, points).sample(wave(grid)) - wave(points)).max(),
            flux - dimension * volume,
        ]
    )


@pytest.mark.parametrize("dimension", [2, 3])
def test_gradient_integral_interpolation_and_flux_converge_spectrally(dimension):
    errors = [errors_on_curved_mesh(dimension, count) for count in (4, 6, 8, 10, 12)]
    # From 10 points to 12, a tenfold gain would take an algebraic order above 12.
    for coarse, fine in zip(errors, errors[1:], strict=False):
        assert (fine < np.maximum(coarse / 10, 1e-12)).all()
    assert errors[-1].max() < 1e-6


@given(st.floats(0, 2 * np.pi), st.floats(0.05, 12), st.sampled_from([3, 4, 12]))
def test_a_point_is_found_exactly_when_it_is_in_the_mesh(angle, radius, sectors):
    grid = shapes.annulus(9, rings=3, sectors=sectors)
    point = radius * np.array([np.cos(angle), np.sin(angle)])
    found = Probe(SpectralMesh(grid), point).sample(grid)
    if 1 <= radius <= 8:
        assert found == pytest.approx(point, abs=1e-4)
    elif not 0.99 < radius < 8.01:
        assert np.isnan(found).all()


def test_thin_curved_elements_hold_their_points():
    grid = shapes.annulus(8, outer=1.01, rings=4, sectors=8)
    radius, angle = grid_points(np.linspace(1.0001, 1.0099, 30), np.linspace(0, 6.28, 200))
    points = np.array([radius * np.cos(angle), radius * np.sin(angle)])
    np.testing.assert_allclose(Probe(SpectralMesh(grid), points).sample(grid), points, atol=1e-6)


def test_a_plane_keeps_its_shape_and_masks_the_body():
    grid = shapes.quarter_shell(6)
    points = grid_points(np.linspace(-2, 2, 30), np.linspace(0, 2, 20), 0.0)
    values = Probe(SpectralMesh(grid), points).sample(grid)
    assert values.shape == (3, 30, 20)
    assert np.array_equal(np.isnan(values[0]), np.linalg.norm(points, axis=0) < 1)


def test_points_of_another_dimension_are_refused():
    with pytest.raises(NekboostError, match="first axis"):
        Probe(SpectralMesh(shapes.annulus(3)), np.zeros((5, 2)))


def test_a_folded_element_is_refused():
    grid = shapes.box([[0, 1], [0, 1]], 4)
    grid[0] = (grid[0] - 0.4) ** 2
    with pytest.raises(NekboostError, match="folded"):
        SpectralMesh(grid).metrics()


@pytest.mark.parametrize("dimension", [2, 3])
def test_lambda2_is_the_middle_eigenvalue(dimension):
    gradient = np.zeros((500, 3, 3))
    gradient[1:, :dimension, :dimension] = np.random.default_rng(1).normal(
        size=(499, dimension, dimension)
    )
    strain = (gradient + gradient.swapaxes(1, 2)) / 2
    rotation = gradient - strain
    expected = np.linalg.eigvalsh(strain @ strain + rotation @ rotation)[:, 1]
    found = lambda2(np.moveaxis(gradient[:, :dimension, :dimension], 0, -1))
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_the_spectrum_puts_a_legendre_mode_at_its_degree():
    x, y = shapes.box([[-1, 1], [-1, 1]], 6)
    mode = np.polynomial.Legendre.basis(4)(y) * x
    expected = [2, 0, 0, 0, np.sqrt(1 / 27), 0]
    assert legendre_spectrum(np.array([mode, 2 + 0 * x]))[0] == pytest.approx(expected, abs=1e-12)


def test_volume_quantities_of_a_rotating_and_expanding_box():
    grid = x, y, z = shapes.box([[0, 0.3, 1], [0, 1], [0, 2]], 4)
    analysis = analyse(shapes.flow(grid, [-y, x, 3 * z], density=2.0))
    found = analysis.quantities
    assert found["volume"] == pytest.approx(2)
    assert found["kinetic_energy"] == pytest.approx(2 * (2 / 3 + 12))
    assert found["enstrophy"] == pytest.approx(4)
    assert found["divergence"] == pytest.approx({"rms": 3, "max": 3, "relative": 3 / 11**0.5})
    assert found["extremes"]["speed"]["max_at"] == pytest.approx([1, 1, 2])
    assert found["extremes"]["vorticity_z"]["min"] == pytest.approx(2)
    np.testing.assert_allclose(analysis.volume.lambda2, -1, atol=1e-6)


def test_the_resolution_indicator_points_at_the_rough_element():
    grid = x, y = shapes.box([[0, 1, 2, 3], [0, 1]], 6)
    u = 1 + 0.3 * np.sin(9 * y) * ((x > 1) & (x < 2))
    found = analyse(shapes.flow(grid, [u, 0 * u])).quantities
    assert found["resolution"]["worst_element"] == 2
    assert any("poorly resolved" in note for note in found["notes"])
