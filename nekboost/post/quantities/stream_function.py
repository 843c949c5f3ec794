"""The stream function of a 2D flow, and the centres of its vortices."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nekboost.post.calculus.faces import Faces, boundary_faces
from nekboost.post.calculus.potential import potential
from nekboost.post.calculus.probe import Probe, common_zeros
from nekboost.post.quantities.volume import legendre_spectrum
from nekboost.post.reading.flow import Flow

_CONSERVED = 0.01  # the share of the range of ψ by which it may jump between elements
_CLEAR = 10  # times the error
_LEAST_ERROR = 1e-6  # of the top speed: a solver's tolerance leaves smooth errors too


@dataclass(frozen=True, eq=False)
class StreamFunction:
    """u = ∂ψ/∂y and v = -∂ψ/∂x. In an axisymmetric flow these are y u and y v."""

    values: np.ndarray
    quantities: dict[str, Any]


def stream_function(flow: Flow, walls: Faces, notes: list[str]) -> StreamFunction | None:
    mesh = flow.mesh
    if mesh.dimension != 2 or not flow.top_speed:
        return None
    u, v = flow.velocity * (mesh.coordinates[1] if mesh.axisymmetric else 1)
    values, jump = potential(mesh, np.array([-v, u]))
    if jump > _CONSERVED * np.ptp(values):
        notes.append(
            "The velocity does not conserve volume in the plane, or a body blows or sucks, so "
            "there is no stream function."
        )
        return None
    boundary = boundary_faces(mesh)
    values -= _zero_level(values, boundary, walls)
    vortices = _vortices(flow, values, boundary)
    extremes = [values.min(), values.max(), *(vortex["value"] for vortex in vortices)]
    quantities = {"min": min(extremes), "max": max(extremes), "vortices": vortices}
    return StreamFunction(values, quantities)


def _zero_level(values: np.ndarray, boundary: Faces, walls: Faces) -> float:
    """ψ on the axis, or else on the lowest wall at rest, or else at the lowest point."""
    axis = boundary[boundary.on_plane(1, 0.0) & boundary.mesh.axisymmetric]
    if len(axis):
        return float(np.median(axis.take(values)))
    if len(walls):
        lowest = min(walls.components(), key=lambda wall: wall.coordinates[1].min())
        return float(np.median(lowest.take(values)))
    x, y = boundary.coordinates.reshape(2, -1)
    return float(boundary.take(values).flat[np.lexsort((x, y))[0]])


def _vortices(flow: Flow, values: np.ndarray, boundary: Faces) -> list[dict[str, Any]]:
    """Points of rest that streamlines circle, the strongest first."""
    mesh = flow.mesh
    elements, points, gradients = common_zeros(mesh, flow.velocity)
    turning = np.linalg.det(gradients) > 0  # the others are saddles
    elements, points, gradients = elements[turning], points[:, turning], gradients[turning]
    if not len(elements):
        return []
    # Noise has zeros too. Round a true centre, the velocity takes every direction at a speed well
    # above the element's error, close to where its gradient says that it will.
    error = legendre_spectrum(flow.velocity[:, elements])[:, -1]
    speed = _CLEAR * np.maximum(error, _LEAST_ERROR * flow.top_speed)
    angles = np.arange(8) * np.pi / 4
    directions = np.array([np.cos(angles), np.sin(angles)])
    offsets = np.linalg.inv(gradients) @ directions * speed[:, None, None]
    around = Probe(mesh, points[..., None] + offsets.swapaxes(0, 1)).sample(flow.velocity)
    true = ((around * directions[:, None]).sum(axis=0) > speed[:, None] / 2).all(axis=1)
    nearest = KDTree(boundary.coordinates.reshape(2, -1).T).query(points.T)[1]
    found = Probe(mesh, points[:, true]).sample(values)
    strengths = np.abs(found - boundary.take(values).ravel()[nearest[true]])
    vortices = [
        {"x": x, "y": y, "value": value, "vorticity": gradient[1, 0] - gradient[0, 1]}
        for x, y, value, gradient in zip(*points[:, true], found, gradients[true], strict=True)
    ]
    return [vortices[i] for i in np.argsort(-strengths, kind="stable")]
