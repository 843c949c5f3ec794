"""The one BoostConv history of a job, so that two never share the memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv
from nekboost.errors import NekboostError
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales


class History(Saved):
    #: The sizes of the fields, which weight the least squares.
    sizes: Sequence[float] = ()
    #: Arguments of `BoostConv`; None while there is no history.
    options: dict[str, Any] | None = None
    corrections: int = 0
    earlier_rejections: int = 0

    def __init__(self, norms: Scales, settings: Settings, each_step: bool) -> None:
        self.norms, self._settings, layout = norms, settings, norms.layout
        own = layout.description.with_role("residual") if each_step else []
        #: The solver sends its own residual at every step, as in the paper.
        self.takes_own_residual = bool(own)
        self.measured_blocks = own or layout.description.with_role("field")
        if not self.measured_blocks:
            raise NekboostError(
                "a stride above 1 needs the solver's state. Pass state= to Client.update."
            )
        self.measured = layout.size_of(self.measured_blocks)
        self.kernel, self.weights = BoostConv(method="none"), np.empty(0)

    def drop(self) -> None:
        self.earlier_rejections += self.kernel.rejected
        self.kernel, self.options = BoostConv(method="none"), None

    def start(self, sizes: Sequence[float], window: int, **options: Any) -> None:
        self.drop()
        settings, shards, own = self._settings, self.norms.shards, self.takes_own_residual
        self.sizes, self.options = sizes, options
        first = self.measured_blocks[0]
        self.weights = self.norms.layout.weights_of(first) if own else self.norms.weights(sizes)
        try:
            self.kernel = BoostConv(
                window,
                settings.tau,
                None if own and not self.norms.layout.description.mass_points else self.weights,
                method=settings.method,
                measured=self.measured,
                reduce=shards.sum if shards.count > 1 else None,
                **options,
            )
        except ValueError as error:
            raise NekboostError(f"{settings.as_written('method')}: {error}.") from None

    def update(self, residual: Vector, out: Vector) -> Vector:
        xi = self.kernel.update(residual, out=out)
        self.corrections += self.kernel.predicted_reduction < 1
        return xi
