"""The paper's iteration on the case's own time steps: each stride's change is a residual."""

import numpy as np

from nekboost.acceleration import BoostConv, NonFiniteResidual
from nekboost.jobs.solving.method import STATE_COPIES, Context, Method
from nekboost.jobs.solving.stride_control import StrideControl
from nekboost.maps.strides import LONG_STRIDE
from nekboost.state import recycling
from nekboost.state.messages import Vector
from nekboost.state.scales import out_of_proportion

_LONG_WINDOW, _SHORT_WINDOW = 100, 15
#: The shares of a correction to try in turn.
_DAMPING = (0.25, 0.0)


class StrideMethod(Method):
    """Recombines in one of three ways.

    A solver that sends its own residual every step gets ξ back, as in the paper. Otherwise the
    residual is the state's change over the stride, and the solver goes on from the stride's start
    plus ξ. At short strides ξ covers the whole state. At long ones it covers the fields and the
    pressure, and their lags are shifted along, which takes less than a third of the memory.
    """

    KEY, NAME = "strides", "strides"

    def __init__(self, context: Context) -> None:
        layout, history, spans = context.layout, context.history, context.layout.spans
        self._own = history.takes_own_residual
        self._short = short = self._own or (context.settings.stride or LONG_STRIDE) < LONG_STRIDE
        super().__init__(context, _SHORT_WINDOW if short else _LONG_WINDOW)
        if short:
            self.blocks = history.measured_blocks if self._own else list(layout.description.blocks)
        first = spans[self.blocks[0].name].start
        self._span = slice(first, first + layout.size_of(self.blocks))
        lags = [] if short else layout.description.with_role("lag")
        self._lags = [(spans[block.name], spans[block.of]) for block in lags]
        self._unchanged = [
            spans[block.name]
            for block in layout.description.blocks
            if block not in (*self.blocks, *lags)
        ]
        self._scheme, self._history, self._control = context.scheme, history, StrideControl(context)
        self.parts = {"control": self._control}
        #: The first and last state of the stride that led to the last correction.
        self._stride: tuple[Vector, Vector] | None = None
        self._attempts = 0

    def bytes_needed(self, window: int) -> int:
        context, size = self.context, self._span.stop - self._span.start
        history = BoostConv.bytes_needed(size, window, self._history.measured)
        recombines = context.settings.method != "none"
        return 8 * STATE_COPIES * context.layout.size + history * recombines

    def reset(self) -> None:
        self._scheme.start_over(1 if self._own else self.context.settings.stride or LONG_STRIDE)
        self._control.reset()

    def begin(self, state: Vector) -> None:
        """Raises NonFiniteResidual if the stride that ended cannot be learnt from."""
        scheme, settings = self._scheme, self.context.settings
        learns = self._own or not (scheme.settling or self._control.review(self._short))
        if not learns or scheme.step < settings.start or settings.method == "none":
            return scheme.begin(state, corrected=False)
        self._follow_sizes()
        self._stride, self._attempts = (state if scheme.anchor is None else scheme.anchor, state), 0
        scheme.begin(self._correct(*self._stride), self._history.kernel.predicted_reduction < 1)

    def take_back(self, trouble: str) -> bool:
        scheme, kernel = self._scheme, self._history.kernel
        if not (scheme.corrected and self._stride) or scheme.anchor is None:
            return False
        (start, end), share = self._stride, _DAMPING[self._attempts]
        self.context.journal.note(f"a correction led to {trouble}: keeping {share:.0%} of it")
        self._attempts += 1
        kernel.forget(kernel.columns)
        damped = end + share * (scheme.anchor - end)
        try:
            kernel.amend(damped[self._span] - (0.0 if self._own else start[self._span]))
        except NonFiniteResidual:
            kernel.reset()
            damped = end
        scheme.retreat(damped, corrected=share > 0, afresh=False)
        return True

    def _follow_sizes(self) -> None:
        history, settings = self._history, self.context.settings
        sizes = self.context.monitor.working.sizes
        if history.options is not None:
            if not out_of_proportion(sizes or [1.0], history.sizes or [1.0]):
                return
            self.context.journal.note("the fields have changed in proportion: a new history")
        history.start(sizes, self.window, every=settings.every, step_length=settings.step_length)

    def _correct(self, anchor: Vector, state: Vector) -> Vector:
        result, span = recycling.empty(state.size), self._span
        xi = result[span]
        for rest in self._unchanged:
            result[rest] = state[rest]
        if self._own:
            self._history.update(state[span], out=xi)
        else:
            self._history.update(np.subtract(state[span], anchor[span], out=xi), out=xi)
            xi += anchor[span]
        for lag, leader in self._lags:
            # The shift goes where the lag will be, to spare a temporary.
            np.subtract(result[leader], state[leader], out=result[lag])
            result[lag] += state[lag]
        return result
