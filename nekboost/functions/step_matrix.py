"""A step function has no adjoint, so its gains come from its dense matrix."""

import cmath
import math
import warnings
from typing import Any

import numpy as np
from scipy import linalg

from nekboost.acceleration.lanczos import Array
from nekboost.functions.solver import FunctionSolver
from nekboost.jacobian.factors import Singular
from nekboost.jobs.gains.amplifier import Amplifier
from nekboost.jobs.gains.energy import Energy
from nekboost.maps.tangent import Tangent
from nekboost.outcomes import RunEnded, Status

#: Of the matrix's largest entry: a step that commutes with i within this is linear in a complex x.
_COMMUTES = 1e-7


def step_matrix(solver: FunctionSolver) -> Array:
    """By central differences. It is complex if the state is, and turns with it."""
    tangent = Tangent(solver.spans, solver.norms, solver.base)
    tangent.require(0.0)
    # Each entry moves by what its weight makes of the state's size.
    lengths = np.sqrt(tangent.weights * tangent.size)
    matrix = np.empty((tangent.size, tangent.size), order="F")
    try:
        for k, length in enumerate(lengths):
            matrix[:, k] = length * tangent.apply((np.arange(tangent.size) == k) / length, 1, 0.0)
    except ArithmeticError:
        why = "the step is not finite near the fixed point. See that it is smooth there."
        raise RunEnded(Status.DIVERGED, why) from None
    if np.isrealobj(solver.shaped(solver.base)):
        return matrix
    of_real, of_imaginary = (matrix[::2, k::2] + 1j * matrix[1::2, k::2] for k in (0, 1))
    turns = np.abs(of_imaginary - 1j * of_real).max() <= _COMMUTES * np.abs(matrix).max()
    return of_real if turns else matrix


class Dense(Amplifier):
    def __init__(self, matrix: Array, dt: float, energy: Energy) -> None:
        self._matrix, self._dt, self.energy = matrix, dt, energy
        self._choose_kind(np.isrealobj(matrix))

    def warning(self) -> str:
        return ""


class DenseGrowth(Dense):
    VARIABLE = "time"

    _steps = 0

    def admissible(self, value: float) -> float:
        return max(round(value / self._dt), 1) * self._dt

    def use(self, value: float, steps: int) -> None:
        self._steps = round(value / self._dt)

    def respond(self, field: Array, other_way: bool = False) -> Array:
        for _ in range(self._steps):
            field = self._matrix @ field
        return field

    def adjoint(self, load: Array) -> Array:
        load = load.conj()
        for _ in range(self._steps):
            load = load @ self._matrix
        return load.conj()


class DenseResolvent(Dense):
    """With z = exp(iω dt), the response to f is dt (z/(z - Φ) - 1/2) f."""

    VARIABLE = "angular_frequency"

    _turn: complex = 0.0
    _factors: Any = None

    def admissible(self, value: float) -> float:
        return min(max(value, -math.pi / self._dt), math.pi / self._dt)

    def use(self, value: float, steps: int) -> None:
        if (turn := cmath.exp(1j * value * self._dt)) == self._turn:
            return
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            self._factors = linalg.lu_factor(np.eye(len(self._matrix)) - self._matrix / turn)
        if not self._factors[0].diagonal().all():
            raise Singular("the step has a neutral mode")
        self._turn = turn

    def respond(self, field: Array, other_way: bool = False) -> Array:
        return np.asarray(self._dt * (linalg.lu_solve(self._factors, field) - field / 2))

    def adjoint(self, load: Array) -> Array:
        return np.asarray(self._dt * (linalg.lu_solve(self._factors, load, trans=2) - load / 2))

    def warning(self) -> str:
        rate = math.log(np.abs(linalg.eigvals(self._matrix)).max() or 1e-300) / self._dt
        return (
            f" But the fixed point is unstable, with a growth rate of {rate:.5g}. A forced run "
            "would never settle on that response."
        ) * (rate * self._dt > _COMMUTES)
