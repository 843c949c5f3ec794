"""Restarts a nearly steady flow at the scheme's full order.

Where the steady state depends on the scheme, Nek5000's first-order steps undo half of such a start.
"""

import numpy as np

from nekboost.jobs.solving.ladder import Ladder
from nekboost.jobs.solving.method import Context
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import or_one

#: A start is nearly steady if its first steps' rate, kept up while the flow crosses the domain,
#: would move the fields by less than this share of their size.
_NEARLY_STEADY = 0.15
#: Only a restart that gains this much owes it to its order; else Stokes steps are still faster.
_CLEAR_GAIN = 3


class FullOrderRestart(Saved):
    #: The residual after the first-order start, while the restart is under way.
    first_residual: float = 0.0

    def __init__(self, context: Context, ladder: Ladder) -> None:
        self._context, self._ladder = context, ladder
        self._start: Vector | None = None

    def remember(self) -> None:
        """Before the first step, which a solver that can take Stokes steps has not yet taken."""
        settings, description = self._context.settings, self._context.layout.description
        marches = settings.method == "none" or settings.start > 0
        if description.can("stokes") and not (description.dt_free or marches):
            self._start = self._context.scheme.state()

    def begins(self, state: Vector) -> bool:
        """From the remembered start, if the steps that led to `state` have hardly left it."""
        scheme, monitor = self._context.scheme, self._context.monitor
        if _CLEAR_GAIN * monitor.residual < self.first_residual:
            # The others would lead away from this start, as the first-order steps did.
            self._ladder.keep_exact_methods()
        start, self._start, self.first_residual = self._start, None, 0.0
        if start is None or not monitor.crossing_steps:
            return False
        sizes, _, changes = monitor.norms.measure(state, start)
        move = np.max(changes / or_one(sizes.tolist())) * monitor.crossing_steps / scheme.step
        if not move < _NEARLY_STEADY:
            return False
        self._context.journal.note("the start is nearly steady: restarting at the scheme's order")
        self.first_residual = monitor.residual
        scheme.adopt(start)
        return True
