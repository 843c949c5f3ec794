"""The turn of Stokes steps: their length and accuracy, and checks on the case's own scheme."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.jobs.journal import Journal
from nekboost.jobs.steady.choice import Choice
from nekboost.jobs.steady.continuation import Continuation
from nekboost.jobs.steady.gauge import SAME_PROBLEM, Gauge
from nekboost.maps.map import Map, Steps
from nekboost.maps.stokes import StokesSteps, stokes_tolerances
from nekboost.settings import Settings
from nekboost.state.description import Description
from nekboost.state.messages import FIRST_RESIDUAL, Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales, or_one, out_of_proportion

#: A step spans from this share of the time to cross the domain up to all of it: as much as
#: Helmholtz solves of so many iterations pay for.
_SHORTEST, _ITERATIONS = 1 / 16, 28
#: From a good start one cycle runs to the end, and keeps its Δt. In 3D it takes this share at
#: once, if the case's own rates would move the fields in that time by less than this share of
#: their size.
_FROM_GOOD_START, _LINEAR_MOVE = 1 / 3, 0.05
_STEPS_AT_REST = 1e4
#: The Stokes residual falls by at most this between checks: if it is the case's own, and if not.
_FALL_IF_EXACT, _FALL_IF_INEXACT = 300, 10
_MOST_FRUITLESS_CYCLES = 6
_PATIENCE = 3000


def _crossing_time(norms: Scales, speed: float, own_dt: float) -> float:
    crossing = _STEPS_AT_REST * own_dt / _SHORTEST
    return (
        min(crossing, norms.extent / speed) if norms.names[0] == "velocity" and speed else crossing
    )


def shortest_dt(norms: Scales, speed: float, own_dt: float) -> float:
    return max(_SHORTEST * _crossing_time(norms, speed, own_dt), own_dt)


class StokesTurn(Saved):
    #: "" while strides have the turn, else "stepping" or "checking".
    stokes_phase: str = ""
    #: Stokes steps have nothing more to give.
    stokes_spent: bool = False
    stokes_steps: int = 0
    stokes_dt: float = 0.0
    #: Helmholtz iterations in the last step, for each array.
    stokes_iterations: float = 0.0
    #: The residual of the cycle's best point, on the Stokes step itself.
    stokes_residual: float = math.inf
    #: The case's own residual over that, at the last check; 0 before the first step.
    calibration: float = 0.0
    #: At the last check: the Stokes residual, and each field's own rate.
    checked_residual: float = math.inf
    checked_rates: Sequence[float] = ()
    missed_checks: int = 0
    stokes_renewed_at: float = math.inf
    stokes_gain: float = math.inf
    stokes_gain_step: int = 0

    def __init__(
        self,
        steps: StokesSteps,
        own: Map,
        search: Continuation,
        gauge: Gauge,
        choice: Choice,
        settings: Settings,
        description: Description,
        journal: Journal,
    ) -> None:
        self._steps, self._own, self._search, self._gauge = steps, own, search, gauge
        self._choice, self._settings, self._journal = choice, settings, journal
        self._exact, self._arrays = description.dt_free, len(description.with_role("field"))
        self._is_3d = description.dimensions == 3

    @property
    def estimate(self) -> float:
        """Of the case's own residual at the best point."""
        return self.stokes_residual * self.calibration if self.calibration else self._gauge.residual

    def begin(self, state: Vector) -> None:
        """From a state that the case's own scheme has just judged."""
        self._search.restart(self._steps.core_of(state))
        self.stokes_phase, self.calibration = "stepping", 0.0
        self.checked_rates, self.stokes_gain = self._gauge.rates, math.inf

    def advance(self) -> str:
        """Takes a step. Returns the reason to pass the turn to strides, if there is one."""
        search = self._search
        if search.point_is == "base":
            self._choose_dt()
        resolution = search.resolution
        renew = search.point_is == "base" or 3 * resolution < self.stokes_renewed_at
        self.stokes_renewed_at = resolution if renew else self.stokes_renewed_at
        steps, change = self._apply(search.point, resolution, renew)
        self._steps.count(steps)
        self._choice.add(steps)
        self.stokes_steps += len(steps.records)
        self.stokes_iterations = steps.work[0] / self._arrays
        factors = self._gauge.norms.residual_factors(search.cycle_sizes)
        residuals = (steps.records[:, FIRST_RESIDUAL:] * factors).max(axis=1)
        if search.tell(change):
            self.stokes_residual = float(residuals[0])
        if not self.calibration and change is not None:
            self._calibrate()
        self._journal.add_steps(steps, residuals * (self.calibration or 1.0))
        reason = self._reason_to_pass()
        if reason or self._check_is_due():
            self.stokes_phase = "" if reason else "checking"
            self.hand_over()
        return reason

    def hand_over(self) -> None:
        self._steps.hand_to_strides(self._search.lowest)

    def reset(self) -> None:
        count = self.stokes_steps
        super().reset()
        self.stokes_steps = count

    def review(self, state: Vector) -> str:
        """After a check, which ended in this state. Returns as `advance` does."""
        gauge, fall = self._gauge, self.checked_residual / (self.stokes_residual or math.inf)
        before = float(np.max(gauge.factors * (self.checked_rates or math.inf)))
        missed = gauge.residual * fall ** (1 / 3) > before
        self.missed_checks = self.missed_checks + 1 if missed else 0
        if self.missed_checks > self._exact:
            self.stokes_phase, self.stokes_spent = "", True
            return "their steady state is not quite that of the case's own scheme"
        sizes = (
            gauge.scales
            if gauge.norms.is_scalar[0]
            else [self._search.cycle_sizes[0], *gauge.scales[1:]]
        )
        if missed or out_of_proportion(sizes, self._search.cycle_sizes):
            self.begin(state)
        else:
            self.stokes_phase, self.checked_rates = "stepping", gauge.rates
            self._calibrate()
        return ""

    def mismatch(self) -> str:
        """After a resume: how the best point's change differs from the one saved, if it does."""
        search = self._search
        if search.point_is == "base":
            return ""
        _, change = self._apply(search.lowest, search.resolution, renew=True)
        self.hand_over()
        limit = SAME_PROBLEM * search.norm(search.lowest_change)
        if change is not None and search.norm(change) <= limit:
            return ""
        return "the first residual after resuming is several times the one saved"

    def _apply(self, state: Vector, resolution: float, renew: bool) -> tuple[Steps, Vector | None]:
        sizes, norms = or_one(self._search.cycle_sizes), self._gauge.norms
        tolerances = stokes_tolerances(resolution, self.stokes_dt, sizes, norms.cell)
        return self._steps.apply(state, self.stokes_dt, tolerances, renew)

    def _choose_dt(self) -> None:
        search, norms = self._search, self._gauge.norms
        crossing = _crossing_time(norms, search.cycle_sizes[0], self._own.dt)
        paid_for = self.stokes_dt * (_ITERATIONS / max(self.stokes_iterations, 1.0)) ** 2
        earlier = self.stokes_dt
        dt = max(min(paid_for, 2 * earlier, crossing), _SHORTEST * crossing)
        if self.calibration and search.next_shift:
            # A step much longer than the implicit one that it serves only costs more.
            dt = min(dt, 2 * earlier / search.next_shift)
        sizes, longer = or_one(search.cycle_sizes), _FROM_GOOD_START * crossing
        if (
            self._is_3d
            and not earlier
            and longer * np.max(self._gauge.rates / sizes) < _LINEAR_MOVE
        ):
            dt = longer
        self.stokes_dt = max(dt, self._own.dt)
        if self.calibration:
            search.expect(search.last_change * min(1, self.stokes_dt / earlier))
        else:
            # The change is at least that of one of the case's own steps.
            search.expect(float(np.max(self._gauge.rates / sizes)) * sizes[0] * self._own.dt)

    def _calibrate(self) -> None:
        self.checked_residual = self.stokes_residual
        own = self._gauge.residual
        self.calibration = own / self.stokes_residual if own and self.stokes_residual else 1.0

    def _check_is_due(self) -> bool:
        fall = self.checked_residual / self.stokes_residual if self.stokes_residual else math.inf
        most = _FALL_IF_EXACT if self._exact else _FALL_IF_INEXACT
        return fall >= most or (fall >= 1.5 and self.estimate <= 0.7 * self._settings.tol)

    def _reason_to_pass(self) -> str:
        step, search = self._own.step, self._search
        if self.stokes_residual < 0.9 * self.stokes_gain:
            self.stokes_gain, self.stokes_gain_step = self.stokes_residual, step
        patience = _PATIENCE if self._settings.patience is None else self._settings.patience
        stuck = search.fruitless_cycles >= _MOST_FRUITLESS_CYCLES
        if stuck or 0 < patience <= step - self.stokes_gain_step:
            self.stokes_spent = True
            return "they gain nothing more"
        crossing = self._gauge.steps_to_cross(search.cycle_sizes[0])
        slow = self._choice.is_too_slow(self.stokes_residual, crossing, stokes=True)
        return "they gain too little for their work" * (slow and self._settings.stepping == "auto")
