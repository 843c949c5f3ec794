"""Uniform flow past a cylinder of diameter 1 at the origin."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.folder import require_positive, write_case
from nekboost.cases.grading import graded_lines
from nekboost.nek.mesh import Curve, Mesh, block_corners, box_corners

_RADIUS = 0.5
# Rings of elements fill the square of this half width around the cylinder.
_SQUARE = 1.25


@dataclass(frozen=True)
class CylinderSize:
    """Domain and resolution. Lengths are in diameters from the centre."""

    upstream: float
    downstream: float
    half_width: float
    per_quadrant: int
    ring_radii: tuple[float, ...]
    far_growth: float
    wake_growth: float
    lx1: int
    dt: float


SIZES = {
    "quick": CylinderSize(12, 25, 15, 4, (0.5, 0.66, 0.92), 2.6, 1.2, lx1=6, dt=0.0125),
    "accurate": CylinderSize(40, 60, 50, 6, (0.5, 0.59, 0.73, 0.94), 1.7, 1.1, lx1=8, dt=0.004),
}


def write_cylinder(folder: Path, reynolds: float, size: str = "quick") -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    chosen = SIZES[size]
    mesh = cylinder_mesh(chosen)
    description = {
        "size": size,
        "reynolds": reynolds,
        "viscosity": 1 / reynolds,
        "elements": len(mesh),
        "lx1": chosen.lx1,
        "points": len(mesh) * chosen.lx1**2,
        # With less viscosity to damp it, explicit advection bears only a shorter step.
        "dt": float(f"{chosen.dt * min(1.0, (100 / reynolds) ** (2 / 3)):.3g}"),
    }
    write_case(folder, "cylinder", mesh, description, {"lxd": 3 * chosen.lx1 // 2, "min_ranks": 1})
    return description


def cylinder_mesh(size: CylinderSize) -> Mesh:
    """Rings around the cylinder, set into a graded box."""
    # Equal angles, so that the elements on the cylinder are all alike.
    side = _SQUARE * np.tan(np.linspace(-np.pi / 4, np.pi / 4, size.per_quadrant + 1))
    spacing = side[1] - side[0]
    ahead = graded_lines(_SQUARE, size.upstream, 1.6 * spacing, size.far_growth)[1:]
    beside = graded_lines(_SQUARE, size.half_width, 1.6 * spacing, size.far_growth)[1:]
    behind = graded_lines(_SQUARE, size.downstream, 1.2 * spacing, size.wake_growth)[1:]
    box = box_corners(np.r_[-ahead[::-1], side, behind], np.r_[-beside[::-1], side, beside])
    box = box[np.abs(box.mean(axis=1)).max(axis=1) > _SQUARE]

    square = np.concatenate([(_SQUARE + 1j * side[:-1]) * 1j**turn for turn in range(4)])
    square = np.append(square, square[0])
    rings = np.array([*(radius * square / np.abs(square) for radius in size.ring_radii), square])
    around = block_corners(np.stack([rings.real, rings.imag], axis=-1))

    mesh = Mesh(np.concatenate([around, box]))
    for element in range(len(around)):
        ring = element // (4 * size.per_quadrant)
        # A negative radius marks an edge that bulges into its element.
        mesh.curves.append(Curve(element, 3, "C", (-size.ring_radii[ring],)))
        if ring + 1 < len(size.ring_radii):
            mesh.curves.append(Curve(element, 1, "C", (size.ring_radii[ring + 1],)))
    mesh.set_boundary("W", lambda x, y: np.hypot(x, y) < _RADIUS)
    mesh.set_boundary("v", lambda x, y: np.isclose(x, -size.upstream))
    mesh.set_boundary("O", lambda x, y: np.isclose(x, size.downstream))
    mesh.set_boundary("SYM", lambda x, y: np.isclose(np.abs(y), size.half_width))
    return mesh
