"""u_t = -ν u_x + γ u_xx + μ(x) u - |u|² u, a model wake whose spectrum is known exactly."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg import expm

from nekboost.errors import NekboostError
from nekboost.mocks.driver import Vector

_NU, _GAMMA = 2 + 0.4j, 1 - 1j
#: μ(x) = mu + _MU_AT_REST + _CURVATURE x²/2.
_MU_AT_REST, _CURVATURE = -0.04, -0.01
_HALF_LENGTH, _POINTS = 60.0, 160


class GinzburgLandau:
    """Fourier collocation, and steps that are exact in their linear part."""

    name = "Ginzburg-Landau"
    defaults: Mapping[str, Any] = {"window": 30, "max_steps": 20_000}
    dt = 0.5

    def __init__(self, mu: float = 0.41) -> None:
        if not -10 <= mu <= 10:
            raise NekboostError(f"--mu must lie between -10 and 10, not {mu}.")
        self.parameters: Mapping[str, Any] = {"mu": mu}
        self.grid = np.linspace(-_HALF_LENGTH, _HALF_LENGTH, _POINTS, endpoint=False)
        waves = 2j * np.pi * np.fft.fftfreq(_POINTS, 2 * _HALF_LENGTH / _POINTS)
        symbol = (_GAMMA * waves**2 - _NU * waves)[:, None]
        operator = np.fft.ifft(symbol * np.fft.fft(np.eye(_POINTS), axis=0), axis=0)
        operator += np.diag(_MU_AT_REST + _CURVATURE * self.grid**2 / 2)
        #: Of small disturbances of u = 0, at a mu of 0.
        self.operator = operator
        self._propagator = expm(self.dt * operator)

    def eigenvalue(self, n: int) -> complex:
        """Of the n-th mode of u = 0, counted from 0, on the whole line."""
        spacing = cmath.sqrt(-2 * _CURVATURE * _GAMMA)
        return complex(
            self.parameters["mu"] + _MU_AT_REST - _NU**2 / (4 * _GAMMA) - (n + 0.5) * spacing
        )

    def step(self, u: Vector, mu: float) -> Vector:
        u = math.exp(mu * self.dt) * (self._propagator @ u)
        return u / np.sqrt(1 + 2 * self.dt * np.abs(u) ** 2)

    def start(self) -> Vector:
        return 0.001 * np.exp(-(self.grid**2) / 10).astype(complex)

    def residual(self, x: Vector) -> Vector:
        return (self.step(x, self.parameters["mu"]) - x) / self.dt

    def norm(self, residual: Vector) -> float:
        return float(np.abs(residual).max())

    def precondition(self, xi: Vector) -> Vector:
        return self.dt * xi
