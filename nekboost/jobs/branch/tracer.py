"""Finds the next point of a branch. Its step depends on the branch's shape alone, never on cost."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from nekboost.jobs.branch.points import Curve, Metric, Point, root_near
from nekboost.jobs.branch.solver import PointSolver
from nekboost.state.saved import Saved

#: Steps, in the metric: the first, the longest, and the shortest.
_FIRST, _LONGEST, _SHORTEST = 1 / 8, 1 / 4, 2**-11
#: A prediction's error over its step: below this the step doubles, above this it halves, or folds
#: are missed. Above the third, the point may lie on another branch.
_EASY, _HARD, _ASTRAY = 0.03, 0.15, 0.5
#: A jump beyond the known points may miss its prediction by this, or it could cross a fold.
_JUMP_REACH = 0.05
#: While the parameter makes up this share of the way it is the coordinate, or goals are missed.
_UPRIGHT = 0.6
#: A fold is found when its value is known to this share of the range, or after so many solves.
_FOLD_PRECISION, _FOLD_SOLVES = 1e-10, 7


class Found(NamedTuple):
    point: Point
    #: For a fold, how far its value may be off.
    fold: float | None = None


class Tracer(Saved):
    length: float = _FIRST
    #: The sign of the parameter's change.
    heading: float = 1.0
    #: Attempts at this point that have failed.
    failures: int = 0
    #: A jump beyond the known points has failed, so the branch is no simple one.
    cautious: bool = False

    def __init__(self, solver: PointSolver, note: Callable[[str], None]) -> None:
        self._solver, self._note = solver, note

    def advance(
        self, trail: Sequence[Point], goals: Sequence[float], metric: Metric
    ) -> Found | None:
        """Beyond the last of the trail, and not beyond a goal. None if no step is short enough."""
        last = trail[-1].value
        ahead = [goal for goal in goals if self.heading * (goal - last) > 0]
        goal = min(ahead, key=lambda goal: abs(goal - last))
        while self.length >= _SHORTEST:
            if found := self._attempt(trail, goal, metric):
                self.failures = 0
                return found
            self.length, self.failures = self.length / 2, self.failures + 1
            self._note(f"no point at this distance from {last:.8g}: halving the step")
        self.length, self.failures = _FIRST, 0
        return None

    def jump(self, known: Sequence[Point], value: float, metric: Metric) -> Point | None:
        """Straight to a value, if the known points predict it well."""
        values = [point.value for point in known]
        inside = min(values) <= value <= max(values)
        if not inside and self.cautious:
            return None
        places = [(point.value - value) / metric.span for point in known]
        guess = Point(Curve(known, places, 0.0).at(0.0).state, value)
        point = self._solver.solve(guess, None, metric, _LONGEST if inside else _JUMP_REACH)
        self.cautious = self.cautious or not (inside or point)
        return point

    def _attempt(self, trail: Sequence[Point], goal: float, metric: Metric) -> Found | None:
        last = trail[-1]
        if len(trail) == 1:
            is_near = abs(goal - last.value) <= _LONGEST * metric.span and not self.failures
            guess = Point(last.state, goal if is_near else self._next_value(last, goal, 1, metric))
            point = self._solver.solve(guess, None, metric, _LONGEST)
            if point and is_near:
                self.length = min(max(self.length, metric.length(point - last)), _LONGEST)
            return Found(point) if point else None
        chord = last - trail[-2]
        along = chord.scaled(1 / metric.length(chord))
        rise = along.value / metric.span
        if self.heading * rise < _UPRIGHT or self.failures > 1:
            return self._along_arc(trail, along, goal, metric)
        value = self._next_value(last, goal, abs(rise), metric)
        places = [self.heading * (point.value - last.value) / metric.span for point in trail]
        trail, places = _rising(trail, places)
        place = abs(value - last.value) / metric.span
        guess = Point(Curve(trail, places, place).at(place).state, value)
        point = self._correct(guess, None, last, metric)
        return Found(point) if point else None

    def _next_value(self, last: Point, goal: float, rise: float, metric: Metric) -> float:
        step = self.length * rise * metric.span
        if abs(goal - last.value) <= step:
            return goal
        step = min(step, abs(goal - last.value) / 2)
        return round(last.value + self.heading * step, 1 - math.floor(math.log10(step)))

    def _correct(
        self, guess: Point, normal: Point | None, last: Point, metric: Metric
    ) -> Point | None:
        point = self._solver.solve(guess, normal, metric, _ASTRAY * self.length)
        if point and (step := metric.length(point - last)) > self.length / 3:
            error = metric.length(point - guess) / step
            factor = 0.5 if error > _HARD else 2.0 if error < _EASY and not self.failures else 1.0
            self.length = min(factor * self.length, _LONGEST)
        return point

    def _along_arc(
        self, trail: Sequence[Point], along: Point, goal: float, metric: Metric
    ) -> Found | None:
        last, end = trail[-1], self.length
        points, places = _rising(trail, [metric.dot(point - last, along) for point in trail])
        point = self._correct(Curve(points, places, end).at(end), along, last, metric)
        if not point:
            return None
        points, places, fold = [*points, point], [*places, end], None
        if self.heading * Curve(points, places, end).value.deriv()(end) < 0:
            if (fold := self._locate_fold(points, places, along, metric)) is None:
                return None
            point, end = points[-1], places[-1]
        if self.heading * (point.value - goal) < 0:
            self.heading *= 1 if fold is None else -1
            return Found(point, fold)
        curve = Curve(points, places, end / 2)
        place = root_near(curve.value - goal, end / 2)
        if place is None or not 0 <= place <= 1.1 * end:
            return None
        guess = Point(curve.at(place).state, goal)
        point = self._solver.solve(guess, None, metric, _ASTRAY * self.length)
        return Found(point) if point else None

    def _locate_fold(
        self, points: list[Point], places: list[float], along: Point, metric: Metric
    ) -> float | None:
        """Appends points, of which the last is the fold. Returns how far its value may be off."""
        end, place = places[-1], places[-1] / 2
        for solves in range(_FOLD_SOLVES + 1):
            curve = Curve(points, places, place)
            turn = root_near(curve.value.deriv(), place)
            if turn is None or not -end / 2 < turn <= end:
                return None
            place, error = turn, abs(float(curve.value(turn)) - points[-1].value)
            if solves > 1 and error <= _FOLD_PRECISION * metric.span or solves == _FOLD_SOLVES:
                break
            point = self._solver.solve(curve.at(place), along, metric, _ASTRAY * end)
            if not point:
                return None
            points.append(point)
            places.append(place)
        return error


def _rising(points: Sequence[Point], places: Sequence[float]) -> tuple[list[Point], list[float]]:
    """The last points, as far back as their coordinate keeps falling."""
    first = len(points) - 1
    while first and places[first - 1] < places[first]:
        first -= 1
    return list(points[first:]), list(places[first:])
