"""Lets the methods take turns, and judges what they reach on the case's own scheme."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from nekboost.acceleration import NonFiniteResidual
from nekboost.jobs.journal import Journal
from nekboost.jobs.monitor import SAME_PROBLEM, Monitor
from nekboost.jobs.solving.corrector import Corrector
from nekboost.jobs.solving.history import History
from nekboost.jobs.solving.ladder import Ladder
from nekboost.jobs.solving.method import Context
from nekboost.jobs.steady.accuracy import Accuracy
from nekboost.jobs.steady.recovery import Best, Recovery
from nekboost.jobs.steady.restart import FullOrderRestart
from nekboost.jobs.steady.stopping import Stall
from nekboost.jobs.steady.tolerances import InnerTolerances
from nekboost.jobs.steady.verification import Verification
from nekboost.maps.jacobian import Jacobian
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.sharded import ShardedNewtonSteps
from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.maps.unknowns import NoJacobian
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import NOT_FINITE, Vector
from nekboost.state.saved import Saved, restore_parts, save_parts
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards


def _newton_steps(
    scheme: Strides, layout: Layout, settings: Settings, shards: Shards
) -> tuple[NewtonSteps | None, list[str]]:
    """Or none, with a note if the shards are to blame."""
    if not (layout.description.offers_jacobian and settings.leaves_stepping_open):
        return None, []
    if shards.count == 1:
        return NewtonSteps(Jacobian(scheme.driver, layout), scheme), []
    try:
        return ShardedNewtonSteps(scheme, layout, shards), []
    except NoJacobian as obstacle:
        return None, [f"going without the Jacobian: on shards {obstacle}"]


class Steady:
    def __init__(
        self, scheme: Strides, layout: Layout, settings: Settings, shards: Shards, journal: Journal
    ) -> None:
        self.scheme, self._settings, self._journal = scheme, settings, journal
        self.monitor = monitor = Monitor(Scales(layout, shards, settings.tol), scheme, settings)
        self.accuracy = Accuracy(monitor, scheme)
        self.history = History(monitor.norms, settings, settings.stride in (None, 1))
        self.corrector = Corrector(self.history, monitor.sizes_at)
        self.newton, notes = _newton_steps(scheme, layout, settings, shards)
        tools = self.history, self.corrector, journal, self.newton
        context = Context(scheme, layout, settings, monitor, *tools)
        self.ladder = Ladder(context, lambda: self._stall.give_new_chance())
        self.ladder.notes += notes
        self.tolerances, self.best = InnerTolerances(scheme, monitor, settings), Best()
        self.recovery = Recovery(context, self.best, self.tolerances)
        self._verification = Verification(self.tolerances, self._record)
        self._stall = Stall(context, self.ladder, self.best, self._verification)
        self._restart = FullOrderRestart(context, self.ladder)
        own = {name.lstrip("_"): part for name, part in vars(self).items()}
        self._parts = {name: part for name, part in own.items() if isinstance(part, Saved)}
        self._parts["working_sizes"] = monitor.working
        for key, method in self.ladder.methods.items():
            self._parts |= {key: method} | {f"{key}.{k}": part for k, part in method.parts.items()}
        self._has_state = bool(layout.description.with_role("field"))
        #: What `save` gave when the stride began.
        self._at_anchor: dict[str, Any] = {}

    def save(self) -> dict[str, Any]:
        return save_parts(self._parts)

    def restore(self, values: Mapping[str, Any]) -> None:
        restore_parts(self._parts, values)
        self.ladder.handed_over |= self.ladder.on_last_rung
        self.monitor.goals = self.monitor.goals if self.monitor.is_relative else ()
        self._verification.stale_at = self.scheme.step

    def start(self, initial_residual: float) -> None:
        """A negative residual is an unknown one."""
        self.start_over(keep_best=False)
        self._restart.remember()
        if initial_residual >= 0:
            self._record(Steps(0, np.array([[0.0, 1.0, 0.0, initial_residual]])))

    def start_over(self, keep_best: bool) -> None:
        """Forgets all that the methods have learnt."""
        if not keep_best:
            self.monitor.residual, self.monitor.rates = math.inf, ()
            self.best.state, self.best.residual = None, math.inf
        self.ladder.start_over()
        self._stall.give_new_chance()

    @property
    def residual(self) -> float:
        """The method's estimate, until the case's own scheme has taken a step."""
        is_judged = self.ladder.handed_over and self.scheme.offset
        return self.monitor.residual if is_judged else self.ladder.method.residual()

    def park(self) -> None:
        """Makes the scheme's state the one to save."""
        if not self.ladder.handed_over:
            self.ladder.method.hand_over()

    def last_whole(self) -> dict[str, Any]:
        """What `save` gives at the scheme's anchor, which needs no solver."""
        if self.ladder.on_last_rung:
            return self._at_anchor
        self.ladder.method.hand_over()
        return self.save()

    def mismatch(self, rates: Vector | None) -> str:
        """How the first step after a resume differs from the last one before, if it does."""
        if not self.ladder.handed_over or rates is None:
            return "" if self.ladder.handed_over else self.ladder.method.mismatch()
        then, now = self.monitor.residual, float(np.max(self.monitor.factors * rates))
        # The solver's errors can hide or feign a residual.
        if not now > SAME_PROBLEM * max(then, self.tolerances.level, self.monitor.tol):
            return ""
        return f"the first residual after resuming is {now:.2e}, and the one saved {then:.2e}"

    def run(self) -> RunEnded:
        """Returns how the run ended while the solver still listens; raises if it does not."""
        with np.errstate(over="ignore", invalid="ignore"):
            while not self._verification.passes(self._journal.steps_left()):
                end = self._journal.pause()
                if end := end or (self._judge() if self.scheme.done else None) or self._advance():
                    return end
        return RunEnded(Status.CONVERGED, f"converged at step {self.scheme.step}.")

    def _advance(self) -> RunEnded | None:
        ladder, scheme, plain = self.ladder, self.scheme, self.recovery.plain_until > 0
        if not ladder.handed_over:
            ladder.advance()
            self.tolerances.level = ladder.method.residual()
            self._stall.note(self.tolerances.level)
            if not ladder.handed_over and self._stall.is_due:
                ladder.step_down("they gain nothing more", for_good=True)
        elif not scheme.done:
            steps = scheme.advance(
                self._journal.most_steps(),
                () if plain else self.tolerances.for_marching,
                wary=self.history.corrections > 0 and not (plain or scheme.settling),
            )
            self._record(steps)
            if steps.trouble:
                return self._recover(steps.trouble, may_damp=True)
            self.monitor.follow(steps)
            self.tolerances.follow()
        return None

    def _record(self, steps: Steps) -> Vector:
        residuals = self.monitor.read(steps)
        self.ladder.add_work(steps)
        self._journal.add_steps(steps, residuals)
        return residuals

    def _judge(self) -> RunEnded | None:
        """Ends a stride of the case's own scheme, and decides what follows it."""
        state, monitor, ladder = self.scheme.result(), self.monitor, self.ladder
        if not self.history.takes_own_residual:
            monitor.measure(state)
            self.accuracy.note(state)
        if ladder.on_last_rung and (trouble := self.recovery.straying()):
            return self._recover(trouble)
        if end := self._stall.runaway():
            return end
        if self._has_state:
            self.best.offer(state, monitor, self.scheme.step)
        if self._stall.note(monitor.residual):
            self.recovery.note_gain()
        if ladder.on_last_rung and self._stall.is_due:
            return self._stall.give_up()
        if self._settings.method != "none" and (vanishing := monitor.take_vanishing()):
            self._journal.note(f"trying zero for what has all but vanished: {', '.join(vanishing)}")
            ladder.interrupt()
            state = monitor.norms.without(vanishing, state)
            self.scheme.retreat(state, corrected=False, afresh=True)
        elif self._restart.begins(state):
            self.tolerances.level = self.monitor.tol
        elif self.recovery.plain_until:
            self.scheme.begin(state, corrected=False)
        else:
            try:
                ladder.go_on(state)
            except NonFiniteResidual:
                return self._recover(NOT_FINITE)
        self._mark_anchor()
        return None

    def _mark_anchor(self) -> None:
        self.monitor.path = ()
        self._at_anchor = self.save()

    def _recover(self, trouble: str, may_damp: bool = False) -> RunEnded | None:
        if not self.ladder.on_last_rung:
            self.ladder.step_down(f"their state led to {trouble}")
        # What was measured in the trouble is forgotten with it.
        measured = {key: self._parts[key] for key in ("monitor", "working_sizes", "tolerances")}
        restore_parts(measured, self._at_anchor)
        if may_damp and self.ladder.method.take_back(trouble):
            self.recovery.dampings, end = self.recovery.dampings + 1, None
        else:
            self.ladder.interrupt()
            end = self.recovery.roll_back(trouble)
        self._mark_anchor()
        return end
