"""Uniform flow past a sphere of diameter 1 at the origin, on a half plane about the x axis."""

from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.cylinder import CylinderSize, cylinder_mesh
from nekboost.cases.folder import require_positive, write_plane_case
from nekboost.nek.mesh import Mesh

_SIZE = CylinderSize(20, 40, 20, 6, (0.5, 0.57, 0.7, 0.92), 1.9, 1.17, lx1=8, dt=0.003)
_ROUNDING = 1e-12


def write_sphere(folder: Path, reynolds: float) -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    values = {"reynolds": reynolds, "viscosity": 1 / reynolds}
    return write_plane_case(folder, "sphere", sphere_mesh(), values, _SIZE.lx1, _SIZE.dt)


def sphere_mesh() -> Mesh:
    """The upper half of a cylinder's. Nek5000 wants the axis on an element's first face."""
    whole = cylinder_mesh(_SIZE)
    kept = np.flatnonzero(whole.corners[:, :, 1].mean(axis=1) > 0)
    corners = np.where(np.abs(whole.corners[kept]) < _ROUNDING, 0.0, whole.corners[kept])
    turns = 2 * (corners[:, 2:, 1] == 0).all(axis=1)
    mesh = Mesh([np.roll(own, turn, axis=0) for own, turn in zip(corners, turns, strict=True)])
    place = {int(element): k for k, element in enumerate(kept)}
    mesh.curves = [
        curve._replace(element=k, side=(curve.side + int(turns[k])) % 4)
        for curve in whole.curves
        if (k := place.get(curve.element)) is not None
    ]
    mesh.set_boundary("W")
    mesh.set_boundary("A", lambda x, y: y == 0)
    mesh.set_boundary("v", lambda x, y: np.isclose(x, -_SIZE.upstream))
    mesh.set_boundary("O", lambda x, y: np.isclose(x, _SIZE.downstream))
    mesh.set_boundary("SYM", lambda x, y: np.isclose(y, _SIZE.half_width))
    return mesh
