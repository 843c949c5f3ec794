"""The polynomial basis in which a field is stored: Lagrange polynomials on Legendre points."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre


@cache
def lobatto_rule(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Lobatto-Legendre points and weights on [-1, 1]."""
    highest = legendre.Legendre.basis(count - 1)
    points = np.concatenate([[-1.0], np.sort(highest.deriv().roots().real), [1.0]])
    points = (points - points[::-1]) / 2  # exactly symmetric
    return points, 2 / (count * (count - 1) * highest(points) ** 2)


def lobatto_points(count: int) -> np.ndarray:
    return lobatto_rule(count)[0]


def modal_matrix(nodes: np.ndarray) -> np.ndarray:
    """Turns values at `nodes` into Legendre coefficients."""
    return np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))


def interpolation_matrix(nodes: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Turns values at `nodes` into values at `targets`, which may have any shape."""
    return legendre.legvander(targets, len(nodes) - 1) @ modal_matrix(nodes)


@cache
def derivative_matrix(count: int) -> np.ndarray:
    """Turns values at the Lobatto points into derivatives there."""
    nodes = lobatto_points(count)
    return legendre.legvander(nodes, count - 2) @ legendre.legder(modal_matrix(nodes))


def apply_along(matrix: np.ndarray, values: np.ndarray, direction: int) -> np.ndarray:
    """Apply a one-dimensional operator along r, s or t (direction 0, 1 or 2: the last axes)."""
    axis = values.ndim - 1 - direction
    before, count, after = values.shape[:axis], values.shape[axis], values.shape[axis + 1 :]
    if direction == 0:
        result = values.reshape(-1, count) @ matrix.T
    else:
        result = matrix @ values.reshape(-1, count, int(np.prod(after)))
    return result.reshape(*before, len(matrix), *after)


def apply_everywhere(matrix: np.ndarray, values: np.ndarray, dimension: int) -> np.ndarray:
    """Apply a one-dimensional operator along each of the last `dimension` axes."""
    for direction in range(dimension):
        values = apply_along(matrix, values, direction)
    return values


def resample(values: np.ndarray, targets: np.ndarray, dimension: int) -> np.ndarray:
    """Values at the Lobatto points, interpolated to the tensor grid of `targets`."""
    matrix = interpolation_matrix(lobatto_points(values.shape[-1]), targets)
    return apply_everywhere(matrix, values, dimension)


def tensor_weights(weights: np.ndarray, dimension: int) -> np.ndarray:
    """The weights of a one-dimensional rule, multiplied out over a square or a cube."""
    product = weights
    for _ in range(dimension - 1):
        product = np.multiply.outer(product, weights)
    return product
