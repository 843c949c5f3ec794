"""u_t + u u_x = ν u_xx on [0, 1], zero at both ends, from sin 2πx, by explicit Euler."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.mocks.driver import Vector

_MOST_POINTS = 10_000_000


class Burgers:
    """Second-order central differences. The history records the largest |u_t|."""

    name = "Burgers"
    defaults: Mapping[str, Any] = {"window": 5, "max_steps": 20_000}

    def __init__(self, nu: float = 0.1, points: int = 200, dt: float = 1e-4) -> None:
        for option, value in (("--nu", nu), ("--dt", dt)):
            if not 0 < value < math.inf:
                raise NekboostError(f"{option} must be a positive number, not {value}.")
        if not 3 <= points <= _MOST_POINTS:
            raise NekboostError(f"--points must be from 3 to {_MOST_POINTS}, not {points}.")
        self.nu, self.dt = nu, dt
        self.grid = np.linspace(0.0, 1.0, points)
        self.spacing = 1.0 / (points - 1)
        self.parameters: Mapping[str, Any] = {"nu": nu, "points": points, "dt": dt}

    @property
    def longest_stable_dt(self) -> float:
        """The diffusion limit of plain explicit Euler."""
        return self.spacing**2 / (2 * self.nu)

    def start(self) -> Vector:
        u = np.sin(2 * np.pi * self.grid)
        u[[0, -1]] = 0.0
        return u

    def residual(self, x: Vector) -> Vector:
        left, centre, right = x[:-2], x[1:-1], x[2:]
        diffusion = self.nu * (left - 2 * centre + right) / self.spacing**2
        advection = centre * (right - left) / (2 * self.spacing)
        rate = np.zeros_like(x)
        rate[1:-1] = diffusion - advection
        return rate

    def norm(self, residual: Vector) -> float:
        return float(np.abs(residual).max())

    def precondition(self, xi: Vector) -> Vector:
        return self.dt * xi
