"""Modes that the case's own steps cannot take, so that they rest on the Jacobian alone."""

from collections.abc import Callable
from dataclasses import replace
from math import inf

from nekboost.jacobian.factors import Singular
from nekboost.jacobian.modes import SAME, Eigenmode
from nekboost.jacobian.spectrum import Spectrum, Wanted
from nekboost.jobs.modes.factored import NOT_BY_ELEMENTS, USERCHK_ACTS, as_states, userchk_acts
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.jacobian import MISMATCH, Linearisation
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.maps.waves import refusal
from nekboost.state.messages import Vector
from nekboost.state.resolution import unresolved_share
from nekboost.state.shards import Shards


def require_own_jacobian(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> None:
    if userchk_acts(newton, tangent, spans):
        raise refusal(f"{USERCHK_ACTS}, and no Jacobian holds those. Move them to userf or userq")


def require_whole(linear: Linearisation) -> None:
    if linear.mismatch > MISMATCH:
        raise refusal(
            f"{NOT_BY_ELEMENTS}. Only `eig` and `onset` by time steps can have those, "
            "on a mesh of the whole flow"
        )


def whole_linearisation(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> Linearisation:
    """About the tangent's base flow. It refuses one that is not all of the case's own."""
    require_own_jacobian(newton, tangent, spans)
    require_whole(linear := newton.linearise(tangent.base))
    return linear


def proven_spectrum(
    linear: Linearisation, wanted: Wanted, pause: Callable[[], None]
) -> tuple[Spectrum, bool]:
    """And whether the search had to be thorough. Raises `Singular` if a mode may be missed."""
    # A large J has only factors in 32 bits, and no room for a longer basis.
    for thorough in sorted({wanted.thorough, linear.blocks.sizes is None}):
        spectrum = linear.modes(replace(wanted, thorough=thorough), pause)
        if spectrum.searched_above < inf and (spectrum.modes or wanted.any_below > -inf):
            return spectrum, thorough
    raise Singular("the search could not show that it has missed none")


def with_adjoint(
    own: Eigenmode, linear: Linearisation, weights: Vector, rate: float, tol: float = 0.0
) -> tuple[Mode, Mode]:
    """As states of the layout of its unknowns. `rate` is a typical slow one."""
    mode, adjoint = as_states(own, linear, weights, Shards(), rate)
    mode = replace(
        mode,
        converged=True,
        tolerance=max(tol, SAME * max(abs(mode.eigenvalue), rate)),
        unresolved=unresolved_share(linear.unknowns.layout, mode.vector, weights, Shards()),
    )
    return mode, replace(mode, vector=adjoint)
