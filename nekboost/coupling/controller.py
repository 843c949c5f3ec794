"""Makes every decision of a run. It knows no socket and no file, only a solver to give orders."""

import copy
import math
import time
from dataclasses import replace
from typing import Protocol

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.coupling import leap, stall, tuning
from nekboost.coupling.corrector import Corrector
from nekboost.coupling.description import Description
from nekboost.coupling.driver import Driver
from nekboost.coupling.messages import (
    DT,
    FIRST_RESIDUAL,
    TIME,
    Order,
    Report,
    ReportFlag,
    Scheme,
    Vector,
)
from nekboost.coupling.outcomes import RunEnded, Status
from nekboost.coupling.pacing import Pacer
from nekboost.coupling.progress import Progress
from nekboost.coupling.recovery import Recovery
from nekboost.coupling.scales import Scales, out_of_proportion
from nekboost.coupling.settings import Settings

_STEPS_BETWEEN_MEASUREMENTS = 50


class Journal(Protocol):
    def note(self, text: str) -> None: ...

    def add_steps(self, progress: Progress, records: Vector, residuals: Vector) -> None:
        """Called before `progress` counts these steps."""

    def save_checkpoint(self) -> None: ...


class Controller:
    def __init__(
        self,
        driver: Driver,
        description: Description,
        settings: Settings,
        corrector: Corrector,
        scales: Scales,
        pacer: Pacer,
        journal: Journal,
    ) -> None:
        self._driver, self._description, self._settings = driver, description, settings
        self._corrector, self._scales = corrector, scales
        self._pacer, self._journal = pacer, journal
        self._recovery = Recovery(corrector, journal.note)
        self.progress = Progress()
        #: The state that the stride began with, and where the run stood then.
        self.anchor: Vector | None = None
        self.progress_at_anchor: Progress | None = None
        self.best: Vector | None = None
        #: So many steps after a jump, the scheme's history holds only its own steps.
        self._settle = description.history_steps + 2 if description.history_steps else 0

    def start(self) -> None:
        self.start_over(keep_best=False)
        progress = self.progress
        if self._description.initial_residual >= 0:
            progress.residual = self._description.initial_residual
            record = np.array([[0.0, 1.0, 0.0, progress.residual]])
            self._journal.add_steps(replace(progress, step=-1), record, record[:, -1])

    def start_over(self, keep_best: bool) -> None:
        """Forgets all that was learnt about the solver's map."""
        own, progress = self._corrector.takes_own_residual, self.progress
        progress.stride = 1 if own else self._settings.stride or tuning.FIRST_STRIDE
        progress.stride_chosen = own or self._settings.stride is not None
        progress.offset, progress.settling, progress.corrected = 0, True, False
        stall.give_new_chance(progress)
        if not keep_best or progress.leap > 1:
            progress.residual = progress.best_residual = math.inf
        progress.has_leapt = False
        progress.change_leap(1)

    def resume(self, state: Vector, anchor: Vector | None, other_scheme: bool) -> None:
        progress, driver, self.anchor = self.progress, self._driver, anchor
        driver.scheme = leap.SCHEME if progress.leap > 1 else Scheme()
        driver.load(state, progress.clock)
        if self._description.history_steps:
            # A solver's first steps are of lower order, so they are taken and thrown away.
            driver.execute(Order(steps=self._description.history_steps))
            driver.load(state, progress.clock, clear_projection=True, flatten=other_scheme)

    def run(self) -> RunEnded:
        """Returns how the run ended while the solver still listens; raises if it does not."""
        while True:
            progress = self.progress
            if progress.offset in (self._length, self._probe) and self._converged():
                return RunEnded(Status.CONVERGED, f"converged at step {progress.step}.")
            if end := self._reason_to_stop():
                return end
            interval = self._settings.checkpoint_steps
            if self._pacer.checkpoint_due or (
                interval and progress.step % interval == 0 and len(self._driver.last_report.records)
            ):
                self._journal.save_checkpoint()
            if end := (self._end_stride() if progress.offset >= self._length else None):
                return end
            if end := self._march():
                return end

    def weights(self) -> Vector | None:
        if self._corrector.takes_own_residual:
            return self._corrector.own_weights
        return self._scales.weights(self.progress.weighted_scales)

    @property
    def _length(self) -> int:
        progress = self.progress
        return self._settle if progress.settling else progress.stride // progress.leap

    @property
    def _probe(self) -> int:
        """Where in a long stride the correction's worth first shows."""
        return self._settle if 0 < 2 * self._settle < self._length else self._length

    @property
    def _steps_left(self) -> float:
        limit = self._settings.max_steps
        return math.inf if limit is None else limit - self.progress.step

    def _reason_to_stop(self) -> RunEnded | None:
        if self._steps_left <= 0:
            return RunEnded(
                Status.MAX_STEPS,
                f"--max-steps {self._settings.max_steps} is reached. "
                "Continue with --resume and a higher limit.",
            )
        if self._driver.last_report.flags & ReportFlag.LAST_STEP:
            return RunEnded(
                Status.SOLVER_FINISHED,
                "the solver reached its own last step. "
                "Raise numSteps or endTime in the case, and continue with --resume.",
            )
        return self._pacer.stop

    def _tolerances(self, residual: float) -> tuple[float, ...]:
        factors = self._scales.residual_factors(self.progress.scales)
        level = max(residual, self._settings.tol)
        return tuning.inner_tolerances(level, self.progress.stride, factors, self._scales.cell)

    def _march(self) -> RunEnded | None:
        progress, settings = self.progress, self._settings
        milestone = self._probe if progress.offset < self._probe else self._length
        limits = [milestone - progress.offset, self._steps_left, self._pacer.most_steps]
        if settings.checkpoint_steps:
            limits.append(settings.checkpoint_steps - progress.step % settings.checkpoint_steps)
        steps = int(min(limits))
        follows = settings.inner_tolerances == "follow" and progress.guide > 0
        entry_limit, limit = self._recovery.cfl_limits(progress, self._description)
        report = self._step(
            Order(
                steps=steps,
                return_state=progress.offset + steps == self._length,
                entry_cfl_limit=entry_limit,
                cfl_limit=limit,
                tolerances=self._tolerances(progress.guide) if follows else (),
            )
        )
        if report.flags & ReportFlag.NOT_FINITE:
            return self._recover("values that are not finite")
        if report.flags & ReportFlag.TOO_FAST:
            return self._recover(f"a CFL number of {report.cfl:.3g}")
        progress.offset += len(report.records)
        paths = np.array(progress.path or 0.0)
        for record in report.records:
            paths = paths + record[FIRST_RESIDUAL:] * record[DT]
        progress.path = paths.tolist()
        if progress.offset == self._length or (
            progress.offset == self._probe and progress.residual < progress.guide
        ):
            progress.guide = progress.residual
        return None

    def _step(self, order: Order) -> Report:
        """Takes steps that count, and records them."""
        began = time.monotonic()
        report = self._driver.execute(order)
        self._pacer.after_steps(len(report.records), time.monotonic() - began)
        if len(report.records):
            progress = self.progress
            factors = self._scales.residual_factors(progress.scales)
            residuals = (report.records[:, FIRST_RESIDUAL:] * factors).max(axis=1)
            self._journal.add_steps(progress, report.records, residuals)
            progress.step += len(residuals)
            progress.time = float(report.records[-1, TIME])
            progress.residual, progress.clock = float(residuals[-1]), list(report.clock)
        return report

    def _converged(self) -> bool:
        """Judged on steps that no correction touched, solved tightly enough to be believed."""
        progress, tol = self.progress, self._settings.tol
        if progress.leap > 1 or not progress.residual <= min(tol, progress.verify_below):
            return False
        if not self._settle:
            return True
        if self._steps_left < self._settle or self._driver.last_report.flags & ReportFlag.LAST_STEP:
            return False
        state, claimed = self._driver.fetch_state(), progress.residual
        if self._scales.names != ["velocity"]:
            self._measure(state)
        corrected, progress.corrected = progress.corrected, False
        report = self._step(Order(self._settle, return_state=True, tolerances=self._tolerances(0)))
        factors = self._scales.residual_factors(progress.scales)
        last_two = report.records[-2:, FIRST_RESIDUAL:] * factors
        whole = len(report.records) == self._settle and report.state is not None
        if whole and (last_two <= tol).all():
            return True
        # The stride goes on as if these steps had not been taken.
        progress.failed_verifications += not progress.residual <= 2 * tol
        progress.corrected, progress.verify_below = corrected, 0.9 * claimed
        if not math.isfinite(progress.residual):
            progress.residual = claimed
        self._driver.load(state, clear_projection=not whole)
        return False

    def _measure(self, state: Vector) -> tuple[float, float]:
        """Updates the fields' sizes. Returns the chord of the stride's path, and its length."""
        progress = self.progress
        sizes, changes = self._scales.measure(state, self.anchor)
        progress.scales = np.maximum(sizes, progress.scales or 0.0).tolist()
        progress.scaled_at = progress.step
        relative = 1 / np.where(np.array(progress.scales) > 0, progress.scales, 1.0)
        path = np.multiply(progress.path or 0.0, relative)
        return float(np.linalg.norm(changes * relative)), float(np.linalg.norm(path))

    def _end_stride(self) -> RunEnded | None:
        progress, settings, corrector = self.progress, self._settings, self._corrector
        state = self._driver.fetch_state()
        progress.cfl = self._driver.last_report.cfl / progress.leap
        if progress.residual < progress.best_residual:
            self.best = state
            progress.best_residual, progress.best_step = progress.residual, progress.step
        stall.note_residual(progress)
        if end := self._check_stall():
            return end

        learns = corrector.takes_own_residual or not progress.settling
        due = progress.step - progress.scaled_at >= _STEPS_BETWEEN_MEASUREMENTS
        if not corrector.takes_own_residual and (due or not corrector.short or progress.settling):
            chord, path = self._measure(state)
            if learns and not corrector.short:
                corrector.kernel.forget(
                    tuning.stale_columns(progress, chord, corrector.kernel.columns)
                )
            if learns and settings.stride is None:
                learns = self._tune_stride(chord / path if path else 1.0)
        learns &= progress.step >= settings.start and settings.method != "none"
        if learns and self._leap_pays():
            self._journal.note(f"taking OIFS steps {leap.FACTOR} times as long")
            self._change_scheme(leap.FACTOR, state)
            corrector.kernel.reset()
            learns = False

        following = state
        if learns:
            if not corrector.started or out_of_proportion(
                progress.scales or [1.0], progress.weighted_scales or [1.0]
            ):
                self._start_history()
            anchor = state if self.anchor is None else self.anchor
            try:
                following = corrector.correct(anchor, state)
            except NonFiniteResidual:
                return self._recover("values that are not finite")
            progress.promised_change = progress.change * corrector.kernel.predicted_reduction
            self._recovery.remember(anchor, state)
            self._driver.load(following)
        corrected = learns and corrector.kernel.predicted_reduction < 1
        progress.corrections += corrected
        if progress.leap > 1 and (reason := self._reason_to_hand_back()):
            self._journal.note(f"{reason}: going on with the case's own scheme")
            self._change_scheme(1, following)
            self._recovery.forget()
        self._begin_stride(following, corrected)
        return None

    def _begin_stride(self, state: Vector, corrected: bool) -> None:
        progress = self.progress
        progress.offset, progress.path = 0, []
        progress.settling, progress.corrected = False, corrected
        self.anchor, self.progress_at_anchor = state, copy.copy(progress)

    def _start_history(self) -> None:
        progress, corrector = self.progress, self._corrector
        if corrector.started:
            self._journal.note("the fields have changed in proportion: starting a new history")
        progress.earlier_rejections += corrector.kernel.rejected
        progress.weighted_scales = progress.scales
        corrector.start_history(self.weights())

    def _tune_stride(self, straightness: float) -> bool:
        """Whether the stride just ended is one to learn from."""
        progress = self.progress
        stride, chosen = progress.stride, progress.stride_chosen
        tuning.retune_stride(progress, straightness, self._crossing_steps)
        changed = progress.stride != stride
        if changed:
            self._corrector.kernel.reset()
        if progress.stride_chosen and (changed or not chosen):
            span = progress.stride * progress.dt
            self._journal.note(f"stride {progress.stride} steps ({span:.3g} time units)")
        return not changed

    @property
    def _crossing_steps(self) -> float:
        """How many of the case's steps the flow needs to cross the domain; 0 without a flow."""
        progress = self.progress
        if self._scales.names[0] != "velocity" or not (progress.scales and progress.scales[0]):
            return 0.0
        return min(self._scales.extent / progress.scales[0] / progress.dt, 1e5)

    def _leap_pays(self) -> bool:
        return leap.is_allowed(self._settings, self._description) and leap.pays(
            self.progress, self._settings.tol, self._scales.extent
        )

    def _reason_to_hand_back(self) -> str:
        return leap.reason_to_end(
            self.progress, self._settings.tol, self._scales.extent, self._crossing_steps
        )

    def _change_scheme(self, factor: int, state: Vector) -> None:
        progress = self.progress
        progress.change_leap(factor)
        progress.has_leapt = True
        # Residuals of one scheme say nothing of the other's.
        progress.best_residual = progress.change = math.inf
        stall.give_new_chance(progress)
        self._corrector.kernel.interrupt()
        self._driver.scheme = leap.SCHEME if factor > 1 else Scheme()
        self._driver.load(state, progress.clock, clear_projection=True, flatten=True)

    def _check_stall(self) -> RunEnded | None:
        progress, settings = self.progress, self._settings
        patience = stall.patience(progress, settings, self._corrector.window, self._crossing_steps)
        if not patience or progress.leap > 1:
            return None
        waited = progress.step - progress.gain_step
        if waited >= patience or progress.failed_verifications >= 5:
            return stall.give_up(progress, settings, self._description)
        if 2 * waited >= patience and not progress.restarted_for_stall:
            progress.restarted_for_stall = True
            self._journal.note(f"no gain for {waited} steps: starting a new history")
            self._corrector.kernel.reset()
        return None

    def _recover(self, trouble: str) -> RunEnded | None:
        progress = self.progress
        self._driver.state = None
        retreat = self._recovery.plan(trouble, progress, self.anchor, self.best)
        if isinstance(retreat, RunEnded):
            return retreat
        before = self.progress_at_anchor or progress
        progress.residual, progress.guide = before.residual, before.guide
        progress.clock = [progress.time, *before.clock[1:]]
        self._driver.load(retreat.state, progress.clock, clear_projection=True)
        if retreat.ends_leap:
            self._change_scheme(1, retreat.state)
        self._begin_stride(retreat.state, retreat.corrected)
        progress.settling = retreat.afresh and bool(self._settle)
        return None
