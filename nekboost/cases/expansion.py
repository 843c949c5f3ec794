"""A plane channel of height 1 that widens to 3 at x = 0, as in Fearn, Mullin and Cliffe (1990)."""

from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.folder import require_positive, write_plane_case
from nekboost.cases.grading import graded_lines
from nekboost.nek.mesh import Mesh, box_corners

_UPSTREAM, _DOWNSTREAM = 3.0, 40.0
#: The pressure is singular at the two corners, so the elements are smallest there.
_AT_CORNERS = 0.1


def write_expansion(folder: Path, reynolds: float) -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    ahead = graded_lines(0, -_UPSTREAM, _AT_CORNERS, 3)[:0:-1]
    behind = graded_lines(0, _DOWNSTREAM, _AT_CORNERS, 1.7, largest=3)
    upper = np.array([0, 0.5 - _AT_CORNERS, 0.5, 0.5 + _AT_CORNERS, 1, 1.5])
    corners = box_corners(np.r_[ahead, behind], np.r_[-upper[:0:-1], upper])
    x, y = corners.mean(axis=1).T
    mesh = Mesh(corners[(x > 0) | (np.abs(y) < 0.5)])
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y: np.isclose(x, -_UPSTREAM))
    mesh.set_boundary("O", lambda x, y: np.isclose(x, _DOWNSTREAM))
    values = {"reynolds": reynolds, "viscosity": 1 / reynolds}
    return write_plane_case(folder, "expansion", mesh, values, lx1=6, dt=0.05 * _AT_CORNERS)
