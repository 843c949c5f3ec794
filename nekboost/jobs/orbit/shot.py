"""One period of the case's own steps from a given state, and what it shows."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from nekboost.jobs.journal import Read
from nekboost.maps.trajectories import POINTS, StepShortened, Trajectories
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales, or_one

#: Samples of a period: for its amplitude alone, and at most for its mean.
_FEW, _MANY = 11, 256
#: A field that dies away is judged against this share of what it was.
_VANISHING = 1e-3
#: It is tested for up to so many rounds of a shorter orbit.
_MOST_ROUNDS = 50
#: An orbit has fewer steps than this only if they are too long for it.
FEWEST_STEPS = POINTS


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
        arrays = {key: np.empty(size) for key in ("start", "end", "rate")}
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
    #: For each prime k, how far from its start it is after the period over k.
    returns: dict[int, float]


class Shots:
    def __init__(self, trajectories: Trajectories) -> None:
        self._trajectories, self._norms = trajectories, trajectories.norms
        self._core = self._norms.layout.size_of(self._norms.layout.core)

    def take(
        self,
        start: Vector,
        time: float,
        period: float,
        top_sizes: Sequence[float],
        resolution: float,
        snapshots: int = 0,
    ) -> Portrait:
        """`resolution` is the least residual that must show. Raises BlownUp."""
        tolerances = self._trajectories.tolerances(resolution / period, or_one(top_sizes).tolist())
        while True:
            with contextlib.suppress(StepShortened):
                return self._take(start, time, period, top_sizes, tolerances, snapshots)

    def _take(
        self,
        start: Vector,
        time: float,
        period: float,
        top_sizes: Sequence[float],
        tolerances: tuple[float, ...],
        snapshots: int,
    ) -> Portrait:
        norms, steps = self._norms, period / self._trajectories.spans.dt
        between = math.ceil(min(steps, _MANY) / snapshots) if snapshots else 1
        count = between * snapshots or _FEW
        rounds = _primes(min(int(steps / FEWEST_STEPS), _MOST_ROUNDS)) if snapshots else []
        # Each stop is a share of the period, and either a sample's number or minus a prime.
        stops = sorted([(j / count, j) for j in range(count)] + [(1 / k, -k) for k in rounds])
        lapses = [share * period for share, _ in stops] + [period]
        instants = self._trajectories.follow(start, time, lapses, tolerances)
        mean, sizes = np.zeros(self._core), _VANISHING * np.array(top_sizes)
        squares, kept, returns = np.zeros_like(sizes), [], {}
        for (_, number), instant in zip(stops, instants, strict=False):
            state = instant.state(self._core)
            distances = norms.measure(state, start).changes
            if number < 0:
                returns[-number] = distances
                continue
            mean += state / count
            squares += distances**2 / count
            sizes = np.maximum(sizes, sizes_of(norms, state))
            kept += [state] if snapshots and number % between == 0 else []
        last, sizes = next(instants), or_one(sizes.tolist())
        end = last.state()

        def length(of_fields: Vector) -> float:
            return float(np.linalg.norm(of_fields / sizes))

        spread = np.sqrt(np.maximum(squares - norms.measure(mean, start).changes ** 2, 0))
        distances = norms.measure(end, start).changes, spread
        error = length(norms.measure(last.error(self._core), None).levels)
        shot = Shot(
            period, time, sizes.tolist(), *map(length, distances), error, start, end, last.rate()
        )
        return Portrait(shot, kept, mean, {k: length(own) for k, own in returns.items()})


def _primes(most: int) -> list[int]:
    return [k for k in range(2, most + 1) if all(k % factor for factor in range(2, k))]
