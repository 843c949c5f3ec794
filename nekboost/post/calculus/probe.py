"""Spectral interpolation to arbitrary points: lines, planes, anything. And its inverse."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from nekboost.errors import NekboostError
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.state.basis import (
    derivative_matrix,
    interpolation_matrix,
    lobatto_points,
    resample,
)

_BLOCK = 16  # points that share one copy of their element's values
_BATCH_VALUES = 400_000
_NEWTON_STEPS = 25
_REACH = 1.1  # Newton stays where the polynomial map is still tame
_SWEEPS = 4  # of the search for the nearest point, within each of as many linearisations
_SLACK = 2e-3  # in reference coordinates: lets points on a curved wall count as inside


class Probe:
    """Finds points in the mesh once, then samples any nodal array there.

    `points` has the shape (dimension, ...). Outside the mesh, samples are NaN; with `extend`
    they are those of the mesh's nearest point. `inside` says which points the mesh holds.
    """

    def __init__(self, mesh: SpectralMesh, points: ArrayLike, extend: bool = False) -> None:
        points = np.asarray(points, dtype=float)
        if points.ndim == 0 or len(points) != mesh.dimension:
            raise NekboostError(
                f"Points in a {mesh.dimension}D mesh need the shape ({mesh.dimension}, ...), "
                f"not {points.shape}. Put the coordinates on the first axis."
            )
        self._mesh = mesh
        self._shape = points.shape[1:]
        flat = points.reshape(mesh.dimension, -1)
        found = _best(mesh, flat, _candidates(mesh, flat), _invert_map, _SLACK)
        inside = np.isin(np.arange(flat.shape[1]), found[1])
        self.inside = inside.reshape(self._shape)
        if extend and not inside.all():
            pairs = _neighbours(mesh, flat, np.flatnonzero(~inside))
            nearest = _best(mesh, flat, pairs, _project, np.inf)
            found = [np.concatenate(both) for both in zip(found, nearest, strict=True)]
        elements, indices, reference = found
        order = np.argsort(elements, kind="stable")
        self._elements, slots = _blocks(elements[order], order)
        self._indices, self._reference = indices[slots], reference[slots].clip(-1, 1)

    def sample(self, values: np.ndarray) -> np.ndarray:
        """A scalar or vector array at the points, in the shape that they were given in."""
        mesh = self._mesh
        components = values.shape[: values.ndim - mesh.dimension - 1]
        stacked = values.reshape(-1, *mesh.coordinates.shape[1:])
        result = np.full((int(np.prod(self._shape)), len(stacked)), np.nan)
        for batch in _batches(len(self._elements), mesh):
            nodes = stacked[:, self._elements[batch]].swapaxes(0, 1).astype(float)
            basis = _basis(self._reference[batch], mesh.points_per_edge)
            result[self._indices[batch]] = _evaluate(nodes, basis)
        return result.T.reshape((*components, *self._shape))


def grid_points(*axes: ArrayLike) -> np.ndarray:
    """The points of a line, plane or box, from a number or a 1D array for each coordinate."""
    arrays = [np.asarray(axis, dtype=float) for axis in axes]
    shape = [len(axis) for axis in arrays if axis.ndim]
    return np.array(np.meshgrid(*arrays, indexing="ij")).reshape(len(arrays), *shape)


def common_zeros(mesh: SpectralMesh, vector: np.ndarray) -> tuple[np.ndarray, ...]:
    """Where a vector on a 2D mesh vanishes: the elements, the points (2, n) and its gradients."""
    ticks = np.linspace(-1, 1, 2 * mesh.points_per_edge)
    flat = vector.reshape(2, mesh.element_count, -1)
    low, high = flat.min(axis=2), flat.max(axis=2)
    near = np.flatnonzero((low * high <= (0.1 * (high - low)) ** 2).all(axis=0))
    # Newton starts in each cell of a fine grid in which both components change sign.
    positive = resample(vector[:, near], ticks, 2) > 0
    corners = np.lib.stride_tricks.sliding_window_view(positive, (2, 2), axis=(2, 3))
    which, s, r = np.nonzero((corners.any(axis=(4, 5)) & ~corners.all(axis=(4, 5))).all(axis=0))
    elements, middles = near[which], (ticks[1:] + ticks[:-1]) / 2
    if not len(elements):
        return elements, np.zeros((2, 0)), np.zeros((0, 2, 2))
    start = np.stack([middles[r], middles[s]], axis=-1)[:, None]
    nodes = vector[:, elements].swapaxes(0, 1).astype(float)
    reference, excess = _invert_map(nodes, np.zeros_like(start), start)
    elements, reference = (found[excess[:, 0] < _SLACK] for found in (elements, reference))
    if not len(elements):
        return elements, np.zeros((2, 0)), np.zeros((0, 2, 2))
    gradient = mesh.metrics(elements).gradient(vector[:, elements])
    nodal = np.concatenate([mesh.coordinates[:, elements], *gradient]).swapaxes(0, 1)
    found = _evaluate(nodal, _basis(reference, mesh.points_per_edge))[:, 0]
    # Several starts, and both elements at an edge, lead to the same zero.
    reach = _SLACK * (mesh.element_upper - mesh.element_lower)[:, elements].min(axis=0)
    same = KDTree(found[:, :2]).query_ball_point(found[:, :2], reach)
    first = [min(group) == i for i, group in enumerate(same)]
    return elements[first], found[first, :2].T, found[first, 2:].reshape(-1, 2, 2)


def _best(
    mesh: SpectralMesh,
    points: np.ndarray,
    pairs: tuple[np.ndarray, np.ndarray],
    locate: Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]],
    limit: float,
) -> list[np.ndarray]:
    """Element, index and reference coordinates of each point's least miss below `limit`."""
    elements, indices = _blocks(*pairs)
    reference = np.zeros((*indices.shape, mesh.dimension))
    miss = np.zeros(indices.shape)
    for batch in _batches(len(elements), mesh):
        nodes = mesh.coordinates[:, elements[batch]].swapaxes(0, 1).astype(float)
        reference[batch], miss[batch] = locate(nodes, points.T[indices[batch]])
    accepted = np.flatnonzero(miss.ravel() < limit)
    accepted = accepted[np.argsort(miss.ravel()[accepted], kind="stable")]
    chosen = accepted[np.unique(indices.ravel()[accepted], return_index=True)[1]]
    return [
        elements[chosen // _BLOCK],
        indices.ravel()[chosen],
        reference.reshape(-1, mesh.dimension)[chosen],
    ]


def _neighbours(
    mesh: SpectralMesh, points: np.ndarray, which: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (element, point) for the elements that meet at a point's nearest node."""
    nodes = mesh.coordinates.reshape(mesh.dimension, -1).T
    nearest = KDTree(nodes).query(points.T[which], k=2**mesh.dimension)[1]
    elements = nearest // mesh.points_per_edge**mesh.dimension
    return np.divmod(np.unique(elements * points.shape[1] + which[:, None]), points.shape[1])


def _candidates(mesh: SpectralMesh, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs (element, point) with the point in the element's box, sorted by element."""
    # A curved side bulges past its nodes, and more so the fewer they are.
    margin = (mesh.element_upper - mesh.element_lower) / mesh.points_per_edge**2
    lower, upper = mesh.element_lower - margin, mesh.element_upper + margin
    order = np.argsort(points[0])
    ordered = points[:, order]
    starts = np.searchsorted(ordered[0], lower[0], side="left")
    stops = np.searchsorted(ordered[0], upper[0], side="right")
    near = stops > starts
    for axis in range(1, mesh.dimension):
        levels = np.unique(points[axis])
        near &= np.searchsorted(levels, upper[axis], "right") > np.searchsorted(levels, lower[axis])
    elements = np.flatnonzero(near)
    held = []
    for element in elements:
        span = slice(starts[element], stops[element])
        rest = ordered[1:, span]
        inside = (rest >= lower[1:, element, None]) & (rest <= upper[1:, element, None])
        held.append(order[span][inside.all(axis=0)])
    counts = np.array([len(indices) for indices in held], dtype=int)
    return np.repeat(elements, counts), np.concatenate([*held, np.zeros(0, int)])


def _blocks(elements: np.ndarray, items: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rows of `_BLOCK` items of one element each; a short row repeats its last item."""
    distinct, starts, counts = np.unique(elements, return_index=True, return_counts=True)
    rows = -(-counts // _BLOCK)
    owner = np.repeat(np.arange(len(distinct)), rows)
    row_in_element = np.arange(len(owner)) - (np.cumsum(rows) - rows)[owner]
    offsets = np.minimum(
        row_in_element[:, None] * _BLOCK + np.arange(_BLOCK), counts[owner, None] - 1
    )
    return distinct[owner], items[starts[owner, None] + offsets]


def _batches(count: int, mesh: SpectralMesh) -> list[slice]:
    size = max(1, _BATCH_VALUES // (_BLOCK * 3 * mesh.points_per_edge ** (mesh.dimension - 1)))
    return [slice(start, start + size) for start in range(0, count, size)]


def _basis(reference: np.ndarray, count: int) -> list[np.ndarray]:
    """For each direction, the Lagrange polynomials at the points: (blocks, points, nodes)."""
    return list(interpolation_matrix(lobatto_points(count), np.moveaxis(reference, -1, 0)))


def _evaluate(nodes: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    """Nodal values (blocks, components, [t,] s, r) to (blocks, points, components)."""
    blocks, points, count = basis[0].shape
    values = basis[0] @ nodes.reshape(blocks, -1, count).swapaxes(1, 2)
    for factor in basis[1:]:
        values = np.einsum("bpkn,bpn->bpk", values.reshape(blocks, points, -1, count), factor)
    return values


def _linearised(nodes: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """The elements' map at these reference coordinates, and its derivative along each."""
    count = nodes.shape[-1]
    basis = _basis(reference, count)
    tangents = [
        _evaluate(nodes, [*basis[:k], factor @ derivative_matrix(count), *basis[k + 1 :]])
        for k, factor in enumerate(basis)
    ]
    return _evaluate(nodes, basis), tangents


def _project(nodes: np.ndarray, targets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates of each element's point nearest to the targets, and the distances."""
    reference = np.zeros(targets.shape)
    for _ in range(_SWEEPS):
        position, tangents = _linearised(nodes, reference)
        miss = targets - position
        # One direction at a time, since clipping a full Newton step is wrong in a skewed element.
        for k, tangent in _SWEEPS * list(enumerate(tangents)):
            step = (tangent * miss).sum(axis=-1) / (tangent * tangent).sum(axis=-1)
            step = (reference[..., k] + step).clip(-1, 1) - reference[..., k]
            reference[..., k] += step
            miss -= step[..., None] * tangent
    position = _evaluate(nodes, _basis(reference, nodes.shape[-1]))
    return reference, np.linalg.norm(targets - position, axis=-1)


def _invert_map(
    nodes: np.ndarray, targets: np.ndarray, start: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Reference coordinates of the targets, and how far outside [-1, 1] they lie."""
    reference = np.zeros(targets.shape) if start is None else start.copy()
    excess = np.zeros(targets.shape[:2])
    active = np.arange(len(nodes))
    for _ in range(_NEWTON_STEPS):
        here, current = nodes[active], reference[active]
        position, tangents = _linearised(here, current)
        step = _solve(tangents, targets[active] - position)
        moved = (current + step).clip(-_REACH, _REACH)
        change = np.abs(moved - current).max(axis=-1)
        reference[active] = moved
        excess[active] = np.where(change < 1e-4, np.abs(moved).max(axis=-1) - 1, np.inf)
        # Convergence is quadratic, so a step of 1e-7 leaves round-off. Points held at the limit
        # of reach are outside, and need no accuracy.
        unsettled = change > np.where(np.abs(moved).max(axis=-1) < _REACH, 1e-7, 1e-2)
        active = active[unsettled.any(axis=1)]
        if not len(active):
            break
    return reference, excess


def _solve(columns: list[np.ndarray], right: np.ndarray) -> np.ndarray:
    """Cramer's rule: unlike LAPACK it is quick on tiny systems, and survives a singular one."""
    if len(columns) == 2:
        a, b = columns
        rows = [b[..., ::-1] * [1, -1], a[..., ::-1] * [-1, 1]]
    else:
        rows = [np.cross(columns[i - 2], columns[i - 1]) for i in range(3)]
    determinant = np.einsum("...i,...i", rows[0], columns[0])
    numerators = np.stack([np.einsum("...i,...i", row, right) for row in rows], axis=-1)
    return numerators / np.where(determinant == 0, 1e-150, determinant)[..., None]
