"""The rightmost eigenvalues of J x = λ M x, with no guess of their frequency.

A rational Krylov basis grows until it excludes any eigenvalue to the right of the wanted Ritz
values, up to the bounds of the spectrum, except in a small disc about each of those. Its poles
go where that proof is weakest. Each disc is then searched at a shift of its own.
"""

from dataclasses import dataclass

import numpy as np

from nekboost.jacobian.blocks import Array
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.modes import Eigenmode, Subspaces
from nekboost.jacobian.rational import RationalKrylov
from nekboost.jacobian.resolvent import Bounds, Resolvent

#: A disc's radius, as a share of its eigenvalue or of the slow ones. 32 bits place them no better.
_DISC = 3e-3
#: New factors take as long as so many steps, so they are made only if more than that remain.
_STEPS_PER_FACTORS = 100
#: Steps: the fewest between two looks at the Ritz values, the most in all, and more for each mode.
_ROUND, _MOST_STEPS, _STEPS_PER_MODE = 10, 800, 25
#: The most that a new real pole differs from the nearest, so that it also serves what lies between.
_REACH = 10
#: The least factor by which the pole of a large J moves.
_MOVE = 3
#: Sets of factors that are held at once.
POLES_HELD = 3


@dataclass(frozen=True)
class Wanted:
    count: int
    #: The first pole. It serves best at a few times the frequency of the leading modes.
    rate: float
    #: All that grow faster than the first are wanted too. Below the second, any mode will do.
    all_above: float = np.inf
    any_below: float = -np.inf
    #: In 64 bits and with twice the steps: 32 bits misplace the modes of a flow far from normal.
    thorough: bool = False
    #: No faster rate or frequency matters. Only a large J goes by it: its own bounds cost too much.
    fastest: float = np.inf


@dataclass(frozen=True)
class Spectrum:
    #: By falling growth rate. A repeated eigenvalue is listed as often as it occurs.
    modes: list[Eigenmode]
    #: No other mode of any frequency grows faster, but for Arnoldi's `MISS_CHANCE`.
    #: Infinity if the search could not show that; `modes` may then be too few, or not leading.
    searched_above: float
    bounds: Bounds
    solves: int


def most_steps(count: int) -> int:
    return _MOST_STEPS + _STEPS_PER_MODE * count


def leading_modes(resolvent: Resolvent, wanted: Wanted) -> Spectrum:
    search = Search(resolvent, wanted)
    line = search.run()
    found, estimates = Subspaces(resolvent, search.slow), search.estimates()
    del search.krylov
    for value, radius, vector in estimates:
        if least_wanted(np.array(found.values), wanted) < value.real + radius:
            before = found.empty_discs
            found.add_within(value, radius, vector)
            if value.real + radius < wanted.any_below:
                # The proof does not rest on this disc, whose centre may be a rough estimate.
                found.empty_discs = before
    return listed(found, wanted, line, search.bounds, resolvent.solves)


def listed(found: Subspaces, wanted: Wanted, line: float, bounds: Bounds, solves: int) -> Spectrum:
    modes = found.modes()
    count = max(wanted.count, sum(mode.value.real > wanted.all_above for mode in modes))
    line = max([line, *(mode.value.real for mode in modes[count:])])
    sound = [mode for mode in modes[:count] if mode.residual < found.SOUND]
    is_whole = len(sound) == len(modes[:count]) and not found.empty_discs
    return Spectrum(sound, float(line) if is_whole else np.inf, bounds, solves)


def least_wanted(values: Array, wanted: Wanted) -> float:
    """The growth rate down to which these must be all that there are."""
    rates = np.sort(np.append(values.real, [-np.inf] * wanted.count))
    return float(min(rates[-wanted.count], wanted.all_above))


def _pull(pole: complex, point: complex) -> float:
    """Poisson's kernel: what a step at this pole gains at a point, both seen from the line."""
    return abs(pole.real) * sum(1 / abs(p - point) ** 2 for p in (pole, pole.conjugate()))


class Search:
    def __init__(self, resolvent: Resolvent, wanted: Wanted) -> None:
        self._resolvent, self._wanted, fastest = resolvent, wanted, wanted.fastest
        is_given = resolvent.is_large and fastest < np.inf
        self.bounds = Bounds(-np.inf, fastest, fastest) if is_given else resolvent.bounds()
        self._single, steps = not wanted.thorough, most_steps(wanted.count) * (1 + wanted.thorough)
        self.krylov = RationalKrylov(resolvent, steps, self._single)
        #: The one used last comes last.
        self._poles: list[Solves] = [resolvent.factorise(wanted.rate, self._single)]
        self._leaders, self._coefficients = np.empty(0, complex), np.empty((0, 0))
        self.slow = wanted.rate

    def run(self) -> float:
        """Returns the line beyond which only the discs hold eigenvalues."""
        krylov, made_at = self.krylov, -np.inf
        while True:
            before = krylov.steps
            while krylov.steps < before + _ROUND + before // 20 and not krylov.is_full:
                krylov.advance(self._poles[-1])
            line, points = self._look()
            earlier, exclusion = krylov.exclusion(points, before)
            weakest = int(np.argmin(exclusion))
            if exclusion[weakest] > 0 or krylov.is_full:
                self._poles.clear()
                return line if exclusion[weakest] > 0 else np.inf
            gain = (exclusion - earlier)[weakest] / (krylov.steps - before)
            pays = exclusion[weakest] + gain * 2 * _STEPS_PER_FACTORS < 0
            self._poles.sort(
                key=lambda factors: _pull(factors.shift - line, points[weakest] - line)
            )
            if self._resolvent.is_large:
                # Such factors cost twice as much, and the modes may need their first pole back.
                is_due = krylov.steps - max(made_at, 0) >= 2 * _STEPS_PER_FACTORS
                is_due &= exclusion[weakest] + gain * 4 * _STEPS_PER_FACTORS < 0
                if is_due and self._move_pole(points[exclusion <= 0], points[weakest], line):
                    made_at = krylov.steps
            elif pays and krylov.steps - made_at >= _STEPS_PER_FACTORS / 2:
                shift = self._new_pole(complex(points[weakest]), line)
                # Complex factors cost more than twice as much, and serve only their neighbourhood.
                if not shift.imag or krylov.steps - max(made_at, 0) >= 2 * _STEPS_PER_FACTORS:
                    del self._poles[: 1 - POLES_HELD]
                    self._poles.append(self._resolvent.factorise(shift, self._single))
                    made_at = krylov.steps

    def estimates(self) -> list[tuple[complex, float, Array]]:
        """From right to left: a Ritz value, the radius of its disc, and its vector."""
        vectors = map(self.krylov.vector, self._coefficients.T)
        return list(zip(self._leaders.tolist(), self._radii(self._leaders), vectors, strict=True))

    def _radii(self, values: Array) -> Array:
        return np.asarray(_DISC * np.maximum(np.abs(values), self.slow))

    def _move_pole(self, open_points: Array, weak: complex, line: float) -> bool:
        """The only one, which stays real. It moves up once it has served all that lies below it."""
        own, size = abs(self._poles[-1].shift - line), max(abs(weak - line), self.slow)
        is_done = np.abs(open_points - line).min() > own
        if not (size > _MOVE * own and is_done or own > _MOVE * size):
            return False
        self._poles.clear()
        self._poles.append(self._resolvent.factorise(line + size))
        return True

    def _new_pole(self, weak: complex, line: float) -> complex:
        """Real, if no pole is of its size yet. Else four times nearer than the nearest."""
        nearest, least = self._poles[-1].shift, 10 * float(self._radii(np.array(weak)))
        size, known = max(abs(weak - line), least), abs(nearest - line)
        if all(abs(np.log(abs(f.shift - line) / size)) > np.log(4) for f in self._poles):
            return complex(line + np.clip(size, known / _REACH, known * _REACH))
        offset = max(abs(nearest - weak) / 4, least)
        return complex(weak.real + offset, weak.imag if weak.imag > offset else 0.0)

    def _look(self) -> tuple[float, Array]:
        """Takes the leading Ritz values. Returns their line, and the points to be excluded."""
        (least, most, fastest), wanted = self.bounds, self._wanted
        values, coefficients = self.krylov.ritz()
        self.slow = float(np.median(np.sort(np.abs(values))[:9])) or wanted.rate
        radii = self._radii(values)
        possible = (least - radii < values.real) & (values.real < most + radii)
        order = np.flatnonzero(possible & (values.imag < fastest + radii))
        order = order[np.argsort(-values[order].real)]
        line = max(least_wanted(values[order], wanted), wanted.any_below, least)
        leads = values[order].real + radii[order] > line
        discs = order[leads]
        leads[: wanted.count] = True
        self._leaders, self._coefficients = values[order[leads]], coefficients[:, order[leads]]

        reach = max(fastest, most - line, self.slow)
        ways = np.geomspace(self.slow / 30, reach, int(20 * np.log(30 * reach / self.slow)))
        heights = np.minimum(np.concatenate([[0], ways, values.imag]), fastest)
        along = np.minimum(line + ways[::4], most)
        rims = values[discs, None] + 1.001 * radii[discs, None] * np.exp(np.arange(8) * np.pi / 4j)
        edges = (
            line + 1j * heights,
            along,
            along + 1j * fastest,
            most + 1j * heights[: ways.size : 8],
        )
        points = np.unique(np.concatenate([*edges, rims.ravel()]))
        free = (np.abs(points[:, None] - values[discs]) > radii[discs]).all(axis=1)
        return line, points[free & (points.imag >= 0)]
