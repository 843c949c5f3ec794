"""The rightmost eigenvalues of J x = λ M x, with no guess of their frequency.

A product of Cayley transforms maps all that lies to the right of a line outside the unit circle.
Its poles are spread from the slow modes to the end of the spectrum, so it favours no frequency.
What Arnoldi's method finds out there is refined at a shift of its own, and deflated. The line
follows the last of the wanted modes, until a random start shows that nothing is left beyond it.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nekboost.jacobian.arnoldi import Arnoldi
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Factors
from nekboost.jacobian.modes import SAME, Eigenmode, Subspaces
from nekboost.jacobian.resolvent import Resolvent

#: The most that one pole exceeds the next. A mode midway keeps a third of the gain at a pole.
_POLE_RATIO = 30.0
#: Viscosity damps the slow modes least, so the lower half of the poles acts this often.
_SLOW_REPEATS = 3
#: The relative residual of a Ritz pair that is worth a shift of its own.
_ROUGH = 1e-4
#: Arnoldi steps: that survey the slow modes, and the most that search beyond one line.
_SURVEY_STEPS, MOST_STEPS = 20, 500
#: So many modes that turn out not to lead end the search.
_MOST_SPARE_MODES = 30
#: A shift of this share of the largest eigenvalue is just above the rounding errors.
_LEAST_SHIFT = 1e-12


@dataclass(frozen=True)
class Spectrum:
    #: By falling growth rate. A repeated eigenvalue is listed as often as it occurs.
    modes: list[Eigenmode]
    #: No other mode of any frequency grows faster, but for Arnoldi's `MISS_CHANCE`.
    #: Infinity if the search could not show that; `modes` may then be too few, or not leading.
    searched_above: float
    #: No eigenvalue is larger than this.
    radius: float
    solves: int


def leading_modes(resolvent: Resolvent, count: int) -> Spectrum:
    return _Search(resolvent, count).run()


class _Search:
    def __init__(self, resolvent: Resolvent, count: int) -> None:
        self._resolvent, self._count, self._radius = resolvent, count, resolvent.radius()
        slow, self._floor = self._survey()
        self._found = Subspaces(resolvent, slow)
        span = max(self._radius / np.sqrt(_POLE_RATIO) / slow, 1.0)
        poles = 1 + int(np.ceil(np.log(span) / np.log(_POLE_RATIO)))
        self._poles = [resolvent.factorise(s) for s in slow * np.geomspace(1, span, poles)]

    def run(self) -> Spectrum:
        searched_above = self._search()
        modes = self._found.modes(self._count + 1, self._poles)
        if len(modes) > self._count:
            searched_above = max(searched_above, modes.pop().value.real)
        sound = [mode for mode in modes if mode.residual < SAME]
        if len(sound) < len(modes):
            searched_above = np.inf
        return Spectrum(sound, float(searched_above), self._radius, self._resolvent.solves)

    def _search(self) -> float:
        """Returns the line beyond which nothing is left."""
        while len(self._found.values) < self._count + _MOST_SPARE_MODES:
            if len(self._found.right) >= self._resolvent.size:
                return -np.inf
            line = self._line()
            rough = self._search_beyond(line)
            if rough is None:
                break
            for k, (estimate, vector) in enumerate(rough):
                if k == 0 or (estimate.real > self._line() and self._is_new(vector)):
                    self._found.add_nearest(estimate, vector)
            if not rough:
                if len(self._found.values) >= self._count or line < -self._radius:
                    return line
                self._floor *= 2
        return np.inf

    def _is_new(self, vector: Array) -> bool:
        """False if it came in as the repetition of another mode."""
        return bool(1 - np.linalg.norm(self._found.right @ vector) ** 2 > _ROUGH)

    def _survey(self) -> tuple[float, float]:
        """The rate of the slow modes, and a growth rate that `count` of them should exceed."""
        resolvent, steps = self._resolvent, _SURVEY_STEPS + 2 * self._count
        # A neutral mode makes J itself singular.
        shift = _LEAST_SHIFT * self._radius
        operator = partial(resolvent.apply, resolvent.factorise(shift))
        nothing = np.empty((0, resolvent.size))
        pairs = Arnoldi(operator, resolvent.random(), nothing, steps).advance(steps)
        gains = np.array([pair.value for pair in pairs if pair.value.imag >= 0])
        rates = 1 / gains[(np.abs(gains) * self._radius > 0.5) & (np.abs(gains) * shift < 0.1)]
        if not rates.size:
            return self._radius, -self._radius
        slow = float(np.median(np.abs(rates)))
        decay = float(np.sort(rates.real)[: self._count][-1])
        return slow, -max(1.1 * decay, slow / _POLE_RATIO)

    def _line(self) -> float:
        if len(self._found.values) < self._count:
            return self._floor
        last = sorted(self._found.values, key=lambda value: -value.real)[self._count - 1]
        return last.real + self._found.resolution(last)

    def _search_beyond(self, line: float) -> list[tuple[complex, Array]] | None:
        """Rough modes, from right to left; none if there is none, and None if it cannot tell."""
        resolvent = self._resolvent
        if self._poles[-1].shift.real <= 2 * line:
            self._poles.append(resolvent.factorise(4 * line))
        poles = [factors for factors in self._poles if factors.shift.real > 2 * line]
        slow = poles[: len(poles) // 2] * (_SLOW_REPEATS - 1)
        operator = partial(resolvent.cayley, slow + poles, line)
        arnoldi = Arnoldi(operator, resolvent.random(), self._found.right, MOST_STEPS)
        patience = MOST_STEPS
        while not arnoldi.ended:
            pairs = arnoldi.advance(2 + arnoldi.steps // 20)
            if arnoldi.none_outside(pairs, 1.0):
                return []
            outside = [p for p in pairs if abs(p.value) >= 1 and p.value.imag >= 0]
            rough = [p for p in outside if p.residual < _ROUGH * abs(p.value)]
            if rough:
                # The first to converge is seldom the rightmost, and refining it costs factors.
                patience = min(patience, 2 * arnoldi.steps)
            if rough and (len(rough) == len(outside) or arnoldi.steps >= patience):
                found = [self._estimate(arnoldi.vector(p), poles[0]) for p in rough]
                return sorted(found, key=lambda mode: -mode[0].real)
        return None

    def _estimate(self, vector: Array, factors: Factors) -> tuple[complex, Array]:
        quotient = np.vdot(vector, self._resolvent.apply(factors, vector))
        value = complex(factors.shift - 1 / quotient)
        return (value, vector) if value.imag >= 0 else (value.conjugate(), vector.conj())
