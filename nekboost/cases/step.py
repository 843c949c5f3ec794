"""A channel that doubles its height at a backward-facing step.

Lengths are in step heights from the step's edge, and velocities in units of the peak inflow, as
in Barkley, Gomes and Henderson (2002).
"""

from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.folder import require_positive, write_plane_case
from nekboost.cases.grading import graded_lines
from nekboost.errors import NekboostError
from nekboost.nek.mesh import Mesh, box_corners
from nekboost.state.basis import lobatto_points

_LX1 = 8
_COURANT = 0.5
#: The length of the elements at the edge, and of those far from it.
_SHORTEST, _LONGEST = 0.3, 2.0
_HEIGHTS = np.array([-1, -0.62, -0.16, 0, 0.16, 0.62, 1])


def write_step(folder: Path, reynolds: float, upstream: float, downstream: float) -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    for option, length in (("--upstream", upstream), ("--downstream", downstream)):
        if not 1 <= length <= 200:
            raise NekboostError(f"{option} must lie between 1 and 200, not {length:g}.")
    ahead = graded_lines(0, -upstream, _SHORTEST, 1.5, 2 * _LONGEST)[::-1]
    behind = graded_lines(0, downstream, _SHORTEST, 1.3, _LONGEST)
    inlet = box_corners(ahead, _HEIGHTS[_HEIGHTS >= 0])
    mesh = Mesh(np.concatenate([inlet, box_corners(behind, _HEIGHTS)]))
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y: np.isclose(x, -upstream))
    mesh.set_boundary("O", lambda x, y: np.isclose(x, downstream))
    dt = _COURANT * min(behind[1], -ahead[-2]) * (1 + lobatto_points(_LX1)[1]) / 2
    values = {"reynolds": reynolds, "viscosity": 1 / reynolds}
    values |= {"upstream": upstream, "downstream": downstream}
    return write_plane_case(folder, "step", mesh, values, _LX1, dt)
