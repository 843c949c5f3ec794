"""A base flow's Jacobian, extended only if it is the whole of the case's own."""

from nekboost.jobs.modes.factored import NOT_BY_ELEMENTS, USERCHK_ACTS, userchk_acts
from nekboost.jobs.waves.search import WaveSearch
from nekboost.maps.jacobian import MISMATCH, Linearisation
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.maps.waves import Waves, refusal


def require_own_jacobian(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> None:
    if userchk_acts(newton, tangent, spans):
        raise refusal(f"{USERCHK_ACTS}, and no Jacobian holds those. Move them to userf or userq")


def require_whole(plane: Linearisation) -> None:
    if plane.mismatch > MISMATCH:
        raise refusal(f"{NOT_BY_ELEMENTS}. Only `eig` and `onset` by time steps can have those")


def checked_waves(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> Waves:
    """About the tangent's base flow. No step of a 2D solver can check what follows from them."""
    require_own_jacobian(newton, tangent, spans)
    require_whole(plane := newton.linearise(tangent.base))
    return Waves(newton.jacobian, plane)


def wave_search(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> WaveSearch:
    rate = 1 / (tangent.natural_stride * spans.dt)
    return WaveSearch(checked_waves(newton, tangent, spans), rate, spans.pause)
