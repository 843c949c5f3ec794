"""Element faces: their values, normals and integrals, and which of them bound the domain."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from contourpy import contour_generator
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nekboost.post.calculus.spectral import Metrics, SpectralMesh
from nekboost.state.basis import (
    apply_along,
    derivative_matrix,
    interpolation_matrix,
    lobatto_rule,
    resample,
    tensor_weights,
)

_CURVE_SAMPLES = 41
_SMOOTH = np.cos(np.radians(30))


@dataclass(frozen=True, eq=False)
class Faces:
    """A set of faces. Side 2k is where reference coordinate k is -1; side 2k + 1 where it is 1.

    Values on them have the shape (..., faces, n) in 2D and (..., faces, n, n) in 3D.
    """

    mesh: SpectralMesh
    elements: np.ndarray
    sides: np.ndarray

    def __len__(self) -> int:
        return len(self.elements)

    def __getitem__(self, chosen: np.ndarray) -> "Faces":
        return Faces(self.mesh, self.elements[chosen], self.sides[chosen])

    def joined(self, others: "list[Faces]") -> "Faces":
        elements = np.concatenate([faces.elements for faces in (self, *others)])
        return Faces(
            self.mesh, elements, np.concatenate([faces.sides for faces in (self, *others)])
        )

    def among(self, others: "list[Faces]") -> np.ndarray:
        """For each face, whether one of the other sets holds it."""
        held = self[np.arange(0)].joined(others)
        return np.isin(6 * self.elements + self.sides, 6 * held.elements + held.sides)

    def take(self, values: np.ndarray) -> np.ndarray:
        """The face values of an array over the whole mesh."""
        return self._take(values, self.elements)

    def gradient(self, scalar: np.ndarray) -> np.ndarray:
        """The gradient on the faces, from the element that each belongs to."""
        return self._take(self._metrics.gradient(scalar[self.elements]), np.arange(len(self)))

    def strain_rate(self, velocity: np.ndarray) -> np.ndarray:
        """∂u_i/∂x_j + ∂u_j/∂x_i: the viscous stress over the viscosity."""
        gradient = self._metrics.velocity_gradient(velocity[:, self.elements])
        gradient = self._take(gradient, np.arange(len(self)))
        return gradient + gradient.swapaxes(0, 1)

    def traction_rate(self, velocity: np.ndarray) -> np.ndarray:
        """The viscous force of the fluid on the faces, per area and per viscosity."""
        strain = self.strain_rate(velocity)[: len(velocity), : self.mesh.dimension]
        return -np.einsum("ij...,j...->i...", strain, self.normals)

    def shear_rate(self, velocity: np.ndarray) -> np.ndarray:
        """The part of `traction_rate` that is tangent to the faces."""
        traction = self.traction_rate(velocity)
        in_plane = traction[: self.mesh.dimension]
        in_plane -= (in_plane * self.normals).sum(axis=0) * self.normals
        return traction

    def integrate(self, values: np.ndarray) -> np.ndarray:
        return (values * self.areas).sum(axis=tuple(range(-self.mesh.dimension, 0)))

    def all_nodes(self, condition: np.ndarray) -> np.ndarray:
        """For each face, whether a condition on face values holds at every node."""
        return np.asarray(condition.all(axis=tuple(range(1, self.mesh.dimension))))

    def inner(self, values: np.ndarray) -> np.ndarray:
        """Face values as (..., faces, nodes), without the rims, which neighbours may have set."""
        extent, count = self.mesh.dimension - 1, self.mesh.points_per_edge
        if count > 2:
            values = values[..., 1:-1] if extent == 1 else values[..., 1:-1, 1:-1]
        return values.reshape(*values.shape[:-extent], values.shape[-1] ** extent)

    def on_plane(self, axis: int, level: float) -> np.ndarray:
        return self.all_nodes(np.abs(self.coordinates[axis] - level) <= self.mesh.tolerance[axis])

    @cached_property
    def coordinates(self) -> np.ndarray:
        return self.take(self.mesh.coordinates).astype(float)

    @property
    def centroid(self) -> np.ndarray:
        """On the axis, for a surface of revolution."""
        centroid = self.integrate(self.coordinates) / self.areas.sum()
        return centroid * [1, 0] if self.mesh.axisymmetric else centroid

    @cached_property
    def area_vectors(self) -> np.ndarray:
        """Normals of either sense, as long as the local area. They need no volume metrics."""
        derivative = derivative_matrix(self.mesh.points_per_edge)
        first = apply_along(derivative, self.coordinates, 0)
        if self.mesh.dimension == 2:
            return np.array([first[1], -first[0]])
        return np.cross(first, apply_along(derivative, self.coordinates, 1), axis=0)

    @cached_property
    def normals(self) -> np.ndarray:
        """Unit normals that point out of the fluid."""
        return self._outward_gradient / np.linalg.norm(self._outward_gradient, axis=0)

    @cached_property
    def area_ratio(self) -> np.ndarray:
        """True area per area of the reference face."""
        volume_ratio = self._take(self._metrics.volume_ratio, np.arange(len(self)))
        return volume_ratio * np.linalg.norm(self._outward_gradient, axis=0)

    @cached_property
    def areas(self) -> np.ndarray:
        """The area that each node stands for."""
        weights = lobatto_rule(self.mesh.points_per_edge)[1]
        return self.area_ratio * tensor_weights(weights, self.mesh.dimension - 1)

    def components(self) -> list["Faces"]:
        """The connected pieces: faces that share a corner belong together."""
        return self._pieces(smooth=False)

    def patches(self) -> list["Faces"]:
        """The connected pieces, cut at their sharp edges."""
        return self._pieces(smooth=True)

    def _pieces(self, smooth: bool) -> list["Faces"]:
        if not len(self):
            return []
        corners = _corners(self.coordinates, self.mesh.dimension - 1)
        owner = np.repeat(np.arange(len(self)), corners.shape[2])
        points = corners.reshape(self.mesh.dimension, -1).T
        reach = 0.01 * _shortest_edge(corners)[owner]
        neighbours = KDTree(points).query_ball_point(points, reach)
        here = np.repeat(np.arange(len(points)), [len(found) for found in neighbours])
        pairs = np.array([here, np.concatenate(neighbours)])
        if smooth:
            normals = _corners(self.area_vectors, self.mesh.dimension - 1).reshape(points.T.shape)
            normals = normals / np.linalg.norm(normals, axis=0)
            pairs = pairs[:, np.abs(normals[:, pairs].prod(axis=1).sum(axis=0)) > _SMOOTH]
        graph = coo_matrix((np.ones(pairs.shape[1]), owner[pairs]), shape=(len(self), len(self)))
        count, labels = connected_components(graph, directed=False)
        return [self[labels == label] for label in range(count)]

    def crossing(self, axis: int, level: float) -> "Faces":
        """The faces of a 3D mesh that a plane normal to `axis` cuts."""
        depth = self._depth(axis, level)
        return self[(depth.min(axis=(1, 2)) < 0) & (depth.max(axis=(1, 2)) > 0)]

    def curves(self, values: np.ndarray, axis: int, level: float | None) -> list[np.ndarray]:
        """Rows of face values, finely sampled along each 2D face, or along its cut in 3D."""
        samples = np.linspace(-1, 1, _CURVE_SAMPLES)
        if level is None:
            return list(resample(values.swapaxes(0, 1), samples, 1))
        nodes = lobatto_rule(self.mesh.points_per_edge)[0]
        pieces = []
        for face, depth in enumerate(resample(self._depth(axis, level), samples, 2)):
            contours = contour_generator(samples, samples, depth, line_type="Separate")
            for curve in map(np.asarray, contours.lines(0.0)):
                if np.ptp(curve, axis=0).max() > 1e-2:  # not a clipped corner
                    fast, slow = interpolation_matrix(nodes, curve.T)
                    pieces.append(np.einsum("kij,pi,pj->kp", values[:, face], slow, fast))
        return pieces

    def _depth(self, axis: int, level: float) -> np.ndarray:
        # A plane along element edges would find each edge twice or never, so it is moved a hair.
        mesh = self.mesh
        hair = 3 * mesh.tolerance[axis]
        return (
            self.coordinates[axis]
            - level
            - (hair if level + 2 * hair < mesh.upper[axis] else -hair)
        )

    @cached_property
    def _metrics(self) -> Metrics:
        return self.mesh.metrics(self.elements)

    @cached_property
    def _outward_gradient(self) -> np.ndarray:
        """The gradient of the reference coordinate that is constant on each face."""
        rows = np.arange(len(self))
        gradients = self._take(self._metrics.inverse, rows)[self.sides // 2, :, rows]
        sign = (2 * (self.sides % 2) - 1).reshape(-1, *[1] * self.mesh.dimension)
        return (sign * gradients).swapaxes(0, 1)

    def _take(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        dimension, count = self.mesh.dimension, self.mesh.points_per_edge
        leading = values.shape[: values.ndim - dimension - 1]
        nodes = _side_nodes(dimension, count)[self.sides]
        rows = rows.reshape(-1, *[1] * (dimension - 1))
        return values.reshape(*leading, values.shape[len(leading)], count**dimension)[
            ..., rows, nodes
        ]


def boundary_faces(mesh: SpectralMesh) -> Faces:
    """The faces that no other element shares. Periodic faces are among them."""
    return Faces(mesh, *np.nonzero(_twins(mesh) < 0))


def shared_faces(mesh: SpectralMesh) -> tuple[Faces, Faces]:
    """The faces between elements, as seen from either one."""
    twins = _twins(mesh).ravel()
    near = np.flatnonzero(twins > np.arange(len(twins)))
    sides = 2 * mesh.dimension
    return Faces(mesh, *np.divmod(near, sides)), Faces(mesh, *np.divmod(twins[near], sides))


def _twins(mesh: SpectralMesh) -> np.ndarray:
    """For each element and side, the flat index of the side that it touches, or -1."""
    corners = _corners(mesh.coordinates, mesh.dimension).astype(float)
    by_side = corners[:, :, _side_nodes(mesh.dimension, 2).reshape(2 * mesh.dimension, -1)]
    centres = by_side.mean(axis=-1).reshape(mesh.dimension, -1).T
    distances, nearest = KDTree(centres).query(centres, k=2)
    twins = np.where(nearest[:, 0] == np.arange(len(centres)), nearest[:, 1], nearest[:, 0])
    shape = mesh.element_count, -1
    apart = distances[:, 1].reshape(shape) > 0.05 * _shortest_edge(corners)[:, None]
    return np.where(apart, -1, twins.reshape(shape))


def _side_nodes(dimension: int, count: int) -> np.ndarray:
    """For each side, the flat indices of its nodes within an element."""
    nodes = np.arange(count**dimension).reshape([count] * dimension)
    return np.array([nodes.take(end, axis=-1 - k) for k in range(dimension) for end in (0, -1)])


def _corners(coordinates: np.ndarray, extent: int) -> np.ndarray:
    """The corners of elements or faces that extend in `extent` directions: (axis, item, corner)."""
    ends = (slice(None),) * 2 + (slice(None, None, coordinates.shape[-1] - 1),) * extent
    return coordinates[ends].reshape(*coordinates.shape[:2], 2**extent)


def _shortest_edge(corners: np.ndarray) -> np.ndarray:
    index = np.arange(corners.shape[2])
    lengths = [
        np.linalg.norm(corners - corners[:, :, index ^ bit], axis=0).min(axis=1)
        for bit in (1, 2, 4)
        if bit < len(index)
    ]
    return np.min(lengths, axis=0)
