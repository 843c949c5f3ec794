"""A number of the solver's own time steps, as a map of its whole multistep state."""

from collections.abc import Sequence

import numpy as np

from nekboost.maps.driver import Driver
from nekboost.maps.steps import Steps
from nekboost.state.description import Description
from nekboost.state.messages import DT, FIRST_RESIDUAL, TIME, Order, ReportFlag, Vector
from nekboost.state.saved import Saved

#: From this stride on, the scheme forgets its past steps long before the stride ends.
LONG_STRIDE, LONGEST_STRIDE = 20, 2000
#: A stride lets the fastest fluid pass this many grid points, or is this share of the time that
#: the flow needs to cross the domain, so that a window spans the plateau.
POINTS_PASSED, SHARE_OF_CROSSING = 90, 1 / 40
#: The errors of a stride's steps, as shares of the rate that must show.
_FIELD_SHARE, _DIVERGENCE_SHARE = 0.03, 0.3
#: A variable Δt moves by a fifth in a step, so this many cover any range.
_MOST_WARM_UPS = 100


def step_tolerances(rate: float, rates: Vector, cell: float) -> tuple[float, ...]:
    """For the divergence and each field, such that these rates of the velocity and of each show."""
    return (_DIVERGENCE_SHARE * rate / cell, *(_FIELD_SHARE * rates).tolist())


class Strides(Saved):
    """One stride can take hours, so it proceeds in pieces, and may be saved between them."""

    step: int = 0
    time: float = 0.0
    #: Time, Δt and the three past Δt of the solver.
    clock: Sequence[float] = (0.0,) * 5
    cfl: float = 0.0
    stride: int = 1
    #: Steps taken since the stride began.
    offset: int = 0
    #: This stride only warms the solver up, and nothing can be learnt from it.
    settling: bool = False
    #: It began from a recombined state.
    corrected: bool = False
    #: The state has no past of this scheme yet; the solver makes one up as it loads.
    flat: bool = False

    def __init__(self, driver: Driver, description: Description) -> None:
        self.driver, self._description = driver, description
        #: The state that this stride began with.
        self.anchor: Vector | None = None
        self._clock_at_anchor: Sequence[float] = ()
        #: So many steps after a jump, the scheme's history holds only its own steps.
        self.check_steps = description.history_steps + 2 if description.history_steps else 0

    @property
    def dt(self) -> float:
        return self.clock[1]

    @property
    def done(self) -> bool:
        return self.offset >= self._length

    @property
    def at_milestone(self) -> bool:
        """The last residual is free of the transient that follows a jump."""
        return self.offset in (self._length, self._probe)

    @property
    def exhausted(self) -> bool:
        """The solver will take no more steps."""
        return bool(self.driver.last_report.flags & ReportFlag.LAST_STEP)

    @property
    def _length(self) -> int:
        return self.check_steps if self.settling else self.stride

    @property
    def _probe(self) -> int:
        """Where in a long stride the correction's worth first shows."""
        return self.check_steps if 0 < 2 * self.check_steps < self._length else self._length

    def start_over(self, stride: int) -> None:
        self.stride, self.offset, self.settling, self.corrected = stride, 0, True, False

    def resume(
        self, state: Vector, anchor: Vector | None, tolerances: tuple[float, ...]
    ) -> Vector | None:
        """Returns each field's rate in a trial step, if that should equal the last one saved."""
        self.anchor = anchor
        trial = self._warm_up(state, tolerances) if self.check_steps else np.empty(0)
        self._reload(state)
        if self.flat:
            self.renew()
        calm = self.offset >= self.check_steps or not (self.corrected or self.settling)
        return trial[0, FIRST_RESIDUAL:] if len(trial) and calm and not self.flat else None

    def _warm_up(self, state: Vector, tolerances: tuple[float, ...]) -> Vector:
        """Steps that are thrown away. Returns the record of the last, which is from `state`."""
        # The case sets itself up from its own start, as in the first run, at lower orders.
        self.driver.execute(Order(steps=self._description.history_steps))
        for attempt in range(_MOST_WARM_UPS):
            self._reload(state)
            trial = self.driver.execute(Order(steps=1, tolerances=tolerances)).records
            # The first shim cannot make a variable Δt jump.
            at_own_dt = not len(trial) or 0.8 <= trial[0, DT] / self.dt <= 1.25
            # Only the second trial has what `userchk` derives from the loaded state.
            if attempt and (at_own_dt or self._description.fixed_dt):
                break
        return trial

    def _reload(self, state: Vector) -> None:
        clear = bool(self.check_steps)
        self.driver.load(state, clock=self.clock, clear_projection=clear, flatten=self.flat)

    def advance(self, most_steps: int, tolerances: tuple[float, ...], wary: bool) -> Steps:
        """`wary` says that states have been corrected, so that a blow-up should end early."""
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
        target = self._description.cfl_target
        usual = max(target, self.cfl)
        # Without our corrections, only Nek5000's own limit applies.
        return 1.5 * usual, 3 * usual if wary else 10 * target * self._description.fixed_dt

    def _take(self, order: Order) -> Steps:
        steps = self.driver.take(order, self.step + 1, self.corrected and self.offset == 0)
        if len(steps.records):
            self.step, self.flat = self.step + len(steps.records), False
            self.time, self.clock = float(steps.records[-1, TIME]), self.driver.last_report.clock
        return steps

    def state(self) -> Vector:
        return self.driver.fetch_state()

    def result(self) -> Vector:
        state = self.state()
        self.cfl = self.driver.last_report.cfl
        return state

    def begin(self, state: Vector, corrected: bool) -> None:
        if state is not self.driver.state:
            self.driver.load(state)
        self.offset, self.settling, self.corrected = 0, False, corrected
        self.anchor, self._clock_at_anchor = state, self.clock

    def retreat(self, state: Vector, corrected: bool, afresh: bool) -> None:
        """As `begin`, after trouble."""
        self.clock = [self.time, *(self._clock_at_anchor or self.clock)[1:]]
        self.flat = False
        self.driver.load(state, clock=self.clock, clear_projection=True)
        self.begin(state, corrected)
        self.settling = afresh and bool(self.check_steps)

    def adopt(self, state: Vector) -> None:
        """Goes on from the fields and the pressure of this state, as a restart would."""
        self.retreat(state, corrected=False, afresh=True)
        self.flat = True
        self.driver.ask(flatten=True, renew=True)

    def begin_check(self) -> None:
        """The solver is to have only what a restart from its state would."""
        self._before_check = self.state()
        # The first shim leaves a stale guess behind when it clears.
        self.driver.ask(clear_projection=self._description.can("renew"))
        self.renew()

    def check(self, count: int, tolerances: tuple[float, ...]) -> Steps:
        """Steps that belong to no stride."""
        return self._take(Order(count, return_state=True, tolerances=tolerances))

    def undo_check(self) -> None:
        self.driver.load(self._before_check, clear_projection=self.driver.state is None)

    def renew(self) -> None:
        """The solver drops what it has cached at earlier tolerances."""
        if self._description.can("renew"):
            self.driver.ask(renew=True)
        elif self._description.kind == "nek5000":
            # Nek5000 solves its flow at unit forcing again when Δt changes, however little.
            self.driver.ask(clock=[self.time, *(dt * (1 + 1e-12) for dt in self.clock[1:])])
