"""Forces and torques that the fluid exerts on walls, and their coefficients."""

from typing import Any

import numpy as np

from nekboost.post.calculus.faces import Faces
from nekboost.post.quantities.walls import Body
from nekboost.post.reading.flow import Flow


def wall_loads(flow: Flow, faces: Faces, centre: np.ndarray) -> dict[str, Any]:
    """The pressure, viscous and total part of each: those that the field and the fluid allow.

    A torque is about `centre`. In 2D it is a number: about z, or about the axis of symmetry.
    """
    tractions = {}
    if flow.field.pressure is not None:
        tractions["pressure"] = faces.take(flow.field.pressure) * faces.normals
    if flow.fluid.viscosity is not None:
        tractions["viscous"] = flow.fluid.viscosity * faces.traction_rate(flow.full_velocity)
    forces, torques = {}, {}
    for part, traction in tractions.items():
        forces[part] = faces.integrate(traction[: flow.mesh.dimension])
        torques[part] = faces.integrate(_moment(faces, centre, traction))
        if flow.mesh.axisymmetric:
            forces[part][1] = 0  # radial forces cancel over a revolution
    if len(tractions) == 2:
        for loads in (forces, torques):
            loads["total"] = loads["pressure"] + loads["viscous"]
    return {"force": forces, "torque": torques, "torque_about": centre}


def moving_wall_loads(flow: Flow, faces: Faces) -> dict[str, Any]:
    """A wall that turns as one piece has its torque about its axis; another, about its centroid."""
    rotation = _rigid_rotation(flow, faces)
    centre, spin = rotation or (faces.centroid, None)
    return {
        "centre": faces.centroid,
        "area": faces.areas.sum(),
        "speed": np.linalg.norm(faces.take(flow.full_velocity), axis=0).max(),
        "angular_velocity": spin,
        **wall_loads(flow, faces, centre),
    }


def _moment(faces: Faces, centre: np.ndarray, vector: np.ndarray) -> np.ndarray:
    arm = (faces.coordinates.T - centre).T
    if faces.mesh.axisymmetric:
        return faces.coordinates[1] * (vector[2] if len(vector) == 3 else 0)
    if len(arm) == 2:
        return arm[0] * vector[1] - arm[1] * vector[0]
    return np.cross(arm, vector, axis=0)


def _rigid_rotation(flow: Flow, faces: Faces) -> tuple[np.ndarray, Any] | None:
    """A point on the axis, and the angular velocity, if u = U + Ω × r fits the wall."""
    dimension, middle = flow.mesh.dimension, faces.centroid

    def by_point(values: np.ndarray) -> np.ndarray:
        rows = faces.inner(values).reshape(len(values), -1)
        return np.pad(rows, ((0, 3 - len(values)), (0, 0))).T

    arm = by_point((faces.coordinates.T - middle).T)
    velocity = by_point(faces.take(flow.full_velocity))
    axes = np.eye(3)[[0] if flow.mesh.axisymmetric else [2] if dimension == 2 else [0, 1, 2]]
    shifts = np.eye(3)[:dimension]
    motions = [np.cross(axis, arm) for axis in axes] + [0 * arm + shift for shift in shifts]
    basis = np.reshape(motions, (len(motions), -1)).T
    weights = np.linalg.lstsq(basis, velocity.ravel(), rcond=None)[0]
    spin, drift = weights[: len(axes)] @ axes, weights[len(axes) :] @ shifts
    noise = 1e-3 * np.linalg.norm(velocity)
    misfit = np.linalg.norm(basis @ weights - velocity.ravel())
    if misfit > noise or np.linalg.norm(np.cross(spin, arm)) <= noise:
        return None
    centre = middle + (np.cross(spin, drift) / (spin @ spin))[:dimension]
    return centre, spin if dimension == 3 else weights[0]


def body_forces(
    flow: Flow, body: Body, direction: np.ndarray, speed: float | None, area: float | None
) -> dict[str, Any]:
    """The forces on the whole body and, given a reference `speed`, their coefficients."""
    result = wall_loads(flow, body.faces, body.centre)
    forces, torques = result["force"], result["torque"]
    if body.mirrors:
        result["force_on_meshed_part"] = {part: force.copy() for part, force in forces.items()}
    for force in forces.values():
        force *= 2 ** len(body.mirrors)
        force[list(body.mirrors)] = 0
    # An image doubles the torque normal to its mirror, and cancels the rest.
    for axis in body.mirrors:
        kept = np.eye(3)[axis] if flow.mesh.dimension == 3 else 0.0
        torques.update({part: 2 * kept * torque for part, torque in torques.items()})
    if speed is None:
        return result
    across = np.zeros_like(direction)
    across[:2] = -direction[1], direction[0]
    area = area or body.frontal_area(direction)
    result["reference"] = {
        "velocity": speed,
        "area": area,
        "density": flow.fluid.density,
        "drag_direction": direction,
        "lift_direction": across,
    }
    scale = 0.5 * flow.fluid.density * speed**2 * area
    for part, force in forces.items():
        suffix = "" if part == "total" else f"_{part}"
        result[f"drag_coefficient{suffix}"] = force @ direction / scale
        result[f"lift_coefficient{suffix}"] = force @ across / scale
    if viscosity := flow.kinematic_viscosity:
        result["reynolds_number"] = speed * body.height / viscosity
    return result
