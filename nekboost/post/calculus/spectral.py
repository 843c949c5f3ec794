"""Calculus on curved spectral elements: mass matrix, gradients and integrals."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from nekboost.errors import NekboostError
from nekboost.state.basis import apply_along, derivative_matrix, lobatto_rule, tensor_weights

Elements = slice | np.ndarray

# Work arrays of this many points stay in cache, and bound the memory whatever the mesh.
_CHUNK_POINTS = 30_000


class SpectralMesh:
    """Isoparametric elements, given by coordinates of shape (dimension, elements, [t,] s, r).

    An axisymmetric mesh is a meridian plane with axis x and radius y; its integrals cover the
    whole revolution.
    """

    def __init__(self, coordinates: np.ndarray, axisymmetric: bool = False) -> None:
        self.coordinates = coordinates
        self.axisymmetric = axisymmetric
        self.dimension, self.element_count = coordinates.shape[:2]
        self.points_per_edge = coordinates.shape[-1]
        flat = coordinates.reshape(self.dimension, self.element_count, -1)
        self.element_lower = flat.min(axis=2).astype(float)
        self.element_upper = flat.max(axis=2).astype(float)
        self.lower = self.element_lower.min(axis=1)
        self.upper = self.element_upper.max(axis=1)
        # Positions this close are the same. Even 64-bit files often carry a 32-bit mesh.
        self.tolerance = 1e-6 * np.maximum(np.abs(self.lower), np.abs(self.upper))

    def chunks(self) -> Iterator[slice]:
        size = max(1, _CHUNK_POINTS // self.points_per_edge**self.dimension)
        return (slice(start, start + size) for start in range(0, self.element_count, size))

    def metrics(self, elements: Elements = slice(None)) -> "Metrics":
        return Metrics(self.coordinates[:, elements], self.axisymmetric)

    @cached_property
    def mass(self) -> np.ndarray:
        """The diagonal mass matrix: the volume that each node stands for."""
        return np.concatenate([self.metrics(chunk).mass for chunk in self.chunks()])

    def integrate(self, values: np.ndarray) -> float:
        return float(np.vdot(self.mass, values))

    def gradient(self, values: np.ndarray) -> np.ndarray:
        """The gradient of a scalar, or of a vector: entry [i, j] is then ∂u_i/∂x_j."""
        axis = values.ndim - self.dimension - 1
        parts = [
            self.metrics(chunk).gradient(values[(slice(None),) * axis + (chunk,)])
            for chunk in self.chunks()
        ]
        return np.concatenate(parts, axis=axis + 1)

    def position(self, node: int) -> list[float]:
        """The coordinates of a node, given as a flat index into a scalar array."""
        return [float(component.flat[node]) for component in self.coordinates]


class Metrics:
    """The map from the reference element, for a batch of elements, always in 64 bits."""

    def __init__(self, coordinates: np.ndarray, axisymmetric: bool) -> None:
        self.dimension = len(coordinates)
        self._count = coordinates.shape[-1]
        self._radius = coordinates[1] if axisymmetric else None
        tangents = self._reference_derivatives(coordinates)
        if self.dimension == 2:
            (xr, yr), (xs, ys) = tangents
            cofactors = np.array([[ys, -xs], [-yr, xr]])
        else:
            cofactors = np.array([_cross(tangents[i - 2], tangents[i - 1]) for i in range(3)])
        jacobian = (tangents[0] * cofactors[0]).sum(axis=0)
        _require_unfolded(jacobian, coordinates)
        self.inverse = cofactors / jacobian  # [k, j] is ∂r_k/∂x_j
        self.volume_ratio = np.abs(jacobian)
        if axisymmetric:
            self.volume_ratio *= 2 * np.pi * np.abs(coordinates[1])

    @property
    def mass(self) -> np.ndarray:
        return self.volume_ratio * tensor_weights(lobatto_rule(self._count)[1], self.dimension)

    def gradient(self, values: np.ndarray) -> np.ndarray:
        derivatives = self._reference_derivatives(values)
        components = [
            sum(derivatives[k] * self.inverse[k, j] for k in range(self.dimension))
            for j in range(self.dimension)
        ]
        return np.stack(components, axis=values.ndim - self.dimension - 1)

    def velocity_gradient(self, velocity: np.ndarray) -> np.ndarray:
        """∂u_i/∂x_j. If axisymmetric it is 3 × 3, in (x, r, θ), and a third component is swirl."""
        gradient = self.gradient(velocity)
        if self._radius is None:
            return gradient
        full = np.zeros((3, 3, *self._radius.shape))
        full[: len(velocity), :2] = gradient
        off_axis = self._radius > 1e-6 * self._radius.max(axis=(1, 2), keepdims=True)
        # v / r and w / r; on the axis, their limits.
        over_radius = gradient[1:, 1].copy()
        np.divide(velocity[1:], self._radius, out=over_radius, where=off_axis)
        full[2, 2] = over_radius[0]
        if len(velocity) == 3:
            full[1, 2] = -over_radius[1]
        return full

    def _reference_derivatives(self, values: np.ndarray) -> list[np.ndarray]:
        values = np.ascontiguousarray(values, dtype=float)
        matrix = derivative_matrix(self._count)
        return [apply_along(matrix, values, direction) for direction in range(self.dimension)]


def _cross(a: np.ndarray, b: np.ndarray) -> list[np.ndarray]:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _require_unfolded(jacobian: np.ndarray, coordinates: np.ndarray) -> None:
    # Left-handed elements are harmless; a Jacobian that changes sign within one is not.
    axes = tuple(range(1, jacobian.ndim))
    folded = np.flatnonzero(jacobian.min(axis=axes) * jacobian.max(axis=axes) <= 0)
    if len(folded):
        centre = ", ".join(f"{part[folded[0]].mean():.4g}" for part in coordinates)
        raise NekboostError(
            f"The element around ({centre}) is folded or has no volume, so the coordinates are "
            "not a valid mesh. Give valid ones with --mesh."
        )
