"""One first-order step far beyond the CFL limit, as a map of the fields and the pressure.

It is useless for marching, but close to the inverse Jacobian in its viscous part.
"""

import numpy as np

from nekboost.maps.driver import Driver
from nekboost.maps.map import Steps
from nekboost.maps.strides import Strides
from nekboost.state.layout import Layout
from nekboost.state.messages import Order, Vector

#: The solver's errors, as shares of the change that must show. A Helmholtz solver stops on its
#: residual, of which the step damps most, so it can have the larger one.
_DIVERGENCE_SHARE, _FIELD_SHARE = 0.1, 0.3


def stokes_tolerances(
    resolution: float, dt: float, sizes: Vector, cell: float
) -> tuple[float, ...]:
    """Such that a change of `resolution`, in the units of the first field, still shows."""
    error = max(resolution, np.finfo(float).eps * sizes[0]) / dt
    return (_DIVERGENCE_SHARE * error / cell, *(_FIELD_SHARE * error * sizes / sizes[0]).tolist())


class StokesSteps:
    """Its steps count with those of `strides`, and take none of the case's time."""

    def __init__(self, driver: Driver, strides: Strides, layout: Layout) -> None:
        self._driver, self._strides, self._layout = driver, strides, layout
        self._size = layout.size_of(layout.core)

    def apply(
        self, state: Vector, dt: float, tolerances: tuple[float, ...], renew: bool
    ) -> tuple[Steps, Vector | None]:
        """The step, and the change that it makes; None if it blew up."""
        clock = (self._strides.time, *[dt] * 4)
        self._driver.load(state, clock=clock, renew=renew, clear_projection=True)
        order = Order(1, return_state=True, tolerances=tolerances, stokes=True)
        steps = self._driver.take(order, self._strides.step + 1, after_jump=True)
        # Nothing goes on from the image, so its memory can take the change.
        image, self._driver.state = self._driver.state, None
        if image is None or not len(steps.records):
            return steps, None
        return steps, np.subtract(image, state, out=image)

    def count(self, steps: Steps) -> None:
        self._strides.step += len(steps.records)

    def core_of(self, state: Vector) -> Vector:
        return state[: self._size]

    def hand_to_strides(self, core: Vector) -> None:
        past = np.zeros(self._layout.size - self._size)
        self._strides.adopt(np.concatenate([core, past]))
