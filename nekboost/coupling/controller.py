"""Makes every decision of a run. It knows no socket and no file, only a solver to give orders."""

import copy
import math
import time
from dataclasses import replace
from typing import Protocol

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.coupling import stall, tuning
from nekboost.coupling.corrector import Corrector
from nekboost.coupling.description import Description
from nekboost.coupling.messages import (
    DT,
    FIRST_RESIDUAL,
    TIME,
    Order,
    Report,
    ReportFlag,
    Solver,
    Vector,
)
from nekboost.coupling.outcomes import RunEnded, Status
from nekboost.coupling.pacing import Pacer
from nekboost.coupling.progress import Progress
from nekboost.coupling.scales import Scales, out_of_proportion
from nekboost.coupling.settings import Settings

#: The shares of a correction to try in turn when it blows the solver up.
_DAMPING = (0.25, 0.0)
_MOST_ROLLBACKS = 3
_STEPS_BETWEEN_MEASUREMENTS = 50


class Journal(Protocol):
    def note(self, text: str) -> None: ...

    def add_steps(self, progress: Progress, records: Vector, residuals: Vector) -> None:
        """Called before `progress` counts these steps."""

    def save_checkpoint(self) -> None: ...


class Controller:
    """States are never changed in place, so several names may hold the same array."""

    def __init__(
        self,
        solver: Solver,
        description: Description,
        settings: Settings,
        corrector: Corrector,
        scales: Scales,
        pacer: Pacer,
        journal: Journal,
    ) -> None:
        self._solver, self._description, self._settings = solver, description, settings
        self.corrector, self._scales = corrector, scales
        self._pacer, self._journal = pacer, journal
        self.progress = Progress()
        #: The solver's state, if known since its last step.
        self.state: Vector | None = None
        #: The state that the stride began with, and where the run stood then.
        self.anchor: Vector | None = None
        self.progress_at_anchor: Progress | None = None
        self.best: Vector | None = None
        self.last_report = Report(np.empty(0))
        #: What the next order must carry besides its steps.
        self._pending = Order()
        #: The last stride's first and last state, and how often its correction was damped.
        self._before_correction: tuple[Vector, Vector, int] | None = None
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
        own, progress = self.corrector.takes_own_residual, self.progress
        progress.stride = 1 if own else self._settings.stride or tuning.FIRST_STRIDE
        progress.stride_chosen = own or self._settings.stride is not None
        progress.offset, progress.settling, progress.corrected = 0, True, False
        stall.give_new_chance(progress)
        if not keep_best:
            progress.residual = progress.best_residual = math.inf

    def resume(self, state: Vector, anchor: Vector | None) -> None:
        progress, self.anchor = self.progress, anchor
        self.load(state, clock=progress.clock)
        if self._description.history_steps:
            # A solver's first steps are of lower order, so they are taken and thrown away.
            self.execute(Order(steps=self._description.history_steps))
            self.load(state, clock=progress.clock, clear_projection=True)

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
                interval and progress.step % interval == 0 and len(self.last_report.records)
            ):
                self._journal.save_checkpoint()
            if end := (self._end_stride() if progress.offset >= self._length else None):
                return end
            if end := self._march():
                return end

    def load(
        self, state: Vector, clock: list[float] | None = None, clear_projection: bool = False
    ) -> None:
        """The solver gets this state with the next order."""
        self.state = state
        self._pending = Order(
            state=state, clock=tuple(clock) if clock else None, clear_projection=clear_projection
        )

    def execute(self, order: Order) -> Report:
        pending, self._pending = self._pending, Order()
        report = self._solver.execute(
            replace(
                order,
                state=pending.state,
                clock=pending.clock,
                clear_projection=pending.clear_projection,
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

    def weights(self) -> Vector | None:
        if self.corrector.takes_own_residual:
            return self.corrector.own_weights
        return self._scales.weights(self.progress.weighted_scales)

    @property
    def _length(self) -> int:
        return self._settle if self.progress.settling else self.progress.stride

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
        if self.last_report.flags & ReportFlag.LAST_STEP:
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
        target = self._description.cfl_target
        usual = max(target, progress.cfl)
        guarded = progress.corrections > 0
        report = self._step(
            Order(
                steps=steps,
                return_state=progress.offset + steps == self._length,
                entry_cfl_limit=1.5 * usual if progress.corrected else 0.0,
                # Without our corrections, only Nek5000's own limit applies.
                cfl_limit=3 * usual if guarded else 10 * target * self._description.fixed_dt,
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
        report = self.execute(order)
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
        if not progress.residual <= min(tol, progress.verify_below):
            return False
        if not self._settle:
            return True
        if self._steps_left < self._settle or self.last_report.flags & ReportFlag.LAST_STEP:
            return False
        state, claimed = self.fetch_state(), progress.residual
        if len(self._scales.names) > 1 or self._scales.names != ["velocity"]:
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
        self.load(state, clear_projection=not whole)
        return False

    def _measure(self, state: Vector) -> float:
        """Updates the fields' sizes. Returns how straight the stride's path was, from 0 to 1."""
        progress = self.progress
        sizes, changes = self._scales.measure(state, self.anchor)
        progress.scales = np.maximum(sizes, progress.scales or 0.0).tolist()
        progress.scaled_at = progress.step
        relative = 1 / np.where(np.array(progress.scales) > 0, progress.scales, 1.0)
        path = float(np.linalg.norm(np.multiply(progress.path or 0.0, relative)))
        return float(np.linalg.norm(changes * relative)) / path if path else 1.0

    def _end_stride(self) -> RunEnded | None:
        progress, settings, corrector = self.progress, self._settings, self.corrector
        state = self.fetch_state()
        progress.cfl = self.last_report.cfl
        if progress.residual < progress.best_residual:
            self.best, progress.best_clock = state, progress.clock
            progress.best_residual, progress.best_step = progress.residual, progress.step
        stall.note_residual(progress)
        if end := self._check_stall():
            return end

        learns = corrector.takes_own_residual or not progress.settling
        due = progress.step - progress.scaled_at >= _STEPS_BETWEEN_MEASUREMENTS
        if not corrector.takes_own_residual and (due or not corrector.short or progress.settling):
            straightness = self._measure(state)
            import os

            if os.environ.get("X_LOG"):
                self._journal.note(
                    f"straight {straightness:.3f} res {progress.residual:.2e} pred {corrector.kernel.predicted_reduction:.3f}"
                )
            if learns and settings.stride is None:
                learns = self._tune_stride(straightness)
        learns &= progress.step >= settings.start and settings.method != "none"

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
            self._before_correction = anchor, state, 0
            self.load(following)
        corrected = learns and corrector.kernel.predicted_reduction < 1
        progress.corrections += corrected
        self._begin_stride(following, corrected)
        return None

    def _begin_stride(self, state: Vector, corrected: bool) -> None:
        progress = self.progress
        progress.offset, progress.path = 0, []
        progress.settling, progress.corrected = False, corrected
        self.anchor, self.progress_at_anchor = state, copy.copy(progress)

    def _start_history(self) -> None:
        progress = self.progress
        if self.corrector.started:
            self._journal.note("the fields have changed in proportion: starting a new history")
        progress.earlier_rejections += self.corrector.kernel.rejected
        progress.weighted_scales = progress.scales
        self.corrector.start_history(self.weights())

    def _tune_stride(self, straightness: float) -> bool:
        """Whether the stride just ended is one to learn from."""
        progress = self.progress
        chosen = progress.stride_chosen
        stride = tuning.next_stride(progress, straightness, 1.0)
        changed, progress.stride = stride != progress.stride, stride
        if changed:
            self.corrector.kernel.reset()
        if progress.stride_chosen and (changed or not chosen):
            span = stride * progress.clock[1]
            self._journal.note(f"stride {stride} steps ({span:.3g} time units)")
        return not changed

    def _check_stall(self) -> RunEnded | None:
        progress = self.progress
        crossing = 0.0
        if self._scales.names[0] == "velocity" and progress.scales and progress.scales[0]:
            crossing = min(self._scales.extent / progress.scales[0] / progress.clock[1], 1e5)
        patience = stall.patience(progress, self._settings, self.corrector.window, crossing)
        waited = progress.step - progress.gain_step
        if patience and (waited >= patience or progress.failed_verifications >= 5):
            remedy = stall.remedy(progress, self._settings, self._description)
            stall.give_new_chance(progress)
            return RunEnded(
                Status.STALLED,
                f"the residual has stayed near {progress.best_residual:.2e} for {waited} steps. "
                + remedy,
            )
        if patience and 2 * waited >= patience and not progress.restarted_for_stall:
            progress.restarted_for_stall = True
            self._journal.note(f"no gain for {waited} steps: starting a new history")
            self.corrector.kernel.reset()
        return None

    def _recover(self, trouble: str) -> RunEnded | None:
        """Damps the last correction, else goes back to the best state, else gives up."""
        progress = self.progress
        self.state = None
        if progress.corrected and self._before_correction and self.anchor is not None:
            anchor, plain, attempts = self._before_correction
            share = _DAMPING[attempts]
            self._journal.note(f"a correction led to {trouble}: keeping {share:.0%} of it")
            self._before_correction = anchor, plain, attempts + 1
            progress.dampings += 1
            self._go_back(self.corrector.damp(anchor, plain, self.anchor, share), share > 0)
            return None
        if (
            progress.corrections
            and self.best is not None
            and progress.rollbacks_since_gain < _MOST_ROLLBACKS
        ):
            self._journal.note(
                f"the solver ran into {trouble}: going back to step {progress.best_step}, "
                "with a new history"
            )
            progress.rollbacks += 1
            progress.rollbacks_since_gain += 1
            self.corrector.kernel.reset()
            self._before_correction = None
            self._go_back(self.best, False)
            progress.settling = bool(self._settle)
            return None
        return RunEnded(
            Status.DIVERGED,
            f"the solver ran into {trouble} at step {progress.step}, with no correction to blame. "
            "Check that it is stable on its own: lower its time step, refine the mesh or filter.",
        )

    def _go_back(self, state: Vector, corrected: bool) -> None:
        progress = self.progress
        before = self.progress_at_anchor or progress
        progress.residual, progress.guide = before.residual, before.guide
        progress.clock = [progress.time, *before.clock[1:]]
        self.load(state, clock=progress.clock, clear_projection=True)
        self._begin_stride(state, corrected)
