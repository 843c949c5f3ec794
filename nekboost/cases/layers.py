"""Fluid between two plates, whose modes are known exactly: driven along them, or heated below."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.cases.folder import require_positive, write_plane_case
from nekboost.errors import NekboostError
from nekboost.nek.mesh import box_mesh
from nekboost.state.basis import lobatto_points

_PRANDTL = 0.71
_COURANT = 0.4


def write_channel(folder: Path, reynolds: float, alpha: float) -> dict[str, Any]:
    """Write the case and return its description."""
    require_positive("--re", reynolds)
    _require_wavenumber("--alpha", alpha)
    length, lx1, along = 2 * math.pi / alpha, 10, 3
    # The wall layers of a wave thin as the cube root of α Re.
    across = 2 * max(3, min(round((alpha * reynolds) ** (1 / 3) / 4), 20))
    heights = np.tanh(1.6 * np.linspace(-1, 1, across + 1)) / np.tanh(1.6)
    mesh = box_mesh(np.linspace(0, length, along + 1), heights)
    mesh.set_boundary("W")
    mesh.set_periodic((length, 0))
    dt = _COURANT * length / along * (1 + lobatto_points(lx1)[1]) / 2
    values = {"reynolds": reynolds, "alpha": alpha, "viscosity": 1 / reynolds}
    return write_plane_case(folder, "channel", mesh, values, lx1, dt)


def write_benard(folder: Path, rayleigh: float, wavenumber: float) -> dict[str, Any]:
    """Write the case and return its description. Times are in units of d²/κ."""
    require_positive("--ra", rayleigh)
    _require_wavenumber("--wavenumber", wavenumber)
    mesh = box_mesh(np.linspace(0, math.pi / wavenumber, 4), np.linspace(0, 1, 4), fields=2)
    for field, side, plate in ((0, "SYM", "W"), (1, "I", "t")):
        mesh.set_boundary(side, field=field)
        mesh.set_boundary(plate, lambda x, y: np.isclose(y, 0) | np.isclose(y, 1), field=field)
    values = {"rayleigh": rayleigh, "wavenumber": wavenumber, "prandtl": _PRANDTL}
    values |= {"viscosity": _PRANDTL, "conductivity": 1.0}
    # Buoyancy is explicit, and its rate is the root of Ra Pr.
    return write_plane_case(
        folder, "benard", mesh, values, 6, 0.04 / math.sqrt(max(rayleigh, 2000))
    )


def _require_wavenumber(option: str, value: float) -> None:
    if not 0.1 <= value <= 20:
        raise NekboostError(f"{option} must lie between 0.1 and 20, not {value:g}.")
