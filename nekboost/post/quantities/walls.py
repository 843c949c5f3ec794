"""The walls of a flow, and the bodies among them."""

from dataclasses import dataclass

import numpy as np

from nekboost.post.calculus.faces import Faces
from nekboost.post.quantities.boundaries import AT_REST, sort_boundary
from nekboost.post.reading.flow import Flow
from nekboost.state.basis import resample

_FINE = 64  # samples along a face, where its nodes are too few


@dataclass(frozen=True, eq=False)
class Body:
    """Walls with fluid ahead of them and behind them. Sizes include the mirror images."""

    faces: Faces
    lower: np.ndarray
    upper: np.ndarray
    mirrors: dict[int, float]  # axis: position of a symmetry plane that cuts the body
    on_plate: bool

    @property
    def centre(self) -> np.ndarray:
        return (self.lower + self.upper) / 2

    @property
    def height(self) -> float:
        return float(self.upper[1] - self.lower[1])

    def frontal_area(self, direction: np.ndarray) -> float:
        """The area that faces `direction`: the silhouette, unless parts hide one another."""
        faces, extent = self.faces, self.faces.mesh.dimension - 1
        facing = np.tensordot(direction, faces.normals, 1)
        # |n·d| has a kink at the silhouette, where Gauss quadrature needs replacing by midpoints.
        kinked = ~faces.all_nodes(facing > -1e-3) & ~faces.all_nodes(facing < 1e-3)
        midpoints = (np.arange(_FINE) + 0.5) * 2 / _FINE - 1
        fine = resample((facing * faces.area_ratio)[kinked], midpoints, extent)
        total = np.abs(facing * faces.areas)[~kinked].sum()
        total += np.abs(fine).sum() * (2 / _FINE) ** extent
        return float(total / 2 * 2 ** len(self.mirrors))


@dataclass(frozen=True, eq=False)
class Walls:
    faces: Faces  # those at rest
    source: str
    moving: list[Faces]
    slip: list[Faces]
    inflow: Faces
    plate: Faces  # the flat wall at the lowest y, if any
    bodies: list[Body]  # largest first
    stream: np.ndarray | None  # the velocity that enters at the lowest x
    notes: list[str]

    @property
    def solid(self) -> Faces:
        """All walls, at rest or not."""
        return self.faces.joined(self.moving)


def find_walls(flow: Flow) -> Walls:
    found = sort_boundary(flow)
    walls, floor = found.resting, flow.mesh.lower[1]
    solid = walls.joined(found.moving)
    plate = walls[walls.on_plane(1, floor)]
    bodies = [
        _body(flow, piece, plate, found.openings)
        for piece in solid[~solid.on_plane(1, floor)].components()
        if _stands_in_stream(piece)
    ]
    # Rounding lets equal bodies tie, so that the one upstream comes first.
    areas = [float(body.faces.areas.sum()) for body in bodies]
    order = sorted(
        range(len(bodies)), key=lambda i: (-round(areas[i] / max(areas), 3), *bodies[i].lower)
    )
    return Walls(
        faces=walls,
        source=found.source,
        moving=found.moving,
        slip=found.slip,
        inflow=found.inflow,
        plate=plate,
        bodies=[bodies[i] for i in order],
        stream=found.stream,
        notes=found.notes,
    )


def _stands_in_stream(piece: Faces) -> bool:
    """Whether a connected wall has a front and a matching back, as a step or a duct has not."""
    mesh = piece.mesh
    x, y = piece.coordinates[:2]
    slack = mesh.tolerance
    if x.min() <= mesh.lower[0] + slack[0] or x.max() >= mesh.upper[0] - slack[0]:
        return False
    if y.min() <= mesh.lower[1] + slack[1] and y.max() >= mesh.upper[1] - slack[1]:
        return False
    facing, net = piece.integrate(np.abs(piece.normals[0])), piece.integrate(piece.normals[0])
    # By the divergence theorem this is minus the volume enclosed: a cavity has the other sign.
    moment = piece.integrate((x - x.mean()) * piece.normals[0])
    return bool(facing > 1e-4 * piece.areas.sum() and abs(net) < 0.01 * facing and moment < 0)


def _body(flow: Flow, faces: Faces, plate: Faces, openings: Faces) -> Body:
    mesh = flow.mesh
    lower, upper = _extent(faces)
    mirrors = {}
    for axis in range(1, mesh.dimension):
        low = lower[axis] <= mesh.lower[axis] + mesh.tolerance[axis]
        high = upper[axis] >= mesh.upper[axis] - mesh.tolerance[axis]
        if low == high:  # free of both sides, or spanning the domain
            continue
        level = float(mesh.lower[axis] if low else mesh.upper[axis])
        plane = openings[openings.on_plane(axis, level)]
        walled = axis == 1 and low and len(plate) > 0
        crossing = np.abs(plane.take(flow.velocity[axis]))
        if len(plane) and not walled and crossing.max() <= AT_REST * flow.top_speed:
            reach = upper[axis] - lower[axis]
            lower[axis], upper[axis] = level - reach, level + reach
            if not mesh.axisymmetric:  # its integrals already cover the revolution
                mirrors[axis] = level
    # Between its nodes, a face that meets the plate tangentially may dip below it.
    on_plate = len(plate) > 0 and lower[1] <= mesh.lower[1] + mesh.tolerance[1]
    if on_plate:
        lower[1] = mesh.lower[1]
    return Body(faces, lower, upper, mirrors, bool(on_plate))


def _extent(faces: Faces) -> tuple[np.ndarray, np.ndarray]:
    """The bounding box of the curved faces, whose extremes may lie between nodes."""
    dimension = faces.mesh.dimension
    nodes = faces.coordinates.reshape(dimension, len(faces), -1)
    size = np.ptp(nodes, axis=2).max(axis=0)
    bounds = np.zeros((2, dimension))
    for row, sign in enumerate((-1, 1)):
        for axis in range(dimension):
            reach = (sign * nodes[axis]).max(axis=1)
            near = np.argsort(reach + 0.05 * size)[-64:]
            fine = resample(
                faces.coordinates[axis, near], np.linspace(-1, 1, 2 * _FINE + 1), dimension - 1
            )
            bounds[row, axis] = sign * max((sign * fine).max(), reach.max())
    return bounds[0], bounds[1]
