"""Brings a predicted point onto the branch: BoostConv, preconditioned by all earlier points."""

import math
from typing import Any

import numpy as np

from nekboost.acceleration import BoostConv, NonFiniteResidual
from nekboost.acceleration.memory import Memory
from nekboost.jobs.branch.judge import Judge
from nekboost.jobs.branch.points import Metric, Point
from nekboost.jobs.journal import Logbook, Read
from nekboost.maps.family import Family
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.shards import Shards

#: The memory holds this many full histories.
WINDOWS_REMEMBERED = 2
#: A history is out of date when its promise stays this far below anything reached, for so long.
_BROKEN_PROMISE, _GRACE = 5, 12
#: A history that ends with less than this gain is fruitless. So many of those end the attempt.
_GAIN, _MOST_FRUITLESS = 0.5, 2
_MOST_MISSED_CHECKS = 6
_EXPLODED = 1e4
#: The plain step is such that the map amplifies it by at most this.
_AMPLIFICATION = 2.5


class Corrector(Saved):
    #: The case's own residual over the norm of the map's change; 0 before the first check.
    calibration: float = 0.0
    #: The share of the change in a plain step; 0 before it is known.
    share: float = 0.0
    #: That norm at the last prediction.
    first_norm: float = 0.0

    def __init__(
        self,
        family: Family,
        judge: Judge,
        measured: int,
        window: int,
        shards: Shards,
        log: Logbook,
    ) -> None:
        self._family, self._judge, self._shards, self._log = family, judge, shards, log
        self._measured, self._window = measured, window
        self.memory = Memory(
            np.ones(family.size), measured, WINDOWS_REMEMBERED * window, shards.sum
        )
        self._kernel, self._roots = BoostConv(method="none"), np.ones(measured)
        #: The prediction at hand, as a pair of numbers, and the best point for it so far.
        self._task: list[float] = []
        self._best: Point | None = None
        #: Of the point last returned.
        self.residual = math.inf

    def use_share(self, share: float) -> None:
        """The pressure only follows the fields, and takes its whole change."""
        self.share = self.memory.plain[: self._measured] = share

    def start_over(self) -> None:
        """For another map."""
        self.reset()
        self.forget()

    def forget(self) -> None:
        self.memory.rank, self._kernel = 0, BoostConv(method="none")

    def solve(
        self,
        guess: Point,
        normal: Point | None,
        metric: Metric,
        reach: float,
    ) -> Point | None:
        """A verified point in the plane through `guess`, no further from it than `reach`.

        Without a normal, the parameter stays as it is.
        """
        if self._task != [guess.value, reach] or self._best is None:
            self._task, self._best = [guess.value, reach], guess
        fruitless = self._missed_checks = 0
        self._checked_norm = self._last_norm = math.inf
        while fruitless < _MOST_FRUITLESS and self._missed_checks < _MOST_MISSED_CHECKS:
            before = self._last_norm
            verified, gain = self._cycle(self._best, normal, metric, guess, reach)
            if verified or gain < _GAIN:
                self.learn(self._kernel, self._roots)
            self._kernel = BoostConv(method="none")
            if metric.length(self._best - guess) > reach:
                break
            if verified:
                return self._finish(self._best)
            fruitless = 0 if gain < _GAIN and self._last_norm < before else fruitless + 1
            if fruitless:
                self.forget()
        return self._finish(None)

    def _finish(self, result: Point | None) -> Point | None:
        self._task, self._best = [], None
        return result

    def learn(self, kernel: BoostConv, root_weights: Vector) -> None:
        self.memory.absorb(*self.memory.lesson(kernel.export_state(), root_weights))

    def _cycle(
        self, point: Point, normal: Point | None, metric: Metric, guess: Point, reach: float
    ) -> tuple[bool, float]:
        """One history. Returns whether its best point is verified, and what it gained."""
        family, is_first = self._family, self._last_norm == math.inf
        kernel = self._kernel = BoostConv(
            self._window,
            weights=metric.weights,
            measured=self._measured,
            single_precision=True,
            reduce=self._shards.sum if self._shards.count > 1 else None,
        )
        self._roots = np.sqrt(metric.weights)
        resolution = self.first_norm / 30 if is_first else self._last_norm
        first = lowest = promised = math.inf
        broken = 0
        while kernel.updates <= self._window and broken < _GRACE and family.admits(point.value):
            change = family.change(point.state, point.value, metric.sizes, resolution)
            if change is None or not (norm := metric.norm(change)) < _EXPLODED * first:
                break
            if first == math.inf:
                first, self.first_norm = norm, norm if is_first else self.first_norm
            if norm < lowest:
                self._best, self._last_norm, lowest = point, norm, norm
                if self._is_verified(point, norm):
                    return True, lowest / (first or 1.0)
                if metric.length(point - guess) > reach:
                    break
            if self._missed_checks >= _MOST_MISSED_CHECKS or not norm:
                break
            self._log.add_row(norm * self.calibration, parameter=point.value)
            broken = broken + 1 if lowest > _BROKEN_PROMISE * promised else 0
            if not self.share:
                self._find_share(point, change, metric)
            try:
                step = metric.into_plane(self.memory.apply(kernel.update(change)), normal)
            except NonFiniteResidual:
                break
            point = Point(point.state + step.state, point.value + step.value)
            promised = norm * kernel.predicted_reduction
            resolution = min(lowest, max(promised, lowest / _BROKEN_PROMISE))
        return False, lowest / first if 0 < first < math.inf else 1.0

    def _find_share(self, point: Point, change: Vector, metric: Metric) -> None:
        norm = metric.norm(change)
        small = min(1.0, 0.01 * metric.sizes[0] / norm)
        moved = point.state + small * change
        other = self._family.change(moved, point.value, metric.sizes, small * norm)
        gain = math.inf if other is None else metric.norm(other - change) / (small * norm)
        self.use_share(1 / min(max(1.0, gain / _AMPLIFICATION), 1e6))

    def _is_verified(self, point: Point, norm: float) -> bool:
        tol, estimate = self._judge.tol, self.calibration * norm
        if self.calibration and not (estimate <= 0.7 * tol and norm <= self._checked_norm / 1.5):
            return False
        self.residual = self._judge.residual(point, estimate or tol)
        if norm and 0 < self.residual < math.inf:
            self.calibration = self.residual / norm
        self._checked_norm = norm
        self._missed_checks += not self.residual <= tol
        return self.residual <= tol

    def export(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        """The history at hand goes into the stored memory, and not into this one."""
        values, arrays = self.save(), {}
        if self._best:
            values |= {"task": self._task, "best": self._best.value}
            arrays["best"] = self._best.state
        if not brief:
            memory = self.memory
            lessons = [(memory.steps, memory.probes)]
            lessons.append(memory.lesson(self._kernel.export_state(), self._roots))
            values["ranks"] = [len(steps) for steps, _ in lessons]
            for k, (steps, probes) in enumerate(lessons):
                arrays |= {f"steps{k}": steps, f"probes{k}": probes} if len(steps) else {}
        return values, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        self.restore(values)
        self.use_share(self.share)
        if "best" in values:
            self._task, self._best = (
                values["task"],
                Point(np.empty(self._family.size), values["best"]),
            )
            read("best", self._best.state)
        for k, rank in enumerate(values.get("ranks", ())):
            if rank:
                steps, probes = (
                    np.empty((rank, size), np.float32)
                    for size in (self._family.size, self._measured)
                )
                read(f"steps{k}", steps)
                read(f"probes{k}", probes)
                self.memory.absorb(steps, probes)
