"""Follows a neutral mode or a fold over a second parameter, or over the wavenumber.

Each point is predicted along the last chord. The coordinate that moves most stays, and the other
is corrected; so the curve may turn back in either.
"""

import math
from collections.abc import Callable

import numpy as np

from nekboost.jobs.branch.points import Point
from nekboost.jobs.neutral.flows import Among, Flow, Flows, Spot
from nekboost.jobs.neutral.settling import Neutral, settle, settle_fold
from nekboost.jobs.waves.search import WaveMode
from nekboost.jobs.waves.secant import Lost

#: Steps, in shares of the second coordinate's range and of the parameter's size.
_FIRST, _LONGEST, _SHORTEST = 1 / 32, 1 / 8, 1e-3
#: The angle between two chords that a step aims at, and the most that it may make.
_TURN, _MOST_TURN = 0.2, 0.8
#: Each point is found to this share of those sizes.
PRECISION = 1e-6


class Curve:
    """From `ends[0]` to `ends[1]` of the second parameter, or of the wavenumber if `among` is None.

    `trail` holds its last one or two spots, and `length` is that of the next step.
    """

    def __init__(
        self,
        flows: Flows,
        among: Among | None,
        ends: tuple[float, float],
        trail: list[Spot],
        is_fold: bool,
        admits: Callable[[float], bool],
    ) -> None:
        self._flows, self._among, self._ends, self._is_fold = flows, among, ends, is_fold
        self.trail, self.length, self._admits = trail, _FIRST, admits

    def over(self, spot: Spot) -> float:
        return spot.flow.second if self._among else spot.mode.wavenumber

    def advance(self) -> tuple[Neutral, bool]:
        """The next point, and whether it was the parameter that was free. Raises `Lost`."""
        while True:
            try:
                found, is_upright = self._step()
                angle = self._turn_to(found.spot)
                if angle > _MOST_TURN:
                    raise Lost("the curve has a corner")
            except Lost:
                if self.length < _SHORTEST:
                    raise
                self.length /= 3
                continue
            self.length = min(self.length * min(max(_TURN / (angle or 1e-9), 0.5), 2), _LONGEST)
            self.trail = [self.trail[-1], found.spot]
            return found, is_upright

    def extremum(self) -> Neutral | None:
        """Of the parameter over the wavenumber, if the last step has passed one. Raises `Lost`."""
        first, last = sorted(self.trail, key=self.over)
        if self._among or not first.mode.slope > 0 > last.mode.slope:
            return None
        share = first.mode.slope / (first.mode.slope - last.mode.slope)
        guess = first.flow.point + share * (last.flow.point - first.flow.point)
        bounds = self.over(first), self.over(last)
        over = bounds[0] + share * (bounds[1] - bounds[0])
        return self._settle_value(guess, over, last.mode, _LONGEST, bounds)

    @property
    def _units(self) -> np.ndarray:
        size = max(self._flows.span, abs(self.trail[-1].flow.value))
        return np.array([size, abs(self._ends[1] - self._ends[0])])

    def _chord(self, first: Spot, second: Spot) -> np.ndarray:
        moves = second.flow.value - first.flow.value, self.over(second) - self.over(first)
        return np.array(moves) / self._units

    def _turn_to(self, spot: Spot) -> float:
        if len(self.trail) < 2:
            return 0.0
        old, new = (complex(*self._chord(*pair)) for pair in (self.trail, (self.trail[1], spot)))
        return abs(np.angle(new / old))

    def _step(self) -> tuple[Neutral, bool]:
        before, last = self.trail[0], self.trail[-1]
        (low, high), start = sorted(self._ends), self.over(last)
        if before is last:
            over = _rounded(start, self.length * (self._ends[1] - self._ends[0]))
            guess = last.flow.point if self._is_fold else self._flows.towards(last.flow, over)
            return self._settle_value(guess, over, last.mode, 0.5), True
        chord, move = self._chord(before, last), start - self.over(before)
        factor = self.length / math.hypot(*chord)
        is_upright = self._is_fold or abs(chord[1]) > abs(chord[0]) / 2
        over = _rounded(start, factor * move) if is_upright else start + factor * move
        # It lands on an end rather than stop just short of it.
        if not low < start + 1.3 * (over - start) < high:
            over, is_upright = high if move > 0 else low, True
        factor = (over - start) / move if is_upright else factor
        guess = last.flow.point + factor * (last.flow.point - before.flow.point)
        if is_upright:
            return self._settle_value(guess, over, last.mode, self.length), True
        return self._settle_over(guess, over, last), False

    def _settle_value(
        self,
        guess: Point,
        over: float,
        mode: WaveMode,
        reach: float,
        bounds: tuple[float, float] | None = None,
    ) -> Neutral:
        if self._is_fold:
            return settle_fold(self._flows, guess, over, mode)

        def spot_at(place: float, point: Point, near: WaveMode) -> Spot:
            flow = self._solve(Point(point.state, guess.value + place), over)
            return self._spot(flow, near, near.wavenumber if bounds and place else over, bounds)

        size = self._units[0]
        return settle(self._flows, guess, spot_at, mode, reach * size, PRECISION * size)

    def _settle_over(self, guess: Point, over: float, last: Spot) -> Neutral:
        guess = Point(guess.state, _rounded(last.flow.value, guess.value - last.flow.value))
        only = None if self._among else self._solve(guess, over)

        def spot_at(place: float, point: Point, near: WaveMode) -> Spot:
            if not min(self._ends) < over + place < max(self._ends):
                raise Lost("the curve leaves the range")
            flow = only or self._solve(Point(point.state, guess.value), over + place)
            return self._spot(flow, near, over + place)

        size = self._units[1]
        return settle(self._flows, guess, spot_at, last.mode, self.length * size, PRECISION * size)

    def _solve(self, guess: Point, over: float) -> Flow:
        if not self._admits(guess.value):
            raise Lost("the parameter would have to be negative")
        return self._flows.solve(guess, over if self._among else 0.0)

    def _spot(
        self, flow: Flow, near: WaveMode, over: float, bounds: tuple[float, float] | None = None
    ) -> Spot:
        mode = self._flows.search(flow).follow(near, near.wavenumber if self._among else over)
        return self._flows.climbed(flow, mode, self._among.bounds if self._among else bounds)


def _rounded(start: float, step: float) -> float:
    """The end of a step, to two digits of it."""
    return round(float(start + step), 1 - math.floor(math.log10(abs(step))))
