"""The steady residual times the inverse of a Jacobian that may be old, as a map of the fields."""

import time

import numpy as np

from nekboost.jacobian.factors import Singular
from nekboost.maps.jacobian import Jacobian, Linearisation, Shifted
from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.state.messages import Vector

#: A history that needs more has long been better off with new factors.
NEWTON_WINDOW = 100
#: The least shift, times the case's Δt. Without any, a neutral mode makes the Jacobian singular.
_LEAST_SHIFT = 1e-6
#: What it replaced is of no use once so many iterations gain less than this factor: new factors
#: take as long as some fifty, and then gain a decade in each.
_RECENT, _WORTH_KEEPING = 4, 3


def is_slow(norms: list[float], patient: bool = False) -> bool:
    """Whether an iteration with these residuals would be better off with new factors.

    Patience is for large factors, and for the case's own steps: it has then also to learn how those
    differ, which no factors would spare it.
    """
    count = 3 * _RECENT if patient else _RECENT
    return len(norms) > count and not _WORTH_KEEPING * min(norms) < min(norms[:-count])


def is_converged(residual: float, before: float, tol: float, rounding: float) -> bool:
    """It goes on to the rounding errors while that is quick, since those are soonest verified."""
    return 2 * residual <= tol and (
        3 * residual <= min(rounding, tol / 3) or 1.5 * residual >= before
    )


class NewtonSteps:
    """Its steps count with those of `strides`, and take none of the case's time."""

    def __init__(self, jacobian: Jacobian, strides: Strides) -> None:
        self.jacobian, self._strides = jacobian, strides
        self.linearisation: Linearisation | None = None
        self._factors: Shifted | None = None
        #: Each field's rate of change at the state last given to `apply`.
        self.rates: Vector = np.empty(0)

    def release(self) -> None:
        """The next step takes a new Jacobian, at its own state."""
        self.linearisation = self._factors = None

    def linearise(self, state: Vector) -> Linearisation:
        self.release()
        self.linearisation = self.jacobian.linearise(state)
        return self.linearisation

    def apply(
        self, state: Vector, anchor: Vector | None = None, shift: float = 0.0
    ) -> tuple[Steps, Vector | None]:
        """The step, and the change that it makes; None if there is none to be had.

        With a shift, it solves the implicit Euler step of length 1/shift from `anchor`.
        """
        began, strides, change = time.monotonic(), self._strides, None
        residual = self.jacobian.residual(state)
        if np.isfinite(residual.rates).all() and (factors := self._factors_for(state, shift)):
            inertia = None if anchor is None or not shift else shift * (state - anchor)
            change = factors.step(residual, inertia) - state
        strides.step, self.rates = strides.step + 1, residual.rates
        record = [strides.time, 1 / max(shift, self.least_shift), strides.cfl, *residual.rates]
        return Steps(strides.step, np.array([record]), True, "", time.monotonic() - began), change

    def precondition(self, state: Vector, image: Vector, span: float) -> Vector | None:
        """The change that the case's own steps made over `span`, and the rest of the way."""
        change = image[: state.size] - state
        factors = self._factors_for(state, 0.0)
        return change + factors.correction(change / span) if factors else None

    @property
    def least_shift(self) -> float:
        return _LEAST_SHIFT / self._strides.dt

    def _factors_for(self, state: Vector, shift: float) -> Shifted | None:
        shift = max(shift, self.least_shift)
        # BoostConv makes up for the shift of large factors sooner than new ones are made.
        if not (self._factors and (self._factors.shift == shift or self.jacobian.is_large)):
            self._factors = None
            try:
                linearisation = self.linearisation or self.linearise(state)
                self._factors = linearisation.factorise(shift, rough=True)
            except Singular:
                self.release()
        return self._factors
