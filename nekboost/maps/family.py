"""The solver as a function of its fields and of one parameter, whose zeros are steady states."""

from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.stokes import StokesSteps
from nekboost.maps.strides import step_tolerances
from nekboost.state.messages import Order, Vector
from nekboost.state.parameter import Parameter
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales

#: Over a stride's span. The factors then leave neutral modes alone, and slow ones to BoostConv.
_SHIFT = 1e-3


class Family(Saved):
    #: What the Jacobian's factors precondition, if anything: the "residual" or the "scheme".
    factors: str = ""
    #: Else the map is a Stokes step of this length if that is set, or a stride from a flat past.
    stokes_dt: float = 0.0
    stride: int = 1

    def __init__(
        self, spans: Spans, norms: Scales, parameter: Parameter, newton: NewtonSteps | None = None
    ) -> None:
        self.newton = newton
        layout = norms.layout
        self.spans, self.layout, self.norms, self._parameter = spans, layout, norms, parameter
        self._stokes = StokesSteps(spans.strides, norms.cell)
        self.size = layout.size_of(layout.description.with_role("field", "carried"))
        self._value: float | None = None

    def set(self, value: float) -> None:
        if value != self._value:
            self.spans.strides.driver.execute(Order(setting=self._parameter.setting(value)))
            self._value = value
            self._stokes.reset()

    def change(self, core: Vector, value: float, sizes: Vector, resolution: float) -> Vector | None:
        """None is a blow-up. `resolution` is the least change of the first field that must show."""
        if not self._parameter.admits(value):
            return None
        self.set(value)
        spans, description = self.spans, self.layout.description
        if self.factors == "scheme":
            return self._preconditioned(core, sizes, resolution)
        if self.factors or self.stokes_dt:
            spans.limit.allow()
            if self.factors and self.newton:
                steps, change = self.newton.apply(core, shift=_SHIFT / (self.stride * spans.dt))
            else:
                steps, change = self._stokes.apply(core, self.stokes_dt, resolution, sizes)
            spans.limit.count(steps)
            return change
        tolerances = self._tolerances(sizes, resolution)
        # A solver that is handed its residual spends its first step on ours, which is zero.
        count = self.stride + bool(description.with_role("residual"))
        whole, has_past = self.layout.whole(core), bool(description.history_steps)
        image = spans.run(whole, count, tolerances, flatten=has_past)
        return None if image is None else image[: self.size] - core

    def _tolerances(self, sizes: Vector, resolution: float) -> tuple[float, ...]:
        rates = resolution / (self.stride * self.spans.dt) * sizes / sizes[0]
        return step_tolerances(rates[0], rates, self.norms.cell)

    def _preconditioned(self, core: Vector, sizes: Vector, resolution: float) -> Vector | None:
        spans, count = self.spans, self.spans.strides.check_steps
        assert self.newton
        # The factors turn a rate into what it changes over the flow's own time, which is a stride.
        tolerances = self._tolerances(sizes, resolution)
        image = spans.run(self.layout.whole(core), count, tolerances, flatten=True)
        return None if image is None else self.newton.precondition(core, image, count * spans.dt)
