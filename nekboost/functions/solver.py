"""A step function in the place of a solver, with all that a job needs around it."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from nekboost.acceleration import Result, arguments, solve
from nekboost.maps.driver import Driver
from nekboost.maps.spans import Spans
from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Order, Report, ReportFlag, Vector
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards

Step = Callable[[NDArray[Any], float], ArrayLike]
_WINDOW = 100


class FunctionSolver:
    """It is also its own `StepLimit` and `Logbook`."""

    def __init__(
        self,
        step: Step,
        x0: ArrayLike,
        value: float,
        dt: float,
        tol: float,
        weights: ArrayLike | None,
        max_steps: int,
    ) -> None:
        self._step, self._value, self._like = step, value, arguments.numeric("x0", x0)
        self._dt = arguments.real_number("dt", dt, zero=False)
        self.tol = arguments.real_number("tol", tol, zero=False)
        self._max_steps = arguments.whole_number("max_steps", max_steps, 1)
        self._weights, self.calls = weights, 0
        self._state: Vector = np.empty(0)
        self._precision = 0.0

    def converge(self) -> Result:
        """The steady state near x0. Only now is it known whether the state is complex."""
        result = solve(
            self._first_steps,
            self._like,
            tol=self.tol,
            max_steps=self._max_steps,
            window=_WINDOW,
            weights=self._weights,
        )
        self.calls = result.steps + 1
        self._lay_out(result.x)
        return result

    def stay(self) -> None:
        """In place of `converge`, for a job that starts from x0 itself."""
        is_complex = np.iscomplexobj(self._first_steps(self._like.copy()))
        self.calls = 1
        self._lay_out(self._like.astype(complex) if is_complex else self._like.copy())

    def _lay_out(self, x: NDArray[Any]) -> None:
        self._like, self.base = x, arguments.flat(x)
        size, mass = self.base.size, np.empty((1, 0))
        if self._weights is not None:
            roots = arguments.root_of_weights(self._weights)
            mass = np.repeat(roots**2, size // roots.size)[None]
        description = Description(
            "python",
            (Block("state", "field", "state", size),),
            mass_points=mass.size,
            capabilities=["set"],
            time_step=self._dt,
            precision=self._precision,
        )
        self.layout = Layout(description, np.ones(1, int), np.ones(1, bool), np.zeros((1, 3)), mass)
        self.norms = Scales(self.layout, Shards(), self.tol)
        self.spans = Spans(Strides(Driver(self), description), description, self)

    def _first_steps(self, x: NDArray[Any]) -> ArrayLike:
        image = self._step(x, self._value)
        if (kind := np.asarray(image).dtype).kind in "fc" and np.finfo(kind).bits < 64:
            self._precision = float(np.finfo(kind).eps)
        return image

    def shaped(self, state: Vector) -> NDArray[Any]:
        return np.array(state).view(self._like.dtype).reshape(self._like.shape)

    def execute(self, order: Order) -> Report:
        if order.setting:
            self._value = order.setting[1]
        if order.state is not None:
            self._state = order.state
        records = np.zeros((order.steps, 4))
        for count, record in enumerate(records, 1):
            image = np.asarray(self._step(self.shaped(self._state), self._argument()))
            if image.shape != self._like.shape or not np.can_cast(image.dtype, self._like.dtype):
                raise ValueError("step must keep the shape of x0, and stay real if it began so")
            image = arguments.flat(np.array(image, self._like.dtype, order="C"))
            record[:] = 0.0, self._dt, 0.0, np.linalg.norm(image - self._state)
            self._state, self.calls = image, self.calls + 1
            if not math.isfinite(record[-1]):
                return Report(records[:count], ReportFlag.NOT_FINITE)
        return Report(records, state=self._state if order.return_state else None)

    def _argument(self) -> float:
        """For the next call."""
        return self._value

    def allow(self) -> int:
        if self.calls >= self._max_steps:
            raise RunEnded(Status.MAX_STEPS, "max_steps is reached. Raise it.")
        return self._max_steps - self.calls

    def lift_limit(self) -> None:
        self._max_steps = 2**62

    def count(self, steps: Steps) -> None:
        pass

    def note(self, text: str) -> None:
        pass

    def add_row(self, residual: float, **values: float) -> None:
        pass

    def milestone(self) -> None:
        pass
