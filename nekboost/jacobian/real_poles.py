"""The rightmost eigenvalues of a J so large that one set of real factors in 32 bits is all we have.

The search is that of `spectrum`. Its modes and their adjoints then converge together at one real
pole, and the projection of J itself on both leaves only the square of the factors' error.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from nekboost.jacobian.arnoldi import Arnoldi, Ritz
from nekboost.jacobian.blocks import Array
from nekboost.jacobian.modes import Subspaces, extended, real_direction
from nekboost.jacobian.resolvent import Resolvent
from nekboost.jacobian.spectrum import Search, Spectrum, Wanted, least_wanted, listed

#: The relative residual of a Ritz pair, the most steps for it, and those between two looks.
_CONVERGED, MOST_STEPS, _ROUND = 3e-6, 400, 5
#: New factors are made for a pole that is better by this factor.
_WORTH = 5


class _RoughSubspaces(Subspaces):
    SAME, SOUND = 1e-4, 2e-3

    def add(self, estimates: list[tuple[complex, float, Array]]) -> None:
        resolvent, values = self._resolvent, np.array([value for value, _, _ in estimates])
        # From there, the flow's own rates are best told apart.
        line, size = values.real.max(), max(np.abs(values - values.real.max()).max(), self._slow)
        held = resolvent.held
        is_apt = held and size / _WORTH < held.shift.real - line < size * _WORTH
        shift, self._factors = held.shift if held and is_apt else line + size, None
        del held
        self._factors = resolvent.factorise(shift, single=True)
        start = sum(real_direction(vector) for _, _, vector in estimates)
        gains, rights = self._converged(1 / (shift - values), np.asarray(start), transposed=False)
        start = sum(real_direction(vector) for vector in rights)
        _, lefts = self._converged(gains, np.asarray(start), transposed=True)
        for gain, right, left in zip(gains, rights, lefts, strict=False):
            self._right = extended(self._right, right, not gain.imag)
            self._left = extended(self._left, left, not gain.imag)
            self.values.append(complex(shift - 1 / gain))
        resolvent.locked = self._right

    def _converged(self, gains: Array, start: Array, transposed: bool) -> tuple[Array, list[Array]]:
        """The Ritz pairs nearest to these. Estimates that were one mode become one."""
        assert self._factors
        noise, locked = self._resolvent.random(), self._left if transposed else self._right
        start = start / np.linalg.norm(start) + 1e-6 * noise / np.linalg.norm(noise)
        image = partial(self._resolvent.apply, self._factors, transposed=transposed)
        arnoldi = Arnoldi(
            lambda vector: image(vector).astype(np.float32),
            start.astype(np.float32),
            locked,
            min(MOST_STEPS, start.size - len(locked)),
        )
        while True:
            pairs = [ritz for ritz in arnoldi.advance(_ROUND) if ritz.value.imag >= 0]
            nearest: dict[complex, Ritz] = {}
            for gain in gains:
                ritz = pairs[int(np.argmin([abs(pair.value - gain) for pair in pairs]))]
                nearest[ritz.value] = ritz
            is_done = all(ritz.residual < _CONVERGED * abs(v) for v, ritz in nearest.items())
            if is_done or arnoldi.ended:
                return np.array([*nearest]), [*map(arnoldi.vector, nearest.values())]

    def release(self) -> None:
        """A search may then replace the factors without holding two sets."""
        self._factors = None

    def take_up_factors(self) -> None:
        self._factors = self._resolvent.held

    def _with_pressure(self, row: Array, transposed: bool) -> Array:
        assert self._factors
        return self._resolvent.response(self._factors, row, transposed)


def leading_modes_at_real_poles(resolvent: Resolvent, wanted: Wanted) -> Spectrum:
    """A repeated eigenvalue shows once in a search, so the next is for what that has left."""
    asked, found = wanted, None
    while True:
        search = Search(resolvent, asked)
        line, estimates = search.run(), search.estimates()
        found = found or _RoughSubspaces(resolvent, search.slow)
        del search.krylov
        least = least_wanted(np.array(found.values), wanted)
        if new := [own for own in estimates if least < own[0].real + own[1]]:
            found.add(new)
        rates = np.array(found.values).real
        if not new or line == np.inf or (wanted.count == 1 and rates.max() <= wanted.all_above):
            break
        least = max(least_wanted(np.array(found.values), wanted), wanted.any_below)
        asked = replace(wanted, count=1, any_below=least)
        found.release()
    found.take_up_factors()
    return listed(found, wanted, line, search.bounds, resolvent.solves)
