"""One first-order step far beyond the CFL limit, as a map of the fields and the pressure.

It is useless for marching, but close to the inverse Jacobian in its viscous part.
"""

import math

import numpy as np

from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.state.messages import Order, Vector
from nekboost.state.saved import Saved

#: The solver's errors, as shares of the change that must show. A Helmholtz solver stops on its
#: residual, of which the step damps most, so it can have the larger one.
_DIVERGENCE_SHARE, _FIELD_SHARE = 0.1, 0.3


class StokesSteps(Saved):
    """Its steps count with those of `strides`, and take none of the case's time."""

    #: The resolution at which the solver last dropped what it keeps from looser steps.
    renewed_at: float = math.inf

    def __init__(self, strides: Strides, cell: float) -> None:
        self._driver, self._strides, self._cell = strides.driver, strides, cell

    def apply(
        self, state: Vector, dt: float, resolution: float, sizes: Vector
    ) -> tuple[Steps, Vector | None]:
        """The step, and the change that it makes; None if it blew up.

        A change of `resolution`, in the units of the first field, still shows.
        """
        if renew := 3 * resolution < self.renewed_at:
            self.renewed_at = resolution
        error = max(resolution, np.finfo(float).eps * sizes[0]) / dt
        of_fields = _FIELD_SHARE * error * sizes / sizes[0]
        tolerances = (_DIVERGENCE_SHARE * error / self._cell, *of_fields.tolist())
        clock = (self._strides.time, *[dt] * 4)
        self._driver.load(state, clock=clock, renew=renew, clear_projection=True)
        order = Order(1, return_state=True, tolerances=tolerances, stokes=True)
        steps = self._driver.take(order, self._strides.step + 1, after_jump=True)
        self._strides.step += len(steps.records)
        # Nothing goes on from the image, so its memory can take the change.
        image, self._driver.state = self._driver.state, None
        if image is None or not len(steps.records):
            return steps, None
        return steps, np.subtract(image, state, out=image)
