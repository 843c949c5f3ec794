"""u_t = u_xx + λ exp(u) on [0, 1], zero at both ends. Its steady states fold at λ ≈ 3.51."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from nekboost.errors import NekboostError
from nekboost.mocks.driver import Vector

_MOST_POINTS = 100_000


class Bratu:
    """Second-order differences, and Euler steps with the diffusion implicit."""

    name = "Bratu"
    defaults: Mapping[str, Any] = {"window": 15, "max_steps": 20_000}
    dt = 0.01

    def __init__(self, strength: float = 1.0, points: int = 101) -> None:
        if not math.isfinite(strength):
            raise NekboostError(f"--lambda must be a finite number, not {strength}.")
        if not 3 <= points <= _MOST_POINTS:
            raise NekboostError(f"--points must be from 3 to {_MOST_POINTS}, not {points}.")
        self.parameters: Mapping[str, Any] = {"lambda": strength, "points": points}
        self._inner, self._stiffness = points - 2, (points - 1) ** 2
        side = self.dt * self._stiffness
        self._bands = np.repeat([[-side], [1 + 2 * side]], self._inner, axis=1)[-self._inner :]

    def rate(self, u: Vector, strength: float) -> Vector:
        return self._stiffness * np.diff(u, 2, prepend=0, append=0) + strength * np.exp(u)

    def start(self) -> Vector:
        return np.zeros(self._inner)

    def residual(self, x: Vector) -> Vector:
        return self.rate(x, self.parameters["lambda"])

    def norm(self, residual: Vector) -> float:
        return float(np.abs(residual).max())

    def precondition(self, xi: Vector) -> Vector:
        return np.asarray(self.dt * solveh_banded(self._bands, xi, check_finite=False))
