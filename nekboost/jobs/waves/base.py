"""A base flow's Jacobian, extended only if it is the whole of the case's own."""

from nekboost.jobs.modes.unchecked import whole_linearisation
from nekboost.jobs.waves.search import WaveSearch
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.maps.waves import Waves


def checked_waves(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> Waves:
    """About the tangent's base flow. No step of a 2D solver can check what follows from them."""
    return Waves(newton.jacobian, whole_linearisation(newton, tangent, spans))


def wave_search(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> WaveSearch:
    rate = 1 / (tangent.natural_stride * spans.dt)
    return WaveSearch(checked_waves(newton, tangent, spans), rate, spans.pause)
