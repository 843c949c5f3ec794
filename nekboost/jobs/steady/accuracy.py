"""How far a field is from its steady state: its rate of change, times its time to settle."""

import math

import numpy as np

from nekboost.jobs.monitor import LONGEST_CROSSING, Monitor
from nekboost.maps.strides import Strides
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import or_one

#: Above this share of the fields' size, the error comes with a warning.
LARGE_ERROR = 1e-3
#: The slowest diffusive mode of a square decays at this many times the diffusivity over its area.
_DIFFUSIVE = 2 * math.pi**2


class Accuracy(Saved):
    #: How far the fields moved while their rate last fell tenfold, over that rate.
    settling_time: float = 0.0

    def __init__(self, monitor: Monitor, scheme: Strides) -> None:
        self._monitor, self._scheme = monitor, scheme
        self._earlier: Vector | None = None
        self._earlier_rate = math.inf

    def note(self, state: Vector) -> None:
        """It has just been measured."""
        if not (rate := self._relative_rate) < self._earlier_rate / 10:
            return
        if self._earlier is not None:
            sizes, _, changes = self._monitor.norms.measure(self._earlier, state)
            move = float(np.max(changes / or_one(np.maximum(sizes, self._monitor.sizes).tolist())))
            self.settling_time = move / (self._earlier_rate - rate)
        self._earlier, self._earlier_rate = state, rate

    @property
    def relative_error(self) -> float:
        """NaN for a solver of whose time scale nothing is known."""
        return self._relative_rate * (max(self.settling_time, self._least_time) or math.nan)

    def doubt(self, remedy: str) -> list[str]:
        if not (error := self.relative_error) > LARGE_ERROR:
            return []
        return [
            f"the field may still be off by {min(error, 1):.1%} of its size, since the residual is "
            f"not small in this case's units. {remedy}"
        ]

    @property
    def _relative_rate(self) -> float:
        monitor = self._monitor
        if not (monitor.rates and monitor.sizes):
            return math.nan
        return float(np.max(np.array(monitor.rates) / or_one(monitor.sizes)))

    @property
    def _least_time(self) -> float:
        """A run that ends at once has shown no slow mode, so the domain must tell."""
        norms, dt = self._monitor.norms, self._scheme.dt
        description, known = norms.layout.description, norms.layout.description.parameters
        if description.kind != "nek5000":
            return 0.0
        diffusivities = [known.get("viscosity", 0.0) / (known.get("density") or 1.0)]
        if "conductivity" in known:
            diffusivities.append(known["conductivity"] / (description.heat_capacity or 1.0))
        slowest = _DIFFUSIVE * min(diffusivities) / norms.extent**2
        crossing = (self._monitor.crossing_steps or LONGEST_CROSSING) * dt
        return 1 / max(slowest, 1 / crossing)
