"""Closed flows in the unit square: driven by its lid, or by a hot and a cold wall."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.folder import require_positive, write_plane_case
from nekboost.errors import NekboostError
from nekboost.nek.mesh import Mesh, box_mesh

_LX1 = 6
#: The first Gauss-Lobatto interval, as a share of an element's edge.
_CLOSEST_POINTS = 0.1175
_PRANDTL = 0.71


def write_lid_driven(folder: Path, reynolds: float, elements: int) -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    mesh, wall_layer = _square(elements, fields=1)
    mesh.set_boundary("v", lambda x, y: np.isclose(y, 1))
    values = {"reynolds": reynolds, "viscosity": 1 / reynolds}
    return write_plane_case(
        folder, "cavity", mesh, values, _LX1, dt=0.65 * _CLOSEST_POINTS * wall_layer
    )


def write_heated(folder: Path, rayleigh: float, elements: int) -> dict[str, Any]:
    """Write the case and return its description. Velocities are in units of √(g β ΔT L)."""
    require_positive("--ra", rayleigh)
    mesh, wall_layer = _square(elements, fields=2)
    mesh.set_boundary("I", field=1)
    mesh.set_boundary("t", lambda x, y: np.isclose(x, 0) | np.isclose(x, 1), field=1)
    values = {
        "rayleigh": rayleigh,
        "prandtl": _PRANDTL,
        "viscosity": math.sqrt(_PRANDTL / rayleigh),
        "conductivity": 1 / math.sqrt(_PRANDTL * rayleigh),
    }
    return write_plane_case(
        folder, "convection", mesh, values, _LX1, dt=1.6 * _CLOSEST_POINTS * wall_layer
    )


def _square(elements: int, fields: int) -> tuple[Mesh, float]:
    """A mesh graded to all four walls, and the thickness of its first layer."""
    if not 3 <= elements <= 200:
        raise NekboostError(f"--elements must lie between 3 and 200, not {elements}.")
    lines = 0.5 + 0.5 * np.tanh(1.3 * np.linspace(-1, 1, elements + 1)) / np.tanh(1.3)
    mesh = box_mesh(lines, lines, fields=fields)
    mesh.set_boundary("W")
    return mesh, float(lines[1])
