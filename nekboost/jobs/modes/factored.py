"""Modes and adjoints from the factors of the Jacobian, each held against the case's own steps."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.jacobian.factors import Singular
from nekboost.jacobian.modes import Eigenmode
from nekboost.jacobian.spectrum import Wanted
from nekboost.jobs.journal import Logbook
from nekboost.jobs.modes.inspection import pair, upright
from nekboost.jobs.modes.mode import Mode, Region
from nekboost.jobs.modes.search import CHECK_FACTOR, USUAL_TOLERANCE, Request
from nekboost.maps.jacobian import MISMATCH, Linearisation
from nekboost.maps.linear import BlownUp
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Tangent
from nekboost.quantities import format_eigenvalue
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards

#: Steps in which a check forgets its restart, and those that it measures.
_SETTLING, _MEASURED = 8, 4
#: The scheme's error is told from a disagreement by steps so much shorter, up to so many times.
_SHORTER, _MOST_SHORTENINGS = 4, 4
#: A mode that changes by more in one of the case's steps is lost among the scheme's own.
_MOST_CHANGE = 0.2
#: Over a stride's span. Half or twice that takes up to a third more steps on the cylinder.
FIRST_POLE = 4
#: `userchk` is shown a disturbance of this share of the fields, and may answer with so much of it.
_SHOWN, _ANSWER = 1e-4, 1e-10
USERCHK_ACTS = "userchk computes terms from the flow"
NOT_BY_ELEMENTS = "the case has terms that join elements, or that are not smooth"


@dataclass(frozen=True)
class Found:
    direct: list[Mode]
    adjoints: list[Mode]
    region: Region | None = None
    #: Why they may not be the case's own; empty if they are.
    doubt: str = ""


def userchk_acts(newton: NewtonSteps, tangent: Tangent, spans: Spans) -> bool:
    """Whether the base flow's residual depends on which state `userchk` saw last."""
    residual, rate = newton.jacobian.residual, 1 / (tangent.natural_stride * spans.dt)
    disturbed, after = tangent.disturbed(_SHOWN), []
    for shown in (disturbed, tangent.base):
        spans.run(shown, 1, tangent.tolerances(rate))
        after.append(residual(tangent.base).values)
    effect = np.abs(residual(disturbed).values - after[1]).max()
    return not np.abs(after[0] - after[1]).max() <= _ANSWER * effect


def as_states(
    own: Eigenmode, linear: Linearisation, weights: Vector, shards: Shards, slow: float
) -> tuple[Mode, Complex]:
    """The mode, not yet checked, and its adjoint. `slow` is a typical slow rate."""
    unknowns = linear.unknowns
    direct, adjoint = (
        unknowns.layout.whole(unknowns.to_state(side)).astype(complex)
        for side in (own.direct, own.adjoint)
    )
    direct = upright(direct, weights, shards)
    adjoint /= pair(adjoint, direct, linear.residual.mass[: weights.size], shards).conjugate()
    rate = max(abs(own.value), slow)
    bias = own.condition * linear.mismatch * rate
    return Mode(own.value, own.residual * rate, False, bias=bias, vector=direct), adjoint


class FactoredSearch:
    def __init__(
        self, newton: NewtonSteps, tangent: Tangent, spans: Spans, norms: Scales, log: Logbook
    ) -> None:
        self._newton, self._tangent, self._spans, self._log = newton, tangent, spans, log
        self._shards, self._base = norms.shards, tangent.base
        self._rate = 1 / (tangent.natural_stride * spans.dt)

    def run(self, request: Request) -> Found:
        doubt = USERCHK_ACTS * userchk_acts(self._newton, self._tangent, self._spans)
        linear = self._newton.linearise(self._base)
        if linear.mismatch > MISMATCH:
            doubt = doubt or NOT_BY_ELEMENTS
        any_below = 0.0 if request.any_stable else -math.inf
        try:
            wanted = Wanted(request.count, FIRST_POLE * self._rate, request.all_above, any_below)
            wanted = replace(wanted, fastest=math.pi / self._spans.dt)
            spectrum = linear.modes(wanted, self._spans.pause)
        except Singular as error:
            return Found([], [], doubt=str(error))
        if spectrum.searched_above == math.inf or not spectrum.modes:
            doubt = doubt or "the search could not show that it has missed none"
        direct, adjoints = [], []
        for own in spectrum.modes:
            mode, adjoint = as_states(own, linear, self._tangent.weights, self._shards, self._rate)
            if not doubt:
                mode, doubt = self._checked(mode, adjoint, linear.residual.mass, request.tol)
                self._log.add_row(mode.residual, growth_rate=mode.growth_rate)
            direct.append(mode)
            adjoints.append(replace(mode, vector=adjoint))
        _, growth_rate, frequency = spectrum.bounds
        return Found(
            direct, adjoints, Region(spectrum.searched_above, growth_rate, frequency), doubt
        )

    def _checked(
        self, mode: Mode, adjoint: Complex, mass: Vector, tol: float | None
    ) -> tuple[Mode, str]:
        """The scheme's error in Δt is whatever part of a difference shorter steps remove."""
        value, dt = mode.eigenvalue, self._spans.dt
        usual = CHECK_FACTOR * USUAL_TOLERANCE * max(self._rate, abs(value))
        goal = tol or usual
        error, seen = min(goal, usual) / CHECK_FACTOR, list[complex]()
        is_resolved = abs(value) * dt <= _MOST_CHANGE
        for shortenings in range(_MOST_SHORTENINGS + 1):
            self._spans.use_dt(
                (dt if is_resolved else _MOST_CHANGE / abs(value)) / _SHORTER**shortenings
            )
            seen.append(self._evolved(mode, adjoint, mass, error))
            if abs(seen[-1] - value) <= goal:
                break
        self._spans.use_dt(dt)
        nearest = min(seen, key=lambda own: abs(own - value))
        gap = abs(nearest - value)
        holds = gap <= max(goal, usual)
        mode = replace(mode, converged=holds, tolerance=error, checked_residual=gap)
        own, ours = (format_eigenvalue(Mode(v, 0, True).to_json()) for v in (nearest, value))
        doubt = "" if holds else f"the case's own steps show {own} for its {ours}"
        if is_resolved:
            mode = replace(mode, of_scheme=seen[0], time_step_error=abs(seen[0] - value))
        return mode, doubt

    def _evolved(self, mode: Mode, adjoint: Complex, mass: Vector, error: float) -> complex:
        """The adjoint sees this mode alone, whatever else a restart stirs up."""
        counts, weights = (_SETTLING, _MEASURED), mass[: self._tangent.weights.size]
        try:
            images = self._tangent.restart(mode.vector, mode.eigenvalue, counts, error)
        except BlownUp:
            return complex(math.inf)
        before, after = (pair(adjoint, image, weights, self._shards) for image in images)
        value = cmath.log(after / (before or 1e-300) or 1e-300) / (_MEASURED * self._spans.dt)
        return value if mode.angular_frequency else complex(value.real)
