"""Turns the solver's state at the end of a stride into the state to go on from."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv, NonFiniteResidual
from nekboost.errors import NekboostError
from nekboost.maps.strides import LONG_STRIDE
from nekboost.settings import Settings
from nekboost.state import recycling
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales, out_of_proportion
from nekboost.state.shards import Shards

_LONG_WINDOW, _SHORT_WINDOW = 100, 15
STOKES_WINDOW = 1000
#: States that the job and the socket hold at one time.
_STATE_COPIES = 7
#: Further ones with Stokes steps, without a past.
_STOKES_COPIES = 6


class Corrector(Saved):
    """Recombines in one of three ways.

    A solver that sends its own residual every step gets ξ back, as in the paper. Otherwise the
    residual is the state's change over the stride, and the solver goes on from the stride's start
    plus ξ. At short strides ξ covers the whole state. At long ones it covers the fields and the
    pressure, and their lags are shifted along, which takes less than a third of the memory.
    """

    #: The sizes of the fields that weight the least squares.
    weighted_scales: Sequence[float] = ()
    corrections: int = 0
    earlier_rejections: int = 0
    #: The factor on each step while the history is of Stokes steps, and else 0.
    stokes_share: float = 0.0

    def __init__(self, layout: Layout, norms: Scales, settings: Settings, shards: Shards) -> None:
        self._layout, self._norms, self._settings, self._shards = layout, norms, settings, shards
        description = layout.description
        own_residual = description.with_role("residual")
        self.takes_own_residual = bool(own_residual) and settings.stride in (None, 1)
        self.short = self.takes_own_residual or (settings.stride or LONG_STRIDE) < LONG_STRIDE
        measured = description.with_role("field")
        if self.takes_own_residual:
            self.blocks = measured = own_residual
        elif self.short:
            self.blocks = list(description.blocks)
        else:
            self.blocks = layout.core
        if not measured:
            raise NekboostError(
                "a stride above 1 needs the solver's state. Pass state= to Client.update."
            )
        first = layout.spans[self.blocks[0].name].start
        self._span = slice(first, first + layout.size_of(self.blocks))
        self.measured = layout.size_of(measured)
        self._lags = [
            (layout.spans[block.name], layout.spans[block.of])
            for block in description.with_role("lag")
            if not self.short
        ]
        self._unchanged = [
            layout.spans[block.name]
            for block in description.blocks
            if block not in self.blocks and (self.short or block.role != "lag")
        ]
        weighted = self.takes_own_residual and description.mass_points
        self._own_weights = layout.weights_of(measured[0]) if weighted else None
        self.window = _SHORT_WINDOW if self.short else _LONG_WINDOW
        self.stokes_window = STOKES_WINDOW
        self.started = False
        self.kernel = BoostConv(method="none")

    def bytes_needed(self, window: int) -> int:
        size = self._span.stop - self._span.start
        history = BoostConv.bytes_needed(size, window, self.measured)
        return 8 * _STATE_COPIES * self._layout.size + history * (self._settings.method != "none")

    def stokes_bytes_needed(self, window: int) -> int:
        size, single = self._span.stop - self._span.start, self._settings.method == "robust"
        history = BoostConv.bytes_needed(size, window, self.measured, single_precision=single)
        return 8 * (_STATE_COPIES * self._layout.size + _STOKES_COPIES * size) + history

    def start_stokes_history(self, sizes: Sequence[float], share: float) -> None:
        self.weighted_scales, self.stokes_share = sizes, share
        self._start_history()

    def drop_history(self) -> None:
        self.earlier_rejections += self.kernel.rejected
        self.kernel, self.started, self.stokes_share = BoostConv(method="none"), False, 0.0

    def recombine(self, residual: Vector) -> Vector:
        """In place."""
        xi = self.kernel.update(residual, out=residual)
        self.corrections += self.kernel.predicted_reduction < 1
        return xi

    def follow_sizes(self, sizes: Sequence[float], note: Callable[[str], None]) -> None:
        if self.started and not self.stokes_share:
            if not out_of_proportion(sizes or [1.0], self.weighted_scales or [1.0]):
                return
            note("the fields have changed in proportion: starting a new history")
        self.weighted_scales, self.stokes_share = sizes, 0.0
        self._start_history()

    def _start_history(self) -> None:
        settings, own = self._settings, self.takes_own_residual
        weights = self._own_weights if own else self._norms.weights(self.weighted_scales)
        self.earlier_rejections += self.kernel.rejected
        # The old history goes first, so that two never share the memory.
        self.kernel, self.started = BoostConv(method="none"), True
        try:
            self.kernel = BoostConv(
                self.stokes_window if self.stokes_share else self.window,
                settings.tau,
                weights,
                method=settings.method,
                every=1 if self.stokes_share else settings.every,
                step_length=self.stokes_share or settings.step_length,
                measured=self.measured,
                single_precision=bool(self.stokes_share),
                reduce=self._shards.sum if self._shards.count > 1 else None,
            )
        except ValueError as error:
            raise NekboostError(f"{settings.as_written('method')}: {error}.") from None

    def correct(self, anchor: Vector, state: Vector) -> Vector:
        span = self._span
        result = recycling.empty(state.size)
        xi = result[span]
        for rest in self._unchanged:
            result[rest] = state[rest]
        if self.takes_own_residual:
            self.kernel.update(state[span], out=xi)
        else:
            np.subtract(state[span], anchor[span], out=xi)
            self.kernel.update(xi, out=xi)
            xi += anchor[span]
        for lag, leader in self._lags:
            # The shift goes where the lag will be, to spare a temporary.
            np.subtract(result[leader], state[leader], out=result[lag])
            result[lag] += state[lag]
        self.corrections += self.kernel.predicted_reduction < 1
        return result

    def damp(self, anchor: Vector, state: Vector, corrected: Vector, share: float) -> Vector:
        """Keeps only `share` of the last correction, and lets the history know."""
        damped = state + share * (corrected - state)
        start = 0.0 if self.takes_own_residual else anchor[self._span]
        try:
            self.kernel.amend(damped[self._span] - start)
        except NonFiniteResidual:
            self.kernel.reset()
            return state
        return damped

    def export_history(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        state = self.kernel.export_state()
        small = {name: array.tolist() for name, array in state.small.items()}
        shapes = {name: array.shape for name, array in state.small.items()}
        values = {"scalars": state.scalars, "small": small, "shapes": shapes}
        return values, {f"history-{name}": rows for name, rows in state.rows.items()}

    def import_history(self, values: dict[str, Any], read: Callable[[str, Vector], None]) -> None:
        small = {
            name: np.reshape(entries, values["shapes"][name])
            for name, entries in values["small"].items()
        }
        self._start_history()
        self.kernel.import_state(
            values["scalars"],
            small,
            lambda name, destination: read(f"history-{name}", destination),
            self._span.stop - self._span.start,
        )
