"""Triangulated surfaces in a 3D flow: a level of a field, and the walls."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import map_coordinates
from skimage.measure import marching_cubes

from nekboost.post.calculus.faces import Faces
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.figures.view import View
from nekboost.post.quantities.analysis import Analysis
from nekboost.state.basis import resample

_TRIANGLE_BUDGET = 400_000
_BATCH = 200  # elements


@dataclass(frozen=True, eq=False)
class Surface:
    """Arrays by triangle and corner."""

    points: np.ndarray  # (3, triangles, 3)
    normals: np.ndarray  # (3, triangles, 3), of any length
    values: np.ndarray  # (triangles, 3)


def elements_in(mesh: SpectralMesh, view: View) -> np.ndarray:
    overlap = (mesh.element_upper > view.lower[:, None]) & (
        mesh.element_lower < view.upper[:, None]
    )
    return np.flatnonzero(overlap.all(axis=0))


def lambda2_surface(analysis: Analysis, view: View, level: float) -> Surface:
    """The surface λ2 = `level`, with u as its values."""
    flow = analysis.flow
    return level_surface(flow.mesh, view, analysis.volume.lambda2, level, flow.velocity[0])


def level_surface(
    mesh: SpectralMesh, view: View, scalar: np.ndarray, level: float, shown: np.ndarray
) -> Surface:
    """The surface at a negative `level`, with `shown` as its values."""
    elements = elements_in(mesh, view)
    elements = elements[scalar.min(axis=(1, 2, 3))[elements] < level / 4]
    coordinates = mesh.coordinates[:, elements]
    field = _averaged_at_shared_nodes(mesh, coordinates, scalar[elements])
    crossed = (field.min(axis=(1, 2, 3)) < level / 2) & (field.max(axis=(1, 2, 3)) > 2 * level)
    elements, field = elements[crossed], field[crossed]
    # Spend spare triangles on following the polynomials between the nodes.
    count = int(np.sqrt(_TRIANGLE_BUDGET / (2.5 * max(1, len(elements)))))
    samples = np.linspace(-1, 1, np.clip(count, 3, 2 * mesh.points_per_edge))
    pieces = [np.zeros((7, 0, 3))]
    for start in range(0, len(elements), _BATCH):
        batch, values = elements[start : start + _BATCH], field[start : start + _BATCH]
        carried = [mesh.coordinates[:, batch], mesh.metrics(batch).gradient(values)]
        carried.append(shown[None, batch])
        fine = resample(values, samples, 3)
        if fine.min() < level < fine.max():
            pieces.append(_march(fine, level, resample(np.concatenate(carried), samples, 3)))
    rows = np.concatenate(pieces, axis=1)
    return Surface(rows[:3], rows[3:6], rows[6])


def wall_surface(faces: Faces) -> Surface:
    """The faces cut into triangles, with normals that point into the fluid."""
    count = int(np.clip(np.sqrt(30_000 / max(1, len(faces))), 2, 14))
    grid = resample(
        np.concatenate([faces.coordinates, -faces.normals]), np.linspace(-1, 1, count), 2
    )
    a, b, c, d = grid[..., :-1, :-1], grid[..., :-1, 1:], grid[..., 1:, 1:], grid[..., 1:, :-1]
    halves = [np.stack(corners, axis=-1).reshape(6, -1, 3) for corners in ((a, b, c), (a, c, d))]
    rows = np.concatenate(halves, axis=1)
    return Surface(rows[:3], rows[3:], np.zeros(rows.shape[1:]))


def _march(field: np.ndarray, level: float, carried: np.ndarray) -> np.ndarray:
    """Marching cubes on all elements at once, stacked into one tall block."""
    count = field.shape[-1]
    vertices, triangles, _, _ = marching_cubes(field.reshape(-1, count, count), level)
    heights = vertices[triangles, 0].mean(axis=1)
    triangles = triangles[heights % count <= count - 1]  # not between two elements of the stack
    blocks = carried.reshape(len(carried), -1, count, count)
    rows = [map_coordinates(block, vertices.T, order=1, mode="nearest") for block in blocks]
    return np.array(rows)[:, triangles]


def _averaged_at_shared_nodes(
    mesh: SpectralMesh, coordinates: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """Gradients jump between elements, which would tear the surface."""
    key = np.zeros(values.shape, np.int64)
    for axis, component in enumerate(coordinates):
        scaled = (component.astype(float) - mesh.lower[axis]) / (
            mesh.upper[axis] - mesh.lower[axis]
        )
        # The odd offset keeps round coordinates away from the edges of the bins.
        key = (key << 18) + (scaled * (2**17 - 1) + 0.381966).astype(np.int64)
    labels = np.unique(key.ravel(), return_inverse=True)[1]
    means = np.bincount(labels, values.ravel()) / np.bincount(labels)
    return means[labels].reshape(values.shape)
