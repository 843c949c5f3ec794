"""One period of the case's own steps from a given state, and what it shows."""

import contextlib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nekboost.jobs.journal import Read
from nekboost.jobs.monitor import SAME_PROBLEM
from nekboost.maps.linear import BlownUp
from nekboost.maps.trajectories import POINTS, StepShortened, Trajectories, Trajectory
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import NOT_FINITE, Vector
from nekboost.state.scales import Scales, or_one

#: Samples of a period: for its amplitude alone, and at most for its mean.
_FEW, _MANY = 7, 256
#: A field that dies away is judged against this share of what it was.
_VANISHING = 1e-3
#: An orbit has fewer steps than this only if they are too long for it.
FEWEST_STEPS = POINTS
#: The search for the return: its longest step and its end, in periods guessed, and its most tries.
_LONGEST_WAIT, _LATEST, _MOST_TRIES = 1 / 16, 1.3, 60
_OWN = np.empty(0)


def sizes_of(norms: Scales, state: Vector) -> Vector:
    """Of each field. A function's unknowns have no common offset to leave out."""
    measures = norms.measure(state, None)
    return measures.levels if norms.names == ["state"] else measures.sizes


@dataclass(frozen=True, eq=False)
class Shot:
    """Its distances are RMS values, with each field as a share of its size."""

    period: float
    time: float
    sizes: Sequence[float]
    #: From start to end, and from the mean.
    residual: float
    amplitude: float
    #: Of the end, which lies between two steps.
    interpolation_error: float
    start: Vector = field(repr=False)
    end: Vector = field(repr=False)
    #: At the end.
    rate: Vector = field(repr=False)

    def export(self, name: str) -> tuple[dict[str, Any], dict[str, Vector]]:
        values = {own.name: getattr(self, own.name) for own in fields(self)}
        arrays = {f"{name}-{key}": values.pop(key) for key in ("start", "end", "rate")}
        return values, arrays

    @classmethod
    def read(cls, name: str, values: dict[str, Any], read: Read, size: int) -> "Shot":
        arrays: dict[str, Any] = {key: np.empty(size) for key in ("start", "end", "rate")}
        for key, array in arrays.items():
            read(f"{name}-{key}", array)
        return cls(**values, **arrays)


@dataclass(frozen=True, eq=False)
class Portrait:
    """A shot in detail. Its states hold the fields and the pressure."""

    shot: Shot
    #: At equal times, from the start.
    snapshots: list[Vector]
    mean: Vector
    #: For each prime k: how far from its start it is after the period over k, and has been by then.
    returns: dict[int, tuple[float, float]]


class Shots:
    """`resolution` is the least residual that must show. Each raises BlownUp."""

    def __init__(
        self, trajectories: Trajectories, top_sizes: Callable[[], Sequence[float]]
    ) -> None:
        self._trajectories, self._norms = trajectories, trajectories.norms
        self._top_sizes, layout = top_sizes, self._norms.layout
        self._core = layout.size_of(layout.core)

    def over(self, start: Vector, time: float, period: float, resolution: float) -> Shot:
        return self.portrait(start, time, period, resolution, 0).shot

    def back_to(
        self, normal: Vector | None, start: Vector, time: float, guess: float, resolution: float
    ) -> Shot:
        """Until it is back in the plane through its start; across its own way there, if None."""
        normal = _OWN if normal is None else normal
        return self._take(start, time, guess, resolution, 0, normal).shot

    def portrait(
        self, start: Vector, time: float, period: float, resolution: float, snapshots: int
    ) -> Portrait:
        return self._take(start, time, period, resolution, snapshots, None)

    def _take(
        self,
        start: Vector,
        time: float,
        period: float,
        resolution: float,
        snapshots: int,
        normal: Vector | None,
    ) -> Portrait:
        sizes = or_one(self._top_sizes()).tolist()
        while True:
            with contextlib.suppress(StepShortened):
                tolerances = self._trajectories.tolerances(resolution / period, sizes)
                at = self._trajectories.follow(start, time, tolerances)
                if normal is _OWN:
                    rate = at(0.0).rate(self._core)
                    weights = self._norms.weights(sizes)
                    normal = weights * rate[: weights.size]
                return self._survey(at, start, time, period, snapshots, normal)

    def _survey(
        self,
        at: Trajectory,
        start: Vector,
        time: float,
        period: float,
        snapshots: int,
        normal: Vector | None,
    ) -> Portrait:
        norms, steps = self._norms, period / self._trajectories.spans.dt
        between = math.ceil(min(steps, _MANY) / snapshots) if snapshots else 1
        count = between * snapshots or _FEW
        rounds = _primes(int(steps / FEWEST_STEPS)) if snapshots else []
        # Each stop is a share of the period, and either a sample's number or minus a prime.
        stops = sorted([(j / count, j) for j in range(count)] + [(1 / k, -k) for k in rounds])
        mean, kept, returns = np.zeros(self._core), [], {}
        squares, farthest = np.zeros((2, len(norms.names))), np.zeros(len(norms.names))
        for share, number in stops:
            state = at(share * period).state(self._core)
            distances = norms.measure(state, start).changes
            farthest = np.maximum(farthest, distances)
            if number < 0:
                returns[-number] = distances, farthest
                continue
            mean += state / count
            squares += np.square([distances, sizes_of(norms, state)]) / count
            kept += [state] if snapshots and number % between == 0 else []
        if normal is not None:
            period = self._crossing(at, start, normal, stops[-1][0] * period, period)
        least = _VANISHING * np.array(self._top_sizes())
        sizes, end = or_one(np.maximum(np.sqrt(squares[1]), least)), (last := at(period)).state()

        def length(of_fields: Vector) -> float:
            return float(np.linalg.norm(of_fields / sizes))

        spread = np.sqrt(np.maximum(squares[0] - norms.measure(mean, start).changes ** 2, 0))
        residual, amplitude = length(norms.measure(end, start).changes), length(spread)
        if not math.isfinite(residual + amplitude):
            raise BlownUp(NOT_FINITE)
        error = length(norms.measure(last.error(self._core), None).levels)
        figures = period, time, sizes.tolist(), residual, amplitude, error
        shot = Shot(*figures, start, end, last.rate())
        lengths = {k: (length(gap), length(reach)) for k, (gap, reach) in returns.items()}
        return Portrait(shot, kept, mean, lengths)

    def _crossing(
        self, at: Trajectory, start: Vector, normal: Vector, lapse: float, guess: float
    ) -> float:
        """By Newton's method in time. It can hardly go back, so it only goes half of a long way."""
        dt, size, latest = self._trajectories.spans.dt, normal.size, lapse
        for _ in range(_MOST_TRIES):
            instant = at(lapse)
            own = normal @ (start[:size] - instant.state(size)), normal @ instant.rate(size)
            way, speed = self._norms.shards.sum(own)
            wait = float(way / speed) if speed > 0 else math.inf
            if abs(wait) <= 1e-13 * guess or lapse > _LATEST * guess:
                break
            if lapse + wait < latest - dt:
                if lapse >= guess:
                    break
                wait = math.inf  # That was another part of the orbit.
            if wait > dt:
                # Nor may it pass over a quick return, which is most likely near the guess.
                near_guess = max((guess - lapse) / 2, dt, lapse - guess)
                wait = min(wait / 2, _LONGEST_WAIT * guess, near_guess)
            lapse += wait
            latest = max(latest, lapse)
        return lapse


def require_closed(residual: float, goal: float) -> None:
    """Of an orbit that was verified."""
    if not residual <= SAME_PROBLEM * goal:
        raise RunEnded(
            Status.BAD_CHECKPOINT,
            f"the orbit now has a residual of {residual:.1e}. The case has changed, or keeps state "
            "of its own. Restore the case, or change --out.",
        )


def _primes(most: int) -> list[int]:
    return [
        k for k in range(2, most + 1) if all(k % factor for factor in range(2, math.isqrt(k) + 1))
    ]
