"""A number of the solver's own time steps, as a map of its whole multistep state."""

import time
from collections.abc import Sequence

from nekboost.maps.driver import Driver
from nekboost.maps.map import Steps
from nekboost.state.description import Description
from nekboost.state.messages import TIME, Order, ReportFlag, Scheme, Vector
from nekboost.state.saved import Saved

#: From this stride on, the scheme forgets its past steps long before the stride ends.
LONG_STRIDE = 20
LONG_STEPS = Scheme(dt_factor=4, time_order=2, substeps=1)
#: What one Runge-Kutta step of OIFS bears.
_LONG_STEP_CFL = 3.2


class Strides(Saved):
    step: int = 0
    time: float = 0.0
    #: Time, Δt and the three past Δt of the solver.
    clock: Sequence[float] = (0.0,) * 5
    cfl: float = 0.0
    stride: int = 1
    #: Steps taken since the stride began.
    offset: int = 0
    settling: bool = False
    corrected: bool = False
    #: How many of the case's steps one step spans now. `stride` and `cfl` are for the case's own.
    leap: int = 1

    def __init__(self, driver: Driver, description: Description) -> None:
        self._driver, self._description = driver, description
        self.anchor: Vector | None = None
        self._clock_at_anchor: Sequence[float] = ()
        #: So many steps after a jump, the scheme's history holds only its own steps.
        self.check_steps = description.history_steps + 2 if description.history_steps else 0

    @property
    def dt(self) -> float:
        """The case's own time step."""
        return self.clock[1] / self.leap

    @property
    def done(self) -> bool:
        return self.offset >= self._length

    @property
    def at_milestone(self) -> bool:
        return self.offset in (self._length, self._probe)

    @property
    def exact(self) -> bool:
        return self.leap == 1

    @property
    def exhausted(self) -> bool:
        return bool(self._driver.last_report.flags & ReportFlag.LAST_STEP)

    @property
    def _length(self) -> int:
        return self.check_steps if self.settling else self.stride // self.leap

    @property
    def _probe(self) -> int:
        """Where in a long stride the correction's worth first shows."""
        return self.check_steps if 0 < 2 * self.check_steps < self._length else self._length

    def start_over(self, stride: int) -> None:
        self.stride, self.offset, self.settling, self.corrected = stride, 0, True, False
        self._set_leap(1)

    def resume(self, state: Vector, anchor: Vector | None, other_scheme: bool) -> None:
        driver, self.anchor = self._driver, anchor
        driver.scheme = Scheme() if self.exact else LONG_STEPS
        driver.load(state, clock=self.clock)
        if self._description.history_steps:
            # A solver's first steps are of lower order, so they are taken and thrown away.
            driver.execute(Order(steps=self._description.history_steps))
            driver.load(state, clock=self.clock, clear_projection=True, flatten=other_scheme)

    def advance(self, most_steps: int, tolerances: tuple[float, ...], wary: bool) -> Steps:
        milestone = self._probe if self.offset < self._probe else self._length
        count = min(milestone - self.offset, most_steps)
        entry_limit, limit = self._cfl_limits(wary)
        order = Order(
            steps=count,
            return_state=self.offset + count == self._length,
            entry_cfl_limit=entry_limit * self.corrected,
            cfl_limit=limit,
            tolerances=tolerances,
        )
        steps = self._take(order)
        self.offset += 0 if steps.trouble else len(steps.records)
        return steps

    def _cfl_limits(self, wary: bool) -> tuple[float, float]:
        """For a corrected state, and for each step; 0 is no limit."""
        if not self.exact:
            return _LONG_STEP_CFL, _LONG_STEP_CFL
        target = self._description.cfl_target
        usual = max(target, self.cfl)
        # Without our corrections, only Nek5000's own limit applies.
        return 1.5 * usual, 3 * usual if wary else 10 * target * self._description.fixed_dt

    def _take(self, order: Order) -> Steps:
        first, began = self.step + 1, time.monotonic()
        report = self._driver.execute(order)
        if len(report.records):
            self.step += len(report.records)
            self.time, self.clock = float(report.records[-1, TIME]), report.clock
        after_jump = self.corrected and self.offset == 0
        return Steps(first, report.records, after_jump, report.trouble, time.monotonic() - began)

    def state(self) -> Vector:
        return self._driver.fetch_state()

    def result(self) -> Vector:
        state = self.state()
        self.cfl = self._driver.last_report.cfl / self.leap
        return state

    def begin(self, state: Vector, corrected: bool) -> None:
        if state is not self._driver.state:
            self._driver.load(state)
        self.offset, self.settling, self.corrected = 0, False, corrected
        self.anchor, self._clock_at_anchor = state, self.clock

    def retreat(self, state: Vector, corrected: bool, afresh: bool) -> None:
        self.clock = [self.time, *(self._clock_at_anchor or self.clock)[1:]]
        self._driver.load(state, clock=self.clock, clear_projection=True)
        self.begin(state, corrected)
        self.settling = afresh and bool(self.check_steps)

    def check(self, tolerances: tuple[float, ...]) -> Steps:
        self._before_check = self.state()
        return self._take(Order(self.check_steps, return_state=True, tolerances=tolerances))

    def undo_check(self) -> None:
        self._driver.load(self._before_check, clear_projection=self._driver.state is None)

    def use_scheme(self, scheme: Scheme, state: Vector) -> None:
        self._set_leap(int(scheme.dt_factor))
        self._driver.scheme, self._clock_at_anchor = scheme, self.clock
        self._driver.load(state, clock=self.clock, clear_projection=True, flatten=True)

    def _set_leap(self, factor: int) -> None:
        if factor != self.leap:
            self.clock, self.leap = [self.time, *[self.dt * factor] * 4], factor
