"""The scalar that has a given gradient, on a 2D mesh of any shape."""

import numpy as np
from scipy.sparse import coo_matrix, diags
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from nekboost.post.calculus.faces import shared_faces
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.state.basis import apply_along, derivative_matrix, lobatto_rule, tensor_weights


def potential(mesh: SpectralMesh, gradient: np.ndarray) -> tuple[np.ndarray, float]:
    """The scalar, up to a constant, and its largest jump between elements.

    Each element is integrated alone, by least squares. One constant for each then makes
    neighbours meet, so the only global system has one unknown per element.
    """
    count = mesh.points_per_edge
    weights, derivative = lobatto_rule(count)[1], derivative_matrix(count)
    root = np.tile(np.sqrt(tensor_weights(weights, 2)).ravel(), 2)
    slopes = np.vstack([np.kron(np.eye(count), derivative), np.kron(derivative, np.eye(count))])
    solver = np.linalg.pinv(root[:, None] * slopes, rcond=1e-10) * root
    coordinates = mesh.coordinates.astype(float)
    wanted = [(gradient * apply_along(derivative, coordinates, k)).sum(axis=0) for k in (0, 1)]
    values = np.stack(wanted, axis=1).reshape(mesh.element_count, -1) @ solver.T
    values = values.reshape(gradient.shape[1:])

    near, far = shared_faces(mesh)
    jumps = (near.take(values) - far.take(values)) @ weights / 2
    rows = np.tile(np.arange(len(near)), 2)
    entries = np.repeat([-1.0, 1.0], len(near)), (rows, np.r_[near.elements, far.elements])
    links = coo_matrix(entries, shape=(len(near), mesh.element_count)).tocsr()
    laplacian = links.T @ links
    pinned = np.zeros(mesh.element_count)
    pinned[np.unique(connected_components(laplacian)[1], return_index=True)[1]] = 1
    constants = np.atleast_1d(spsolve((laplacian + diags(pinned)).tocsc(), links.T @ jumps))
    return values + constants[:, None, None], float(
        np.abs(links @ constants - jumps).max(initial=0)
    )
