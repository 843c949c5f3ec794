"""The turn of strides: each one's change is a residual, and the next begins from its correction."""

from collections.abc import Callable

from nekboost.jobs.steady.corrector import Corrector
from nekboost.jobs.steady.gauge import Gauge
from nekboost.jobs.steady.recovery import Recovery
from nekboost.jobs.steady.tuning import Tuner
from nekboost.maps.map import Map
from nekboost.settings import Settings
from nekboost.state.messages import Vector

_STEPS_BETWEEN_MEASUREMENTS = 50


class StrideTurn:
    """Without a tuner, the map is taken as it is."""

    def __init__(
        self,
        of: Map,
        gauge: Gauge,
        corrector: Corrector,
        tuner: Tuner | None,
        recovery: Recovery,
        settings: Settings,
        note: Callable[[str], None],
    ) -> None:
        self._map, self._gauge, self._corrector, self._tuner = of, gauge, corrector, tuner
        self._recovery, self._settings, self._note = recovery, settings, note

    def measure(self, state: Vector) -> tuple[float, float] | None:
        """As `Gauge.measure`, but not after every short stride."""
        due = self._map.step - self._gauge.scaled_at >= _STEPS_BETWEEN_MEASUREMENTS
        new = self._map.settling or not self._gauge.scales
        if self._corrector.takes_own_residual or (self._corrector.short and not (due or new)):
            return None
        return self._gauge.measure(state)

    def go_on(self, state: Vector, shape: tuple[float, float] | None) -> None:
        """Begins the next stride. Raises NonFiniteResidual if this one cannot be learnt from."""
        if not self._is_worth_learning(shape):
            self._map.begin(state, corrected=False)
            return
        self._corrector.follow_sizes(self._gauge.working_sizes, self._note)
        anchor = state if self._map.anchor is None else self._map.anchor
        following = self._corrector.correct(anchor, state)
        if self._tuner:
            self._tuner.note_promise()
        self._recovery.remember((anchor, state))
        self._map.begin(following, self._corrector.kernel.predicted_reduction < 1)

    def _is_worth_learning(self, shape: tuple[float, float] | None) -> bool:
        settings, corrector, tuner = self._settings, self._corrector, self._tuner
        learns = corrector.takes_own_residual or not self._map.settling
        if learns and shape and tuner:
            chord, path = shape
            if not corrector.short:
                tuner.prune_history(chord)
            if settings.stride is None:
                learns = tuner.keeps_stride(chord / path if path else 1.0)
        begun = self._map.step >= settings.start and not self._recovery.plain_until
        return learns and begun and settings.method != "none"
