"""The paper's iteration on the case's own time steps: each stride's change is a residual."""

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.jobs.solving.method import STATE_COPIES, Context, Method
from nekboost.jobs.solving.stride_control import StrideControl
from nekboost.maps.strides import LONG_STRIDE
from nekboost.state import recycling
from nekboost.state.messages import Vector
from nekboost.state.scales import out_of_proportion

#: The first spans the plateau; the second is the paper's, and holds whole multistep states.
_LONG_WINDOW, _SHORT_WINDOW = 100, 15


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
        #: The state that the last correction replaced.
        self._uncorrected: Vector | None = None

    def bytes_needed(self, window: int) -> int:
        context, size = self.context, self._span.stop - self._span.start
        history = BoostConv.bytes_needed(size, window, self._history.measured)
        recombines = context.settings.method != "none"
        return 8 * STATE_COPIES * context.layout.size + history * recombines

    def start_over(self) -> None:
        super().start_over()
        self._scheme.start_over(1 if self._own else self.context.settings.stride or LONG_STRIDE)

    def begin(self, state: Vector) -> None:
        """Raises NonFiniteResidual if the stride that ended cannot be learnt from."""
        scheme, settings = self._scheme, self.context.settings
        learns = self._own or not (scheme.settling or self._control.review(self._short))
        if not learns or scheme.step < settings.start or settings.method == "none":
            return scheme.begin(state, corrected=False)
        self._follow_sizes()
        self._uncorrected, anchor = state, state if scheme.anchor is None else scheme.anchor
        scheme.begin(self._correct(anchor, state), self._history.kernel.predicted_reduction < 1)

    def take_back(self, trouble: str) -> bool:
        if not self._scheme.corrected or self._uncorrected is None:
            return False
        self.context.journal.note(f"a correction led to {trouble}: taking it back")
        self._history.kernel.reset()
        self._scheme.retreat(self._uncorrected, corrected=False, afresh=False)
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
