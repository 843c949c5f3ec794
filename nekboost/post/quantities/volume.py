"""One sweep over the elements: vorticity, λ2, volume integrals and Legendre spectra."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.post.reading.flow import Flow
from nekboost.state.basis import apply_everywhere, lobatto_points, modal_matrix, tensor_weights


@dataclass(frozen=True, eq=False)
class VolumeFields:
    """Nodal arrays in the field's precision. In 2D the vorticity has only its z component;
    with swirl it has those along x, r and θ.
    """

    vorticity: np.ndarray
    lambda2: np.ndarray
    mass: np.ndarray
    spectrum: np.ndarray  # (elements, degree): RMS velocity of the modes of that degree
    quantities: dict[str, Any]


def sweep_volume(flow: Flow, advance: Callable[[float], None]) -> VolumeFields:
    """`advance` is told the fraction that is done."""
    mesh, velocity = flow.mesh, flow.full_velocity
    vorticity = np.empty((2 * len(velocity) - 3, *velocity.shape[1:]), velocity.dtype)
    second, mass = np.empty_like(velocity[0]), np.empty_like(velocity[0])
    spectrum = np.empty((mesh.element_count, mesh.points_per_edge))
    sums = np.zeros(5)
    largest_divergence = 0.0
    for chunk in mesh.chunks():
        metrics, u = mesh.metrics(chunk), velocity[:, chunk].astype(float)
        gradient, weights = metrics.velocity_gradient(u), metrics.mass
        rotation = curl(gradient)[-len(vorticity) :]
        divergence = np.einsum("ii...", gradient)
        vorticity[:, chunk], second[chunk], mass[chunk] = rotation, lambda2(gradient), weights
        spectrum[chunk] = legendre_spectrum(u)
        squares = [np.einsum("i...,i...", part, part) for part in (u, rotation)]
        squares += [divergence**2, np.einsum("ij...,ij...", gradient, gradient)]
        sums += [weights.sum(), *(np.vdot(weights, square) for square in squares)]
        largest_divergence = max(largest_divergence, float(np.abs(divergence).max()))
        advance(min(1.0, chunk.stop / mesh.element_count))
    volume, speed_squared, rotation_squared, divergence_squared, gradient_squared = sums
    quantities = {
        "volume": volume,
        "kinetic_energy": 0.5 * flow.fluid.density * speed_squared,
        "enstrophy": 0.5 * rotation_squared,
        "divergence": {
            "rms": np.sqrt(divergence_squared / volume),
            "max": largest_divergence,
            "relative": np.sqrt(divergence_squared / (gradient_squared or 1.0)),
        },
        "extremes": _extremes(flow, vorticity),
        "resolution": _resolution(flow, spectrum),
    }
    return VolumeFields(vorticity, second, mass, spectrum, quantities)


def curl(gradient: np.ndarray) -> np.ndarray:
    pairs = [(1, 0)] if len(gradient) == 2 else [(2, 1), (0, 2), (1, 0)]
    return np.array([gradient[i, j] - gradient[j, i] for i, j in pairs])


def lambda2(gradient: np.ndarray) -> np.ndarray:
    """The middle eigenvalue of S² + Ω² (Jeong and Hussain), negative inside a vortex.

    It is in closed form, since LAPACK takes microseconds for each 3×3 matrix.
    """
    square = np.einsum("ik...,kj...->ij...", gradient, gradient)  # its symmetric part is S² + Ω²
    if len(gradient) == 2:
        mean = (square[0, 0] + square[1, 1]) / 2
        radius = np.hypot(square[0, 0] - mean, (square[0, 1] + square[1, 0]) / 2)
        return np.clip(0.0, mean - radius, mean + radius)  # the third eigenvalue is zero
    mean = np.einsum("ii...", square) / 3
    a, b, c = (square[i, i] - mean for i in range(3))
    d, e, f = ((square[i, j] + square[j, i]) / 2 for i, j in ((0, 1), (1, 2), (0, 2)))
    radius = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6)
    determinant = a * b * c + 2 * d * e * f - a * e * e - b * f * f - c * d * d
    cosine = determinant / np.maximum(2 * radius * radius * radius, 1e-300)
    return mean + 2 * radius * np.cos((np.arccos(cosine.clip(-1, 1)) + 4 * np.pi) / 3)


def legendre_spectrum(vector: np.ndarray) -> np.ndarray:
    """For each element and k, the RMS of the Legendre modes whose highest degree is k."""
    dimension, count = vector.ndim - 2, vector.shape[-1]
    modes = apply_everywhere(modal_matrix(lobatto_points(count)), vector, dimension)
    energy = (modes**2).sum(axis=0) * tensor_weights(1 / (2 * np.arange(count) + 1), dimension)
    degree = np.indices([count] * dimension).max(axis=0).ravel()
    return np.sqrt(energy.reshape(len(energy), -1) @ np.eye(count)[degree])


def _extremes(flow: Flow, vorticity: np.ndarray) -> dict[str, Any]:
    named = flow.field.variables()
    axes = "xyz"[-len(vorticity) :]
    named |= {f"vorticity_{axis}": part for axis, part in zip(axes, vorticity, strict=True)}
    named["speed"] = np.sqrt(np.einsum("i...,i...", flow.full_velocity, flow.full_velocity))
    extremes = {}
    for name, values in named.items():
        low, high = int(values.argmin()), int(values.argmax())
        extremes[name] = {
            "min": float(values.flat[low]),
            "max": float(values.flat[high]),
            "min_at": flow.mesh.position(low),
            "max_at": flow.mesh.position(high),
        }
    return extremes


def _resolution(flow: Flow, spectrum: np.ndarray) -> dict[str, Any]:
    """The highest degree's share of the velocity: a measure of the truncation error."""
    tail = spectrum[:, -1] / (flow.top_speed or 1.0)
    worst = int(tail.argmax())
    return {
        "max": tail[worst],
        "percentile_99": np.percentile(tail, 99),
        "median": np.median(tail),
        "worst_element": int(flow.field.element_ids[worst]),
        "worst_element_centre": [float(part[worst].mean()) for part in flow.mesh.coordinates],
    }


def balancing_viscosity(flow: Flow) -> tuple[float, float] | None:
    """The viscosity that best fits the steady momentum equation, and the relative misfit.

    A small misfit with another viscosity than the one given betrays a wrong Reynolds number.
    """
    mesh, pressure = flow.mesh, flow.field.pressure
    if pressure is None or mesh.axisymmetric or mesh.points_per_edge < 5:
        return None
    sample = np.arange(0, mesh.element_count, 1 + pressure.size // 200_000)
    metrics, u = mesh.metrics(sample), flow.velocity[:, sample]
    gradient = metrics.gradient(u)
    inertia = flow.fluid.density * np.einsum("j...,ij...->i...", u, gradient)
    inertia += metrics.gradient(pressure[sample])
    laplacian = np.array([np.einsum("jj...", metrics.gradient(row)) for row in gradient])
    # Testing against one bubble per element averages out the noise of second derivatives.
    bubble = metrics.mass * tensor_weights(1 - lobatto_points(u.shape[-1]) ** 2, mesh.dimension)
    axes = tuple(range(-mesh.dimension, 0))
    left, right = (
        (term * bubble).sum(axis=axes) / np.sqrt(bubble.sum(axis=axes))
        for term in (inertia, laplacian)
    )
    if not left.any() or not right.any():
        return None
    viscosity = float(np.vdot(left, right) / np.vdot(right, right))
    return viscosity, float(np.linalg.norm(left - viscosity * right) / np.linalg.norm(left))
