"""Applies a map and recombines its results until the state is steady."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.jobs.journal import Journal
from nekboost.jobs.steady.corrector import Corrector
from nekboost.jobs.steady.gauge import Gauge
from nekboost.jobs.steady.long_steps import FACTOR, LongSteps, are_allowed
from nekboost.jobs.steady.recovery import Recovery
from nekboost.jobs.steady.stopping import Stall, Verification
from nekboost.jobs.steady.tuning import Tuner
from nekboost.maps.map import Map, Steps
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import NOT_FINITE, Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards

_STEPS_BETWEEN_MEASUREMENTS = 50


class Steady:
    def __init__(
        self, of: Map, layout: Layout, settings: Settings, shards: Shards, journal: Journal
    ) -> None:
        self.map, self._settings, self._journal = of, settings, journal
        self.gauge = gauge = Gauge(Scales(layout, shards, settings.tol), of)
        self.corrector = Corrector(layout, gauge.norms, settings, shards)
        self.recovery = Recovery(of, self.corrector, journal.note)
        self._verification = Verification(of, gauge, settings.tol)
        self._stall = Stall(of, gauge, settings, layout.description)
        self._tuner = self.long_steps = None
        if isinstance(of, Strides):
            self._tuner = Tuner(of, gauge, self.corrector, journal.note)
            if are_allowed(settings, layout.description):
                self.long_steps = LongSteps(of, gauge, settings.tol)
        self._parts = [part for part in vars(self).values() if isinstance(part, Saved)]
        #: What `save` gave when the map's application began.
        self.at_anchor: dict[str, Any] = {}

    def save(self) -> dict[str, Any]:
        return {name: value for part in self._parts for name, value in part.save().items()}

    def restore(self, values: Mapping[str, Any]) -> None:
        for part in self._parts:
            part.restore(values)

    def start(self, initial_residual: float) -> None:
        """A negative residual is an unknown one."""
        self.start_over(keep_best=False)
        if initial_residual >= 0:
            self._record(Steps(0, np.array([[0.0, 1.0, 0.0, initial_residual]])))

    def start_over(self, keep_best: bool) -> None:
        """Forgets all that was learnt about the map."""
        if not (keep_best and self.map.exact):
            self.gauge.residual = self.recovery.best_residual = math.inf
        if self._tuner:
            self._tuner.start_over(self._settings)
        if self.long_steps:
            self.long_steps.has_leapt = False
        self._give_new_chance()

    def run(self) -> RunEnded:
        """Returns how the run ended while the solver still listens; raises if it does not."""
        while not self._verification.passes(self._steps_left, self._record):
            end = self._reason_to_stop() or self._journal.pause()
            if end := end or (self._conclude() if self.map.done else None) or self._advance():
                return end
        return RunEnded(Status.CONVERGED, f"converged at step {self.map.step}.")

    @property
    def _steps_left(self) -> float:
        limit = self._settings.max_steps
        return math.inf if limit is None else limit - self.map.step

    def _reason_to_stop(self) -> RunEnded | None:
        if self._steps_left <= 0:
            return RunEnded(
                Status.MAX_STEPS,
                f"--max-steps {self._settings.max_steps} is reached. "
                "Continue with --resume and a higher limit.",
            )
        if self.map.exhausted:
            return RunEnded(
                Status.SOLVER_FINISHED,
                "the solver reached its own last step. "
                "Raise numSteps or endTime in the case, and continue with --resume.",
            )
        return None

    def _advance(self) -> RunEnded | None:
        gauge, settings = self.gauge, self._settings
        follows = settings.inner_tolerances == "follow" and gauge.guide > 0
        steps = self.map.advance(
            int(min(self._steps_left, self._journal.most_steps())),
            gauge.tolerances(max(gauge.guide, settings.tol)) if follows else (),
            wary=self.corrector.corrections > 0,
        )
        self._record(steps)
        if steps.trouble:
            return self._recover(steps.trouble)
        gauge.follow(steps)
        return None

    def _record(self, steps: Steps) -> Vector:
        residuals = self.gauge.read(steps)
        self._journal.add_steps(steps, residuals)
        return residuals

    def _conclude(self) -> RunEnded | None:
        """Ends one application of the map, and begins the next."""
        state, long_steps = self.map.result(), self.long_steps
        self.recovery.offer(state, self.gauge.residual, self._stall.note_residual())
        if end := self._check_stall():
            return end
        learns = self._is_worth_learning(state)
        if learns and long_steps and long_steps.pay():
            self._journal.note(f"taking OIFS steps {FACTOR} times as long")
            self._change_scheme(state)
            self.corrector.kernel.reset()
            learns = False
        try:
            following = self._correct(state) if learns else state
        except NonFiniteResidual:
            return self._recover(NOT_FINITE)
        corrected = learns and self.corrector.kernel.predicted_reduction < 1
        if long_steps and (why := long_steps.reason_to_end(self._stall.waited)):
            self._journal.note(f"{why}: going on with the case's own scheme")
            self._change_scheme(following)
            self.recovery.remember(None)
        self.map.begin(following, corrected)
        self._mark_anchor()
        return None

    def _is_worth_learning(self, state: Vector) -> bool:
        settings, corrector, tuner = self._settings, self.corrector, self._tuner
        learns = corrector.takes_own_residual or not self.map.settling
        due = self.map.step - self.gauge.scaled_at >= _STEPS_BETWEEN_MEASUREMENTS
        new = self.map.settling or not self.gauge.scales
        if not corrector.takes_own_residual and (due or not corrector.short or new):
            chord, path = self.gauge.measure(state)
            if learns and tuner and not corrector.short:
                tuner.prune_history(chord)
            if learns and tuner and settings.stride is None:
                learns = tuner.keeps_stride(chord / path if path else 1.0)
        return learns and self.map.step >= settings.start and settings.method != "none"

    def _correct(self, state: Vector) -> Vector:
        self.corrector.follow_sizes(self.gauge.scales, self._journal.note)
        anchor = state if self.map.anchor is None else self.map.anchor
        following = self.corrector.correct(anchor, state)
        if self._tuner:
            self._tuner.note_promise()
        self.recovery.remember((anchor, state))
        return following

    def _mark_anchor(self) -> None:
        self.gauge.path = ()
        self.at_anchor = self.save()

    def _change_scheme(self, state: Vector) -> None:
        assert self.long_steps and self._tuner
        self.long_steps.toggle(state)
        # Residuals of one scheme say nothing of the other's.
        self.recovery.best_residual = self._tuner.change = math.inf
        self._give_new_chance()
        self.corrector.kernel.interrupt()

    def _give_new_chance(self) -> None:
        self._stall.give_new_chance()
        self._verification.give_new_chance()

    def _check_stall(self) -> RunEnded | None:
        stall, best = self._stall, self.recovery.best_residual
        patience = stall.patience(self.corrector.window, best)
        if not (patience and self.map.exact):
            return None
        failed = self._verification.failed_verifications
        if stall.waited >= patience or failed >= 5:
            cause = f"the residual has stayed near {best:.2e} for {stall.waited} steps. "
            # For the run that resumes this one.
            self._give_new_chance()
            return RunEnded(Status.STALLED, cause + stall.remedy(best, failed))
        if stall.wants_restart(patience):
            self._journal.note(f"no gain for {stall.waited} steps: starting a new history")
            self.corrector.kernel.reset()
        return None

    def _recover(self, trouble: str) -> RunEnded | None:
        leapt = bool(self.long_steps and self.long_steps.has_leapt)
        if end := self.recovery.retreat(trouble, leapt or self.corrector.corrections > 0):
            return end
        self.gauge.restore({k: v for k, v in self.at_anchor.items() if k in ("residual", "guide")})
        if self.map.settling and not self.map.exact:
            self._change_scheme(self.map.state())
        self._mark_anchor()
        return None
