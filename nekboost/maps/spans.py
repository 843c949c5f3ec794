"""Steps of the solver's own scheme from a given state, which nothing before them can affect."""

import numpy as np

from nekboost.maps.steps import StepLimit, Steps
from nekboost.maps.strides import Strides
from nekboost.state.description import Description
from nekboost.state.messages import Order, Vector


class Spans:
    """Each begins at the clock of `strides`, and its steps count with theirs."""

    def __init__(self, strides: Strides, description: Description, limit: StepLimit) -> None:
        self._driver, self.strides, self._description = strides.driver, strides, description
        self.limit = limit
        self.dt = strides.dt or description.time_step
        #: The last span's last step, as in a report.
        self.last_record: Vector = np.empty(0)

    def use_dt(self, dt: float) -> None:
        """It also keeps a variable Δt from growing. 0 hands back the case's own."""
        self.dt = dt or self.strides.dt or self._description.time_step
        if self._description.can("set") and self._description.history_steps:
            self._driver.execute(Order(setting=("dt", dt)))

    def hold(self, state: Vector) -> None:
        """The solver takes this state, and no step."""
        self._driver.load(state)
        self._driver.execute(Order())

    def flattened(self, state: Vector) -> Vector:
        """Its fields and pressure, with the past of a flow that has always been so."""
        self._driver.load(state, clock=(self.strides.time, *[self.dt] * 4), flatten=True)
        self._driver.execute(Order(return_state=True))
        return self._driver.fetch_state().copy()

    def pause(self) -> None:
        """Amid work that takes no steps, so that signals and time limits still hold."""
        self.limit.count(Steps(self.strides.step + 1, np.empty(0)))
        self.limit.allow()

    def run(
        self,
        state: Vector,
        count: int,
        tolerances: tuple[float, ...],
        *,
        flatten: bool = False,
        adjoint: bool = False,
    ) -> Vector | None:
        """None if it blew up."""
        has_past = bool(self._description.history_steps)
        clock = (self.strides.time, *[self.dt] * 4)
        left = count
        while left:
            piece = min(left, self.limit.allow())
            if left == count:
                self._driver.load(state, clock=clock, clear_projection=has_past, flatten=flatten)
            order = Order(piece, return_state=piece == left, tolerances=tolerances, adjoint=adjoint)
            steps = self._driver.take(order, self.strides.step + 1, after_jump=False)
            self.strides.step += len(steps.records)
            self.limit.count(steps)
            if steps.trouble:
                return None
            left -= len(steps.records)
        self.last_record = steps.records[-1]
        return self._driver.state
