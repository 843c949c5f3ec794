"""Measuring: the residual, and the sizes of the fields that it refers to."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.maps.steps import Steps
from nekboost.maps.strides import Strides
from nekboost.settings import Settings
from nekboost.state.messages import DT, FIRST_RESIDUAL, Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import LEAST_VARIATION, Scales, WorkingSizes, or_one

#: A resume whose residual has grown by this is of another problem, which would go unnoticed.
SAME_PROBLEM = 3
#: A scalar that has shrunk to this share is tried at zero: against its own size it never settles.
_VANISHING = 1e-3
#: A uniform scalar that has grown by this has no steady state, but its rate would pass for small.
#: On the way there, it is judged as if it had grown by no more than the second.
_RUNAWAY, _GROWN = 1e6, 100
#: An explosion changes a field by this share in a step. Without it, any growth would count as one.
_EXPLOSIVE = 0.01
#: Changes per step below this share of a field's level are rounding errors, which never level off.
ROUNDING = 1e-13
#: A relative tolerance stays so many times above them, or a slow flow could not meet it.
_LEAST_GOAL = 100
#: A fluid at rest takes so many steps to cross the domain, or a Stokes step would have no length.
LONGEST_CROSSING = 1.6e5


class Monitor(Saved):
    """The residual depends on the present state alone; the rest serves tuning and safeguards."""

    residual: float = math.inf
    #: Each field's rate of change in the last step.
    rates: Sequence[float] = ()
    #: The length of the path that each field has travelled in this stride.
    path: Sequence[float] = ()
    sizes: Sequence[float] = ()
    #: The RMS of each field: now, at its highest, and when it first was not zero.
    levels: Sequence[float] = ()
    top_levels: Sequence[float] = ()
    first_levels: Sequence[float] = ()
    #: For a relative tolerance, the residual that each field must reach.
    goals: Sequence[float] = ()

    def __init__(self, norms: Scales, scheme: Strides, settings: Settings) -> None:
        self._tol = settings.tol
        #: The tolerance follows the flow's own scales.
        self.is_relative = settings.is_relative and norms.layout.description.kind == "nek5000"
        self.norms, self._scheme, self.working = norms, scheme, WorkingSizes(~norms.is_scalar)
        #: The chord of the last stride's path, and its length, relative to the fields' sizes.
        self.shape = 0.0, 0.0

    def read(self, steps: Steps) -> Vector:
        """The residual of each step."""
        rates = steps.records[:, FIRST_RESIDUAL:]
        residuals = (rates * self.factors).max(axis=1)
        if len(residuals):
            self.residual, self.rates = float(residuals[-1]), rates[-1].tolist()
        return residuals

    def follow(self, steps: Steps) -> None:
        ways = (record[FIRST_RESIDUAL:] * record[DT] for record in steps.records)
        self.path = sum(ways, np.array(self.path or 0.0)).tolist()

    def sizes_at(self, state: Vector) -> Sequence[float]:
        return self.working.follow(self.norms.measure(state, None).sizes)

    def measure(self, state: Vector) -> None:
        pressure = self.norms.pressure_rate(state) if self.is_relative else 0.0
        if self.is_relative:
            self.norms.tol = _LEAST_GOAL * ROUNDING * pressure
        sizes, levels, changes = self.norms.measure(state, self._scheme.anchor)
        self.sizes, self.levels = sizes.tolist(), levels.tolist()
        self.top_levels = np.maximum(levels, self.top_levels or 0.0).tolist()
        first = np.array(self.first_levels or 0.0)
        self.first_levels = np.where(first > 0, first, levels).tolist()
        self.residual = self.residual_under(self.sizes)
        self.goals = self._goals(pressure) if self.is_relative else ()
        relative = 1 / or_one(self.working.follow(sizes))
        path = np.multiply(self.path or 0.0, relative)
        self.shape = float(np.linalg.norm(changes * relative)), float(np.linalg.norm(path))

    def _goals(self, pressure: float) -> Sequence[float]:
        """A field changes by `tol` of its size while the flow crosses an element.

        It is no looser than `tol` itself unless rounding demands, nor tighter than that allows.
        """
        sizes, rounding = (
            np.array(self.sizes),
            np.array(self.levels) / (self._scheme.dt or math.inf),
        )
        speed = 0.0
        if self.norms.names[0] == "velocity":
            # A flow that comes to rest is judged by a share of what it was.
            speed = sizes[0] = max(self.levels[0], _VANISHING * self.top_levels[0])
            rounding[0] = speed / (self._scheme.dt or math.inf) + pressure
        rounding *= ROUNDING * self.factors
        wanted = self._tol * speed / self.norms.cell * sizes * self.factors
        loosest = np.maximum(self._tol, 3 * _LEAST_GOAL * rounding)
        goals = np.clip(wanted, _LEAST_GOAL * rounding, loosest)
        return list(np.where(goals > 0, goals, goals.max() or self._tol).tolist())

    @property
    def tol(self) -> float:
        """The residual at which every field meets its goal, if their rates fall together."""
        if not (self.is_relative and self.goals):
            return self._tol
        residuals = self.factors * (self.rates or 0.0)
        excess = np.max(residuals / self.goals)
        return float(residuals.max() / excess) if 0 < excess < math.inf else min(self.goals)

    def return_to(self, residual: float, sizes: Sequence[float]) -> None:
        """The run goes on from an earlier state."""
        self.residual, self.rates, self.sizes = residual, (), sizes or self.sizes
        self.levels = self.top_levels = ()
        self.working.sizes = self.sizes

    def residual_under(self, sizes: Sequence[float]) -> float:
        """The last step's residual, had the fields these sizes."""
        if not self.rates:
            return self.residual
        return float(np.max(self.norms.residual_factors(sizes) * self.rates))

    @property
    def factors(self) -> Vector:
        return self.norms.residual_factors(self.sizes)

    @property
    def rounding(self) -> float:
        """The residual that rounding errors alone can make."""
        change = ROUNDING * float(max(self.factors * (self.levels or 0.0)))
        return change / self._scheme.dt if self._scheme.dt else 0.0

    @property
    def least_reported(self) -> float:
        """A residual below the rounding errors is luck, which no restart would repeat."""
        return min(self.rounding, self.tol) if self._scheme.check_steps else 0.0

    @property
    def crossing_steps(self) -> float:
        """How many of the case's steps the flow needs to cross the domain; 0 without a flow."""
        speed = self.working.sizes[0] if self.working.sizes else 0.0
        if self.norms.names[0] != "velocity" or not speed:
            return 0.0
        return min(self.norms.extent / speed / self._scheme.dt, LONGEST_CROSSING)

    def exploding(self, earlier_sizes: Sequence[float], factor: float) -> str:
        """A field that has outgrown its earlier size by `factor`, faster than any flow does."""
        if not (earlier_sizes and self.levels and self.rates):
            return ""
        grown = np.array(self.sizes) > factor * or_one(earlier_sizes)
        fast = np.array(self.rates) * self._scheme.dt > _EXPLOSIVE * np.array(self.levels)
        return self.norms.names[int(np.argmax(grown & fast))] if (grown & fast).any() else ""

    @property
    def has_faded(self) -> bool:
        """Since the last measurement, a method has seen a scalar shrink as if to zero."""
        return bool(np.any(self.working.sizes < _VANISHING * np.array(self.sizes)))

    def take_vanishing(self) -> list[str]:
        """The fields that seem to decay to zero, each once for every thousandfold fall."""
        if not self.levels:
            return []
        levels, tops = np.array(self.levels), np.array(self.top_levels)
        fading = self.norms.is_scalar & (levels > 0) & (levels < _VANISHING * tops)
        # A scalar that the flow feeds is zero only if the flow is too.
        if fading.any() and (levels <= math.sqrt(_VANISHING) * tops).all():
            fading[:] = True
        self.top_levels = np.where(fading, levels, tops).tolist()
        return [name for name, fades in zip(self.norms.names, fading, strict=True) if fades]

    @property
    def runaway(self) -> str:
        """A uniform scalar that has grown so far that any rate would look small beside it."""
        return next((self.norms.names[k] for k, growth in self._growths() if growth > _RUNAWAY), "")

    def is_drifting(self, tol: float) -> bool:
        """Whether a uniform scalar meets the tolerance only because its level has grown."""
        return bool(self.rates) and any(
            self.factors[k] * self.rates[k] * growth / _GROWN > tol
            and self.rates[k] * self._scheme.dt > ROUNDING * self.levels[k]
            for k, growth in self._growths()
        )

    def _growths(self) -> list[tuple[int, float]]:
        """Each uniform scalar's level, over its first."""
        return [
            (k, level / first)
            for k, (level, first) in enumerate(zip(self.levels, self.first_levels, strict=False))
            if self.norms.is_scalar[k] and self.sizes[k] < 2 * LEAST_VARIATION * level
        ]
