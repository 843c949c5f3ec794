"""The corrector on Stokes steps: their length, and when the case's own scheme checks them."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.jobs.monitor import LONGEST_CROSSING, SAME_PROBLEM
from nekboost.jobs.solving.corrector import WINDOW, Calibration
from nekboost.jobs.solving.method import STATE_COPIES, Context, Method
from nekboost.maps.family import Family
from nekboost.maps.steps import Steps
from nekboost.maps.stokes import StokesSteps
from nekboost.state.description import REBUILD
from nekboost.state.messages import FIRST_RESIDUAL, Vector
from nekboost.state.scales import or_one

#: A step spans from this share of the time to cross the domain up to all of it, as Helmholtz
#: solves of so many iterations allow. At the shortest throughout, a fast cavity does not converge.
_SHORTEST, _ITERATIONS = 1 / 16, 28
#: A check comes after each such fall, or another steady state than the case's is refined in vain.
_FALL = 300
#: So many rejected cycles in a row end them, where they would use up their whole allowance.
_MOST_FAILURES = 6


class StokesMethod(Method):
    KEY, NAME = "stokes", "Stokes steps"

    dt: float = 0.0
    #: Helmholtz iterations in the last step, for each array.
    iterations: float = 0.0
    #: The residual of the cycle's best point, on the Stokes step itself.
    lowest: float = math.inf
    #: Each field's rate on the case's own scheme, at the last check.
    checked_rates: Sequence[float] = ()
    missed_checks: int = 0

    def __init__(self, context: Context) -> None:
        super().__init__(context, WINDOW)
        self._corrector, self._monitor = context.corrector, context.monitor
        self._map = StokesSteps(context.scheme, context.monitor.norms.cell)
        self._calibration, self._size = Calibration(), context.layout.size_of(self.blocks)
        self.is_exact = context.layout.description.dt_free
        self.parts = {"map": self._map, "calibration": self._calibration}

    @classmethod
    def applies(cls, context: Context, notes: list[str]) -> bool:
        settings, description = context.settings, context.layout.description
        asked = settings.stepping == cls.KEY
        wanted = asked or settings.leaves_stepping_open
        if wanted and not description.can("stokes"):
            if description.kind == "nek5000":
                notes.append(f"taking strides; Stokes steps are faster, but work only {REBUILD}")
            elif asked:
                notes.append("this solver has no Stokes steps: taking strides")
        return wanted and description.can("stokes")

    def bytes_needed(self, window: int) -> int:
        context, size = self.context, self._size
        single, measured = context.settings.method == "robust", context.history.measured
        states = STATE_COPIES * context.layout.size + (len(self._corrector.ARRAYS) + 1) * size
        return 8 * states + BoostConv.bytes_needed(size, window, measured, single_precision=single)

    def begin(self, state: Vector) -> None:
        self._corrector.begin(state[: self._size], self.window)
        self._calibration.reset()
        self.checked_rates = self._monitor.rates

    def advance(self) -> Steps:
        corrector, calibration = self._corrector, self._calibration
        if corrector.point_is == "base":
            self._choose_dt()
            self._map.reset()
        factors = self._monitor.norms.residual_factors(self.context.history.sizes)
        steps, change = self._apply(corrector.point)
        self.iterations = steps.work[0] / len(self.context.history.measured_blocks)
        residuals = (steps.records[:, FIRST_RESIDUAL:] * factors).max(axis=1)
        if corrector.tell(change):
            self.lowest = float(residuals[0])
        if not calibration.ratio and change is not None:
            calibration.record(self.lowest, self._monitor.residual)
        self.context.journal.add_steps(steps, residuals * (calibration.ratio or 1.0))
        return steps

    def is_ready(self) -> bool:
        calibration = self._calibration
        meets = calibration.meets(self.lowest, self._monitor.tol)
        is_due = meets or _FALL * self.lowest <= calibration.checked or self._monitor.has_faded
        return bool(calibration.ratio) and is_due

    def hand_over(self) -> None:
        self.context.scheme.adopt(self.context.layout.whole(self._corrector.lowest))

    def review(self, state: Vector) -> None:
        monitor, fall = self._monitor, self._calibration.checked / (self.lowest or math.inf)
        before = float(np.max(monitor.factors * (self.checked_rates or math.inf)))
        missed = monitor.residual * fall ** (1 / 3) > before
        self.missed_checks = self.missed_checks + 1 if missed else 0
        if missed:
            self.begin(state)
        else:
            self.checked_rates = monitor.rates
            self._calibration.record(self.lowest, monitor.residual)

    def residual(self) -> float:
        ratio = self._calibration.ratio
        return self.lowest * ratio if ratio else self._monitor.residual

    def failure(self) -> str:
        if self.missed_checks > self.is_exact:
            return "their steady state is not quite that of the case's own scheme"
        return "they gain nothing more" * (self._corrector.failures >= _MOST_FAILURES)

    def mismatch(self) -> str:
        corrector, scheme, step = self._corrector, self.context.scheme, self.context.scheme.step
        if corrector.point_is == "base":
            return ""
        saved = self._map.save()
        self._map.reset()
        _, change = self._apply(corrector.lowest)
        self._map.restore(saved)
        scheme.step = step
        self.hand_over()
        limit = SAME_PROBLEM * corrector.norm(corrector.lowest_change)
        same = change is not None and corrector.norm(change) <= limit
        return "" if same else "the first residual after resuming is several times the one saved"

    def pass_on(self, family: Family) -> bool:
        if self.is_exact:
            family.stokes_dt = self.dt or max(_SHORTEST * self._crossing, self.context.scheme.dt)
        return self.is_exact and bool(self.dt)

    @property
    def _crossing(self) -> float:
        return (self._monitor.crossing_steps or LONGEST_CROSSING) * self.context.scheme.dt

    def _apply(self, state: Vector) -> tuple[Steps, Vector | None]:
        sizes = or_one(self.context.history.sizes)
        return self._map.apply(state, self.dt, self._corrector.resolution, sizes)

    def _choose_dt(self) -> None:
        corrector, own_dt, earlier = self._corrector, self.context.scheme.dt, self.dt
        paid_for = earlier * (_ITERATIONS / max(self.iterations, 1.0)) ** 2
        dt = max(min(paid_for, 2 * earlier, self._crossing), _SHORTEST * self._crossing)
        self.dt = max(dt, own_dt)
        if self._calibration.ratio:
            corrector.expect(corrector.last_change * min(1, self.dt / earlier))
        else:
            # The change is at least that of one of the case's own steps.
            sizes = or_one(self.context.history.sizes)
            corrector.expect(float(np.max(self._monitor.rates / sizes)) * sizes[0] * own_dt)
