"""Forces that the fluid exerts on walls, and their coefficients."""

from typing import Any

import numpy as np

from nekboost.post.calculus.faces import Faces
from nekboost.post.quantities.walls import Body
from nekboost.post.reading.flow import Flow


def viscous_traction(faces: Faces, velocity: np.ndarray) -> np.ndarray:
    """The viscous force on the wall per area and per dynamic viscosity."""
    gradient = faces.gradient(velocity)
    return -np.einsum("ij...,j...->i...", gradient + gradient.swapaxes(0, 1), faces.normals)


def wall_shear_rate(faces: Faces, velocity: np.ndarray) -> np.ndarray:
    """The part of `viscous_traction` that is tangent to the wall."""
    traction = viscous_traction(faces, velocity)
    return traction - (traction * faces.normals).sum(axis=0) * faces.normals


def wall_forces(flow: Flow, faces: Faces) -> dict[str, np.ndarray]:
    """The pressure, viscous and total force: those that the field and the fluid allow."""
    forces = {}
    if flow.field.pressure is not None:
        forces["pressure"] = faces.integrate(faces.take(flow.field.pressure) * faces.normals)
    if flow.fluid.viscosity is not None:
        traction = viscous_traction(faces, flow.velocity)
        forces["viscous"] = flow.fluid.viscosity * faces.integrate(traction)
    if len(forces) == 2:
        forces["total"] = forces["pressure"] + forces["viscous"]
    if flow.mesh.axisymmetric:
        for force in forces.values():
            force[1] = 0  # radial forces cancel over a revolution
    return forces


def body_forces(
    flow: Flow, body: Body, direction: np.ndarray, speed: float | None, area: float | None
) -> dict[str, Any]:
    """The forces on the whole body and, given a reference `speed`, their coefficients."""
    forces = wall_forces(flow, body.faces)
    result: dict[str, Any] = {}
    if body.mirrors:
        result["force_on_meshed_part"] = {part: force.copy() for part, force in forces.items()}
    for force in forces.values():
        force *= 2 ** len(body.mirrors)
        force[list(body.mirrors)] = 0
    result["force"] = forces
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
