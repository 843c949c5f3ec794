"""Which faces are symmetry planes, and what an antisymmetric disturbance may do on them."""

import numpy as np
import pytest

from nekboost.errors import NekboostError
from nekboost.maps.symmetry import Symmetry
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.mirrors import Mirror

Y, Z = Mirror(1, 0.0), Mirror(2, 0.0)
STEPS = np.linspace(0, 1, 4)


class Mesh:
    """Of boxes or of any points. `fixed` gives, for each velocity and the scalar, where it is 0."""

    def __init__(self, points, fixed, solids=0):
        self.points, (count, axes, size) = points, points.shape
        blocks = [Block(f"v{'xyz'[k]}", "field", "velocity", size, True) for k in range(axes)]
        blocks += [Block("temperature", "field", "temperature", size)]
        blocks += [Block("pr", "carried", "", 2**axes, True)]
        description = Description(
            "nek5000", tuple(blocks), dimensions=axes, mass_points=size, closed=True, flow_axis=1
        )
        fluid, weights = np.arange(count) < count - solids, np.ones((count, size))
        layout = Layout(description, np.arange(count), fluid, points.mean(axis=2), weights)
        self.places = places = points.swapaxes(1, 2).reshape(-1, axes).round(9)
        nodes, self.wet = (
            np.unique(places, axis=0, return_inverse=True)[1].ravel(),
            fluid.sum() * size,
        )
        *free, heat = (~np.broadcast_to(own, len(places)) for own in fixed(*places.T))
        pressures = np.arange(fluid.sum() * 2**axes)
        masks = [
            np.hstack([*np.outer(unit, free[k][: self.wet]), heat, pressures >= 0])
            for k, unit in enumerate(np.eye(axes))
        ]
        nodes = np.hstack([*[nodes[: self.wet]] * axes, nodes, pressures])
        self.symmetry = Symmetry(layout, nodes.astype(float), np.array(masks, float), points)

    def free_at(self, mirrors, *place):
        """The fields that an antisymmetric disturbance can move there."""
        unknowns = self.symmetry.antisymmetric(mirrors)
        moved, here = (
            unknowns.to_state(np.ones(unknowns.size)),
            np.isclose(self.places, place).all(1),
        )
        assert here.any() and not unknowns.numbering.multipliers
        fields = (moved[unknowns.layout.spans[block.name]] for block in unknowns.layout.core[:-1])
        names = "uvw"[: len(place)] + "T"
        return "".join(
            n for n, own in zip(names, fields, strict=True) if own[here[: own.size]].any()
        )


def boxes(*corners):
    """Unit squares or cubes, from their lowest corners."""
    axes = len(corners[0])
    unit = np.reshape(np.meshgrid(*[STEPS] * axes, indexing="ij")[::-1], (axes, -1))
    return np.array(corners, float)[:, :, None] + unit


def quadrilaterals(*corners):
    r, s = boxes((0, 0))[0]
    return np.transpose(corners, (0, 2, 1)) @ [(1 - r) * (1 - s), r * (1 - s), r * s, (1 - r) * s]


def test_each_neighbour_keeps_or_frees_the_normal_velocity():
    """A wall on the left, a plate in the plane, and a slip wall on the right."""

    def fixed(x, y):
        wall = (x == 0) | ((y == 0) & (x >= 1) & (x <= 2))
        return wall | (x == 3), wall | (y == 0), False

    mesh = Mesh(boxes((0, 0), (1, 0), (2, 0)), fixed)
    found = [mesh.free_at([Y], x, 0) for x in (0, 1 / 3, 1, 4 / 3, 2, 3)]
    assert found == ["", "v", "", "T", "", "v"]
    assert mesh.free_at([Y], 1 / 3, 1 / 3) == "uvT" and mesh.free_at([Y], 3, 1 / 3) == "vT"


def test_a_wall_counts_whose_element_touches_the_plane_in_one_point():
    points = quadrilaterals([(0, 0), (1, 0), (1, 1), (0, 1)], [(1, 0), (2, 1), (2, 2), (1, 1)])

    def fixed(x, y):
        wall = np.isclose(x - y, 1)
        return wall, wall | (y == 0), False

    mesh = Mesh(points, fixed)
    assert [mesh.free_at([Y], x, 0) for x in (0, 2 / 3, 1)] == ["v", "v", ""]


def test_a_solids_temperature_is_zero_on_the_plane():
    mesh = Mesh(boxes((0, 0), (1, 0)), lambda x, y: (x == 1, (x == 1) | (y == 0), False), solids=1)
    assert [mesh.free_at([Y], 2, y) for y in (0, 1 / 3)] == ["", "T"]


def test_where_two_planes_meet_each_has_its_say():
    mesh = Mesh(boxes((0, 0, 0), (1, 0, 0)), lambda x, y, z: (False, y == 0, z == 0, False))
    assert mesh.symmetry.planes == [Y, Z]
    places = (1, 0, 0), (1, 0, 1 / 3), (1, 1 / 3, 0)
    assert [mesh.free_at([Z], *place) for place in places] == ["w", "uwT", "w"]
    assert [mesh.free_at([Y, Z], *place) for place in places] == ["", "v", "w"]


def test_a_plane_is_named_as_nearly_as_one_would_type_it():
    mesh = Mesh(boxes((0, 0)) * np.pi / 2, lambda x, y: (False, y > 1.57, False))
    assert str(mesh.symmetry.named(Mirror.parse("y=1.5708"))) == "y=1.570796"
    for wrong in ("y=1.57", "x=1.5708", "y=0", "z=1.5708"):
        with pytest.raises(NekboostError, match=r"This mesh has y=1\.570796\."):
            mesh.symmetry.named(Mirror.parse(wrong))


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        (lambda x, y: (y == 0, y == 0, False), "a plane of SYM faces"),
        (lambda x, y: (y == 0, False, False), "a plane of SYM faces"),
        (lambda x, y: (False, y == 0, y == 0), "the temperature is fixed on it"),
    ],
)
def test_a_wall_an_outflow_and_a_heated_slip_wall_are_no_planes(fixed, words):
    with pytest.raises(NekboostError, match=words):
        Mesh(boxes((0, 0)), fixed).symmetry.named(Y)


def test_a_slip_wall_with_mesh_beyond_it_is_no_plane():
    mesh = Mesh(boxes((0, 0), (1, 0), (1, -1)), lambda x, y: (False, (y == 0) & (x <= 1), False))
    assert mesh.symmetry.planes == []


def test_a_corner_through_which_the_base_flow_can_pass_is_found():
    tight = Mesh(boxes((0, 0)), lambda x, y: (False, y == 0, False))
    leaky = Mesh(boxes((0, 0)), lambda x, y: (False, (y == 0) & (x < 1), False))
    assert [mesh.symmetry.leaks(Y).tolist() for mesh in (tight, leaky)] == [[], [[1, 0]]]
