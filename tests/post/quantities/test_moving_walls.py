import numpy as np
import pytest
from post import shapes

from nekboost.post import Flow, analyse
from nekboost.post.reading.fluid import Fluid

VISCOSITY = 0.3


def by_area(found):
    return sorted(found["moving_walls"], key=lambda wall: wall["area"])


@pytest.mark.parametrize(("inner", "outer"), [(1, 0.25), (1, -2), (1, 0.95)])
@pytest.mark.parametrize("angle", [2 * np.pi, np.pi / 2])
def test_circular_couette_flow_has_the_exact_torque(inner, outer, angle):
    centre = np.array([3.0, -1.0])
    grid = (shapes.annulus(10, outer=2, angle=angle, rings=2).T + centre).T
    velocity, b = shapes.couette(grid, inner, outer, centre=centre)
    found = analyse(shapes.flow(grid, velocity, 1 + 0 * grid[0], viscosity=VISCOSITY)).quantities
    for wall, sign, rate in zip(by_area(found), (-1, 1), (inner, outer), strict=True):
        assert wall["torque"]["total"] == pytest.approx(sign * 2 * angle * VISCOSITY * b, rel=1e-6)
        assert wall["angular_velocity"] == pytest.approx(rate)
        assert wall["torque_about"] == pytest.approx(centre)
    assert found["stream_function"]["vortices"] == []


def test_in_3d_the_torque_is_a_vector_and_the_wall_at_rest_takes_it_up():
    radius, theta, z = shapes.box([[1, 1.4, 2], np.linspace(0, 2 * np.pi, 9), [0, 3]], 10)
    grid = np.array([radius * np.cos(theta), radius * np.sin(theta), z])
    velocity, b = shapes.couette(grid, 2, 0)
    found = analyse(shapes.flow(grid, velocity, 0 * z, viscosity=VISCOSITY)).quantities
    exact = np.array([0, 0, 3 * 4 * np.pi * VISCOSITY * b])
    (wall,) = found["moving_walls"]
    assert wall["angular_velocity"] == pytest.approx([0, 0, 2], abs=1e-9)
    assert wall["torque"]["total"] == pytest.approx(-exact, rel=1e-6, abs=1e-9)
    assert found["walls"]["torque"]["total"] == pytest.approx(exact, rel=1e-6, abs=1e-9)


def test_as_swirl_it_has_the_same_torque_and_vorticity():
    grid = x, r = shapes.box([[0, 3], [1, 1.4, 2]], 10)
    (_, swirl), b = shapes.couette([r, 0 * r], 2, 0)
    field = shapes.field(grid, 0 * grid, 0 * x, temperature=swirl)
    analysis = analyse(Flow(field, Fluid(VISCOSITY, axisymmetric=True, swirl=True)))
    (wall,) = analysis.quantities["moving_walls"]
    assert wall["torque"]["total"] == pytest.approx(-3 * 4 * np.pi * VISCOSITY * b, rel=1e-6)
    assert wall["angular_velocity"] == pytest.approx(2)
    np.testing.assert_allclose(analysis.volume.vorticity[0], 2 * (2 - b), rtol=1e-5)


def test_plane_couette_flow_drags_both_walls():
    grid = x, y = shapes.box([[0, 1, 4], [0, 1, 2]], 4)
    found = analyse(shapes.flow(grid, [y, 0 * y], 0 * x, viscosity=VISCOSITY)).quantities
    (wall,) = found["moving_walls"]
    assert wall["force"]["total"] == pytest.approx([-4 * VISCOSITY, 0])
    assert (wall["speed"], wall["angular_velocity"]) == (2, None)
    assert found["walls"]["force"]["total"] == pytest.approx([4 * VISCOSITY, 0])


def test_a_lid_that_owns_its_corners_leaves_the_sides_walls():
    grid = x, y = shapes.box([[0, 0.5, 1], [0, 0.5, 1]], 6)
    u = np.where(y > 1 - 1e-9, 1, np.sin(np.pi * x) * y**4)
    found = analyse(shapes.flow(grid, [u, 0 * u]))
    assert (len(found.walls.faces), len(found.walls.moving), found.speed) == (6, 1, None)


def test_a_symmetry_plane_is_no_wall():
    grid = x, y = shapes.box([[0, 1, 4], [0, 0.5, 1]], 5)
    found = analyse(shapes.flow(grid, [(1 - y**2).astype("f4"), 0 * y])).quantities
    assert found["moving_walls"] == [] and found["walls"]["area"] == pytest.approx(4)


def test_a_far_field_that_repeats_the_inflow_is_no_wall():
    grid = x, y = shapes.box([[0, 1, 4], [0, 0.5, 1]], 5)
    assert analyse(shapes.flow(grid, [1 + x * y * (1 - y), 0 * y])).walls.moving == []


def test_a_rotating_cylinder_is_a_body():
    grid = shapes.annulus(10)
    spin, b = shapes.couette(grid, 2, 2 / 64, radius=8)  # a potential vortex
    flow = shapes.flow(grid, shapes.bubble(grid, 0) + spin, -grid[1], viscosity=VISCOSITY)
    (body,) = analyse(flow, reference_velocity=1).quantities["bodies"]
    assert body["torque"]["total"] == pytest.approx(-4 * np.pi * VISCOSITY * b, rel=1e-6)
    assert body["force"]["pressure"] == pytest.approx([0, np.pi], abs=1e-8)
