"""The generated meshes, with their curved sides, fill the domain that they claim to."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from numpy.polynomial import legendre

from nekboost.cases import cylinder, roughness
from nekboost.cases.roughness_mesh import Domain, roughness_mesh
from nekboost.nek.mesh import CORNER_OFFSETS

POINTS = np.r_[-1, legendre.Legendre.basis(6).deriv().roots(), 1]
WEIGHTS = 2 / (42 * legendre.Legendre.basis(6)(POINTS) ** 2)
DERIVATIVE = legendre.legval(POINTS, legendre.legder(np.eye(7))).T @ np.linalg.inv(
    legendre.legvander(POINTS, 6)
)
SHARE = (1 + POINTS[:, None]) / 2


def between(first, second):
    return (1 - SHARE) * first[..., None, :] + SHARE * second[..., None, :]


def arc(first, second):
    angle = np.arccos(first @ second / (first @ first))
    return (np.sin((1 - SHARE) * angle) * first + np.sin(SHARE * angle) * second) / np.sin(angle)


def face(corners, radius):
    """Points indexed by r and s. On a sphere they lie where two great circles cross."""
    a, b, c, d = corners
    if radius is None:
        return between(between(a, b), between(d, c))
    assert np.linalg.norm(corners, axis=1) == pytest.approx(radius)
    points = np.cross(np.cross(arc(a, b), arc(d, c))[:, None], np.cross(arc(a, d), arc(b, c)))
    return (
        radius * points / np.linalg.norm(points, axis=-1, keepdims=True) * np.sign(points[0, 0] @ a)
    )


def curved_jacobians(mesh):
    radii = {(curve.element, curve.side): curve.values[3] for curve in mesh.curves}
    elements = sorted({element for element, _ in radii})
    points = np.array(
        [
            between(
                face(mesh.corners[element, :4], radii.get((element, 4))),
                face(mesh.corners[element, 4:], radii.get((element, 5))),
            )
            for element in elements
        ]
    )
    tangents = [np.moveaxis(np.tensordot(DERIVATIVE, points, (1, i)), 0, i) for i in (1, 2, 3)]
    return elements, np.linalg.det(np.stack(tangents, axis=-1))


def straight_volume(corner_edges):
    """Of trilinear elements, by the Gauss rule that is exact for them."""
    points = 0.5 + (CORNER_OFFSETS - 0.5) / np.sqrt(3)
    shapes = np.where(CORNER_OFFSETS, points[:, None], 1 - points[:, None]).prod(axis=2)
    return np.linalg.det(np.einsum("pc,ecij->epij", shapes, corner_edges)).sum() / 8


domains = st.builds(
    Domain,
    st.floats(2.5, 30),
    st.floats(7, 30),
    st.floats(3, 30),
    st.floats(2.5, 30),
    st.booleans(),
)


@settings(max_examples=5)
@given(st.sampled_from(["coarse", "laptop"]), domains, st.floats(0.25, 10))
@example("coarse", Domain(2.5, 7, 3, 2.5, True), 10)
@example("coarse", Domain(500, 500, 500, 500), 0.25)
@example("laptop", Domain(2.5, 7, 3, 2.5, True), 2.5)
@example("cluster", Domain(2.5, 7, 3, 2.5), 10)
@example("cluster", Domain(2.5, 7, 3, 2.5), 0.25)
def test_roughness_mesh_has_positive_jacobians_and_the_right_volume(size, domain, k_over_delta):
    mesh = roughness_mesh(domain, roughness.SIZES[size].resolution, 1 / k_over_delta)
    mesh.check()
    curved, jacobians = curved_jacobians(mesh)
    assert (jacobians.min(axis=(1, 2, 3)) > 0.05 * jacobians.max(axis=(1, 2, 3))).all()

    volume = straight_volume(np.delete(mesh.corner_edges(), curved, axis=0))
    volume += np.einsum("eijk,i,j,k->", jacobians, WEIGHTS, WEIGHTS, WEIGHTS)
    half = (domain.upstream + domain.downstream) * domain.height * domain.half_width - np.pi / 3
    assert volume == pytest.approx(half * (1 + domain.full_span), abs=1e-5)


@pytest.mark.parametrize("element", [True, False])
@pytest.mark.parametrize("full_span", [True, False])
def test_roughness_walls_are_the_plate_and_the_hemisphere_only(full_span, element):
    size = roughness.SIZES["coarse"]
    mesh = roughness_mesh(Domain(6, 14, 4, 5, full_span), size.resolution, 0.4, element)
    corners = {code: mesh.face_corners()[mesh.codes[0] == code] for code in np.unique(mesh.codes)}
    assert set(corners) == {"", "W", "v", "O", "ON", "SYM"}
    on_plate = (corners["W"][..., 1] == 0).all(axis=1)
    assert on_plate.all() != element
    assert np.linalg.norm(corners["W"][~on_plate], axis=-1) == pytest.approx(1)
    assert set(corners["v"][..., 0].flat) == {-6} and set(corners["O"][..., 0].flat) == {14}
    assert set(corners["ON"][..., 1].flat) == {4}
    assert set(corners["SYM"][..., 2].flat) == {-5 * full_span, 5}


@pytest.mark.parametrize("name", cylinder.SIZES)
def test_cylinder_mesh_has_the_right_area(name):
    size = cylinder.SIZES[name]
    mesh = cylinder.cylinder_mesh(size)
    mesh.check()
    x, y = mesh.corners.T
    area = (x * np.roll(y, -1, axis=0) - y * np.roll(x, -1, axis=0)).sum() / 2
    for element, side, _, (radius,) in mesh.curves:
        ends = mesh.face_corners()[element, side]
        assert np.linalg.norm(ends, axis=1) == pytest.approx(abs(radius))
        angle = 2 * np.arcsin(np.linalg.norm(ends[0] - ends[1]) / (2 * radius))
        area += radius**2 * (angle - np.sin(angle)) / 2
    box = (size.upstream + size.downstream) * 2 * size.half_width
    assert area == pytest.approx(box - np.pi / 4, abs=1e-9)
