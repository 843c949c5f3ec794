"""The solver's own steps as a curve in time, so that a period need not be whole steps."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nekboost.maps.linear import BlownUp
from nekboost.maps.spans import Spans
from nekboost.maps.strides import step_tolerances
from nekboost.state.messages import DT, TIME, Order, Vector
from nekboost.state.scales import Scales

#: A state between two steps is interpolated from so many, far more exactly than any scheme steps.
POINTS = 8
#: A variable Δt that had to fall is then held at this share of its least, to leave it room.
_MARGIN = 0.9
#: No solver resolves a smaller change in a step.
_ROUNDING = 1e-14
#: Nek5000's own limit, in units of its target CFL number.
_MOST_CFL = 10


class StepShortened(Exception):
    """A variable Δt has fallen, and stays shorter from now on. The steps must be taken again."""


@dataclass(frozen=True)
class Instant:
    """A time among the states of equal steps."""

    states: Sequence[Vector]
    #: In steps from the first of them.
    place: float
    dt: float

    def state(self, size: int | None = None) -> Vector:
        """Or only its leading entries."""
        return self._sum(_lagrange(self.place, range(POINTS)), size)

    def rate(self, size: int | None = None) -> Vector:
        # A complex step differentiates the weights without cancellation.
        return self._sum(_lagrange(self.place + 1e-20j, range(POINTS)).imag / 1e-20 / self.dt, size)

    def error(self, size: int) -> Vector:
        """What two points fewer would change."""
        return self.state(size) - self._sum(_lagrange(self.place, range(1, POINTS - 1)), size)

    def _sum(self, weights: Vector, size: int | None) -> Vector:
        total = np.zeros_like(self.states[0][:size])
        for weight, state in zip(weights, self.states, strict=True):
            total += weight * state[:size]
        return total


#: The instant so long after the start. It may lie one step before the latest asked for, at most.
Trajectory = Callable[[float], Instant]


def _lagrange(place: complex, nodes: range) -> Vector:
    return np.array(
        [
            math.prod((place - other) / (node - other) for other in nodes if other != node)
            * (node in nodes)
            for node in range(POINTS)
        ]
    )


class Trajectories:
    """Its steps count with those of `spans`. It raises BlownUp if they do not stay finite."""

    def __init__(self, spans: Spans, norms: Scales, own_tolerances: bool = False) -> None:
        self.spans, self.norms, self._own_tolerances = spans, norms, own_tolerances
        self._driver, self._description = spans.strides.driver, norms.layout.description
        self.has_clock = bool(self._description.history_steps)

    def tolerances(self, rate: float, sizes: Sequence[float]) -> tuple[float, ...]:
        """Such that this rate shows in each field, as a share of its size."""
        if self._own_tolerances or not rate < math.inf:
            return ()
        rates = max(rate, 30 * _ROUNDING / self.spans.dt) * np.array(sizes)
        return step_tolerances(rates[0], rates, self.norms.cell)

    def march(
        self, state: Vector, time: float, count: int, tolerances: tuple[float, ...]
    ) -> tuple[Vector, float]:
        """The state and the time after so many steps, of a Δt that may vary."""
        if state is not self._driver.state:
            self._load(state, time)
        records = self._take(count, tolerances)
        if self.has_clock:
            self.spans.dt, self.spans.strides.clock = (
                records[-1, DT],
                self._driver.last_report.clock,
            )
        time = float(records[-1, TIME]) if self.has_clock else time + count * self.spans.dt
        return self._driver.fetch_state(), time

    def follow(self, state: Vector, time: float, tolerances: tuple[float, ...]) -> Trajectory:
        """Nothing before it can affect its steps, and no other may come between them."""
        dt, taken, recent = self.spans.dt, 0, deque([state], POINTS)
        self.spans.use_dt(dt)
        self._load(state, time)

        def at(lapse: float) -> Instant:
            nonlocal taken
            first = max(math.floor(lapse / dt) - POINTS // 2 + 1, taken - POINTS + 1, 0)
            while taken < first + POINTS - 1:
                count = max(first - taken, 1)
                lengths = self._take(count, tolerances)[:, DT]
                if self.has_clock and not np.allclose(lengths, dt, rtol=1e-9, atol=0):
                    self.spans.dt = _MARGIN * float(lengths.min())
                    raise StepShortened
                recent.append(self._driver.fetch_state())
                taken += count
            return Instant(tuple(recent), lapse / dt - first, dt)

        return at

    def _load(self, state: Vector, time: float) -> None:
        clock = (time, *[self.spans.dt] * 4)
        self._driver.load(state, clock=clock, clear_projection=self.has_clock)

    def _take(self, count: int, tolerances: tuple[float, ...]) -> Vector:
        strides, limit, records = self.spans.strides, self.spans.limit, []
        most_cfl = _MOST_CFL * self._description.cfl_target
        while count:
            piece = min(count, limit.allow())
            order = Order(
                piece, return_state=piece == count, cfl_limit=most_cfl, tolerances=tolerances
            )
            steps = self._driver.take(order, strides.step + 1, after_jump=False)
            strides.step += len(steps.records)
            limit.count(steps)
            if steps.trouble:
                raise BlownUp(steps.trouble)
            records += list(steps.records)
            count -= len(steps.records)
        return np.array(records)
