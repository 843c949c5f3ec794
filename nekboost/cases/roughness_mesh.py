"""Hexahedra around a hemisphere of radius 1 at the origin, on the plate y = 0.

Spherical shells fill a small box around the hemisphere. That box is set into a Cartesian grid
graded towards the plate, the plane z = 0 and the wake.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nekboost.cases.grading import graded_lines
from nekboost.nek.mesh import Curve, Mesh, block_corners, box_corners

# The inner box reaches this far from the origin along each axis.
INNER_BOX = 1.4
# The first layer on the plate is never asked to be thicker than for this δ*.
_THICKEST_LAYER = 0.4
_INNER_FACE, _OUTER_FACE = 4, 5


@dataclass(frozen=True)
class Domain:
    """Distances from the centre of the hemisphere to the boundaries."""

    upstream: float
    downstream: float
    height: float
    half_width: float
    full_span: bool = False


@dataclass(frozen=True)
class Resolution:
    """How finely the domain is cut."""

    # Elements across the inner box: along x, and along z ≥ 0.
    along: int
    across: int
    # Height of the first layer on the plate in units of δ*, and the growth of the next ones.
    wall_layer: float
    wall_growth: float
    # Radii of the spherical shells, from the hemisphere outwards.
    radii: tuple[float, ...]
    # Growth from one element to the next, outside the inner box.
    upstream_growth: float
    wake_growth: float
    far_growth: float
    # The wake's elements stop growing at this length.
    longest: float
    # The limit on the height of the inner box's layers, for the shear layer near its top.
    tallest: float | None = None
    # The first elements ahead of, above and beside the inner box, where the horseshoe vortex and
    # the hairpins are. If unset, the growth goes on from the inner box.
    collar: float | None = None
    # Cuts between the last sphere and the inner box, as shares of the way. Under the box's
    # corners that way is several times as long as at its faces.
    cuts: tuple[float, ...] = ()


def roughness_mesh(
    domain: Domain, resolution: Resolution, thickness: float, element: bool = True
) -> Mesh:
    """The mesh for a boundary layer of displacement `thickness`; a bare plate without `element`."""
    x, y, z = _inner_lines(resolution, thickness)
    if domain.full_span:
        z = np.r_[-z[:0:-1], z]
    corners = box_corners(*_outer_lines(x, y, z, domain, resolution))
    if element:
        corners = corners[np.abs(corners.mean(axis=1)).max(axis=1) > INNER_BOX]
        shells = _shells(x, y, z, resolution, domain.full_span)
        corners = np.concatenate([shells, corners])

    mesh = Mesh(corners)
    if element:
        _curve_shells(mesh, len(shells), resolution)
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y, z: np.isclose(x, -domain.upstream))
    mesh.set_boundary("O", lambda x, y, z: np.isclose(x, domain.downstream))
    mesh.set_boundary("ON", lambda x, y, z: np.isclose(y, domain.height))
    mesh.set_boundary("SYM", lambda x, y, z: np.isclose(np.abs(z), domain.half_width))
    if not domain.full_span:
        mesh.set_boundary("SYM", lambda x, y, z: np.isclose(z, 0))
    return mesh


def _inner_lines(resolution: Resolution, thickness: float) -> tuple[NDArray, NDArray, NDArray]:
    first = resolution.wall_layer * min(thickness, _THICKEST_LAYER)
    largest = resolution.tallest or 1.25 * INNER_BOX / resolution.across
    return (
        np.linspace(-INNER_BOX, INNER_BOX, resolution.along + 1),
        graded_lines(0, INNER_BOX, first, resolution.wall_growth, largest),
        np.linspace(0, INNER_BOX, resolution.across + 1),
    )


def _outer_lines(
    x: NDArray, y: NDArray, z: NDArray, domain: Domain, resolution: Resolution
) -> tuple[NDArray, NDArray, NDArray]:
    def beyond(inner: NDArray, stop: float, growth: float) -> NDArray:
        first = resolution.collar or growth * (inner[-1] - inner[-2])
        return graded_lines(INNER_BOX, stop, first, growth)[1:]

    ahead = beyond(x, domain.upstream, resolution.upstream_growth)
    growth, longest = resolution.wake_growth, resolution.longest
    behind = graded_lines(INNER_BOX, domain.downstream, growth * (x[-1] - x[-2]), growth, longest)[
        1:
    ]
    above = beyond(y, domain.height, resolution.far_growth)
    beside = beyond(z, domain.half_width, resolution.far_growth)
    other_side = -beside[::-1] if domain.full_span else np.empty(0)
    return np.r_[-ahead[::-1], x, behind], np.r_[y, above], np.r_[other_side, z, beside]


def _shells(
    x: NDArray, y: NDArray, z: NDArray, resolution: Resolution, full_span: bool
) -> NDArray[np.float64]:
    """One block per open side of the inner box, with its third index pointing outwards."""
    box = np.stack(np.meshgrid(x, y, z, indexing="ij"), axis=-1)
    # Each side is indexed so that its two directions and the outward one are right-handed.
    sides = [box[-1], box[0].swapaxes(0, 1), box[:, -1].swapaxes(0, 1), box[:, :, -1]]
    if full_span:
        sides.append(box[:, :, 0].swapaxes(0, 1))
    blocks = []
    for side in sides:
        # Equal steps on the box become equal angles on the sphere. A central projection would
        # crowd elements under the box's corners, and they would limit the time step.
        direction = np.tan(np.pi / 4 * side / INNER_BOX)
        direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
        layers = [radius * direction for radius in resolution.radii]
        layers += [layers[-1] + share * (side - layers[-1]) for share in resolution.cuts]
        blocks.append(block_corners(np.stack([*layers, side], axis=2)))
    return np.concatenate(blocks)


def _curve_shells(mesh: Mesh, count: int, resolution: Resolution) -> None:
    radii = resolution.radii
    for element in range(count):
        layer = element % (len(radii) + len(resolution.cuts))
        if layer < len(radii):
            mesh.curves.append(Curve(element, _INNER_FACE, "s", (0, 0, 0, radii[layer])))
        if layer + 1 < len(radii):
            mesh.curves.append(Curve(element, _OUTER_FACE, "s", (0, 0, 0, radii[layer + 1])))
