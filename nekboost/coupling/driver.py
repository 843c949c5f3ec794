"""Gives the solver its orders, and knows which state it holds."""

from dataclasses import replace

import numpy as np

from nekboost.coupling.messages import Order, Report, Scheme, Solver, Vector


class Driver:
    """States are never changed in place, so several names may hold the same array."""

    def __init__(self, solver: Solver) -> None:
        self._solver = solver
        #: The solver's state, if known since its last step.
        self.state: Vector | None = None
        self.last_report = Report(np.empty(0))
        self.scheme = Scheme()
        #: What the next order must carry besides its steps.
        self._pending = Order()

    def load(
        self,
        state: Vector,
        clock: list[float] | None = None,
        clear_projection: bool = False,
        flatten: bool = False,
    ) -> None:
        """The solver gets this state with the next order."""
        self.state, pending = state, self._pending
        self._pending = Order(
            state=state,
            clock=tuple(clock) if clock else pending.clock,
            clear_projection=clear_projection or pending.clear_projection,
            flatten=flatten or pending.flatten,
        )

    def execute(self, order: Order) -> Report:
        pending, self._pending = self._pending, Order()
        report = self._solver.execute(
            replace(
                order,
                state=pending.state,
                clock=pending.clock,
                clear_projection=pending.clear_projection,
                flatten=pending.flatten,
                scheme=self.scheme,
            )
        )
        if order.steps or order.return_state:
            self.state = report.state
        self.last_report = report
        return report

    def fetch_state(self) -> Vector:
        if self.state is None:
            self.execute(Order(return_state=True))
        assert self.state is not None
        return self.state
