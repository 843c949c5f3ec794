"""What to do when the solver blows up: damp the last correction, go back, or give up."""

from collections.abc import Callable
from typing import NamedTuple

from nekboost.coupling import leap
from nekboost.coupling.corrector import Corrector
from nekboost.coupling.description import Description
from nekboost.coupling.messages import Vector
from nekboost.coupling.outcomes import RunEnded, Status
from nekboost.coupling.progress import Progress

#: The shares of a correction to try in turn.
_DAMPING = (0.25, 0.0)
_MOST_ROLLBACKS = 3


class Retreat(NamedTuple):
    state: Vector
    #: The state still holds a part of the correction.
    corrected: bool = False
    #: The history is empty, and the solver needs a few steps to settle.
    afresh: bool = False
    ends_leap: bool = False


class Recovery:
    def __init__(self, corrector: Corrector, note: Callable[[str], None]) -> None:
        self._corrector, self._note = corrector, note
        #: The first and last state of the stride that led to the last correction.
        self._stride: tuple[Vector, Vector] | None = None
        self._attempts = 0

    def remember(self, first: Vector, last: Vector) -> None:
        self._stride, self._attempts = (first, last), 0

    def forget(self) -> None:
        self._stride = None

    @staticmethod
    def cfl_limits(progress: Progress, description: Description) -> tuple[float, float]:
        """For a corrected state, and for each step; 0 is no limit."""
        if progress.leap > 1:
            return leap.CFL_LIMIT * progress.corrected, leap.CFL_LIMIT
        target = description.cfl_target
        usual = max(target, progress.cfl)
        # Without our corrections, only Nek5000's own limit applies.
        limit = 3 * usual if progress.corrections else 10 * target * description.fixed_dt
        return 1.5 * usual * progress.corrected, limit

    def plan(
        self, trouble: str, progress: Progress, anchor: Vector | None, best: Vector | None
    ) -> Retreat | RunEnded:
        kernel = self._corrector.kernel
        if progress.corrected and self._stride and anchor is not None:
            share = _DAMPING[self._attempts]
            self._note(f"a correction led to {trouble}: keeping {share:.0%} of it")
            self._attempts += 1
            progress.dampings += 1
            kernel.forget(kernel.columns)
            return Retreat(self._corrector.damp(*self._stride, anchor, share), corrected=share > 0)
        self.forget()
        if progress.leap > 1 and best is not None:
            self._note(f"long steps led to {trouble}: going back to the case's own scheme")
            kernel.reset()
            return Retreat(best, afresh=True, ends_leap=True)
        may_be_ours = progress.corrections or progress.has_leapt
        if may_be_ours and best is not None and progress.rollbacks_since_gain < _MOST_ROLLBACKS:
            self._note(
                f"the solver ran into {trouble}: going back to step {progress.best_step}, "
                "with a new history"
            )
            progress.rollbacks += 1
            progress.rollbacks_since_gain += 1
            kernel.reset()
            return Retreat(best, afresh=True)
        return RunEnded(
            Status.DIVERGED,
            f"the solver ran into {trouble} at step {progress.step}, with no correction to blame. "
            "Check that it is stable on its own: lower its time step, refine the mesh or filter.",
        )
