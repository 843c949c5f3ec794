"""Gives the solver its orders, and knows which state it holds."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from nekboost.maps.steps import Steps
from nekboost.state.messages import Order, Report, Solver, Vector


class Driver:
    """States are never changed in place, so several names may hold the same array."""

    def __init__(self, solver: Solver, ranks: int = 1) -> None:
        self._solver, self.ranks = solver, ranks
        #: The solver's state, if known since its last step.
        self.state: Vector | None = None
        self.last_report = Report(np.empty(0))
        #: Until its first step, a case has not run the part of `userchk` that sets it up.
        self.has_stepped = False
        #: What the next order must carry besides its steps.
        self._pending: dict[str, Any] = {}

    def ask(self, **members: Any) -> None:
        """The next order carries these too."""
        self._pending |= {name: value for name, value in members.items() if value}

    def load(self, state: Vector, **members: Any) -> None:
        self.state = self._pending["state"] = state
        self.ask(**members)

    def execute(self, order: Order) -> Report:
        pending, self._pending = self._pending, {}
        report = self._solver.execute(replace(order, **pending))
        if order.steps or order.return_state:
            self.state = report.state
        self.last_report = report
        self.has_stepped |= bool(len(report.records))
        return report

    def inquire(self, question: Order) -> Vector:
        """Its answer. A new parameter goes with it; the rest waits for the next order."""
        setting = self._pending.pop("setting", None)
        answer = self._solver.execute(replace(question, setting=setting)).answer
        assert answer is not None
        return answer

    def take(self, order: Order, first: int, after_jump: bool) -> Steps:
        """Executes an order whose steps are numbered from `first`."""
        began = time.monotonic()
        report = self.execute(order)
        seconds = time.monotonic() - began
        return Steps(first, report.records, after_jump, report.trouble, seconds, report.work)

    def fetch_state(self) -> Vector:
        if self.state is None:
            self.execute(Order(return_state=True))
        assert self.state is not None
        return self.state
