"""Brings a predicted point onto the branch, and verifies it by the same rule as `run`."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nekboost.acceleration.preconditioner import Preconditioner
from nekboost.jobs.branch.points import Metric, Point
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.monitor import Monitor
from nekboost.jobs.solving.corrector import Calibration, Corrector
from nekboost.jobs.solving.history import History
from nekboost.jobs.steady.tolerances import InnerTolerances
from nekboost.jobs.steady.verification import Verification
from nekboost.maps.family import Family
from nekboost.maps.newton import NEWTON_WINDOW, is_converged, is_slow
from nekboost.maps.steps import Steps
from nekboost.settings import Settings
from nekboost.state.messages import FIRST_RESIDUAL, Vector
from nekboost.state.saved import Saved

#: The preconditioner holds this many full histories.
WINDOWS_REMEMBERED = 2
#: After so many rejected cycles, a shorter step is the cheaper way.
_MOST_FAILURES = 2


class PointSolver(Saved):
    #: The prediction at hand, as its parameter and its reach.
    task: Sequence[float] = ()
    #: The norm of the map's change at the last prediction.
    first_norm: float = 0.0

    def __init__(self, family: Family, settings: Settings, window: int, log: Logbook) -> None:
        self._family, self._log = family, log
        scheme, norms = family.spans.strides, family.norms
        self._history = history = History(norms, Settings(), each_step=False)
        self._sizes, self._calibration = np.empty(0), Calibration()
        sizes = family.size, history.measured, WINDOWS_REMEMBERED * window
        self._preconditioner = Preconditioner(*sizes, norms.shards.sum)
        self.corrector = Corrector(history, lambda _: self._sizes.tolist(), self._preconditioner)
        self._window = window
        self._monitor = Monitor(norms, scheme, settings)
        self._tolerances = InnerTolerances(scheme, self._monitor, settings)
        self._verification = Verification(self._tolerances, self._record)
        self.parts: dict[str, Saved] = {"solver": self, "calibration": self._calibration}
        #: Of the point last returned: its whole state, and its residual.
        self.state: Vector = np.empty(0)
        self.residual = math.inf

    @property
    def tol(self) -> float:
        return self._monitor.tol

    def step_down(self) -> str:
        """To the next map. Returns what it does, or nothing if there is none."""
        family = self._family
        if not (family.factors or family.stokes_dt):
            return ""
        left = "Newton" if family.factors else "Stokes"
        family.stokes_dt *= bool(family.factors)
        self._use_factors("")
        return f"leaving {left} steps for {'Stokes steps' if family.stokes_dt else 'strides'}"

    def _use_factors(self, factors: str) -> None:
        self._family.factors = factors
        self.reset()
        self._calibration.reset()
        self._preconditioner.forget()

    def solve(
        self, guess: Point, normal: Point | None, metric: Metric, reach: float
    ) -> Point | None:
        """A verified point in the plane through `guess`, no further from it than `reach`.

        Without a normal, the parameter stays as it is.
        """
        corrector, calibration, family = self.corrector, self._calibration, self._family
        plane, newton = metric.plane(guess, normal), family.newton if family.factors else None
        start = corrector.lowest if self.task == [guess.value, reach] else guess.state
        self.task, self._sizes, calibration.checked = [guess.value, reach], metric.sizes, math.inf
        self._monitor.measure(guess.state)
        corrector.reset(keep=["relaxation"])
        self._begin_cycle(start)
        corrector.expect(self.first_norm / 30)
        found, failures, norms, estimate = None, 0, list[float](), math.inf
        while failures < _MOST_FAILURES:
            point, earlier = plane(corrector.point), corrector.failures
            change = family.change(point.state, point.value, self._sizes, corrector.resolution)
            norm, lowest = (
                math.inf if change is None else corrector.norm(change),
                min(norms or [math.inf]),
            )
            self.first_norm = norm if norm < lowest == math.inf else self.first_norm
            estimate, before = self._estimate(norm), estimate
            self._log.add_row(estimate, parameter=point.value)
            if family.factors == "residual":
                is_due = bool(norms) and is_converged(
                    estimate, before, self.tol, self._monitor.rounding
                )
            else:
                is_due = norm < lowest and calibration.meets(norm, self.tol)
            if (is_near := metric.length(point - guess) <= reach) and is_due:
                self.residual = self._residual(point, estimate or self.tol)
                calibration.record(norm, self.residual)
                if found := point if self.residual <= self.tol else None:
                    corrector.learn_from(self._history)
                    break
                if family.factors == "residual":
                    self._log.note("the factors now precondition the case's own steps")
                    self._use_factors("scheme")
                    return self.solve(guess, normal, metric, reach)
            if corrector.tell(change) and not is_near:
                break
            failures, norms = failures + (corrector.failures > earlier), [*norms, norm]
            if newton and is_slow(norms, family.factors == "scheme"):
                failures, norms = failures + (not 2 * min(norms) < norms[0]), []
                newton.release()
                self._begin_cycle(corrector.lowest)
        self.task = ()
        self._history.drop()
        if newton and not found:
            newton.release()
        return found

    def _begin_cycle(self, state: Vector) -> None:
        is_newton = bool(self._family.factors)
        window = min(self._window, NEWTON_WINDOW) if is_newton else self._window
        self.corrector.begin(state, window, is_newton)

    def _estimate(self, norm: float) -> float:
        """Of the residual of the case's own scheme, at the point last tried; 0 if there is none."""
        family = self._family
        if family.factors == "residual" and family.newton:
            factors = family.norms.residual_factors(self._sizes.tolist())
            return float(np.max(factors * family.newton.rates))
        return self._calibration.ratio * norm

    def _residual(self, point: Point, expected: float) -> float:
        """On the case's own scheme. Above the tolerance, unless the point is verified."""
        family, monitor, scheme = self._family, self._monitor, self._family.spans.strides
        self.state = family.layout.whole(point.state)
        if not scheme.check_steps:
            family.spans.run(self.state, 1, ())
            return float(family.spans.last_record[FIRST_RESIDUAL])
        family.spans.limit.allow()
        scheme.adopt(self.state)
        monitor.measure(self.state)
        tolerances = self._tolerances.for_verifying(min(expected, self.tol))
        self._record(steps := scheme.check(scheme.check_steps, tolerances))
        family.spans.dt = scheme.dt
        if steps.trouble or len(steps.records) < scheme.check_steps:
            return math.inf
        if monitor.residual <= self.tol:
            scheme.begin_check()
            if not self._verification.holds(monitor.residual, math.inf):
                return max(1.1 * self.tol, monitor.residual)
            self.state = scheme.result()
        return max(monitor.residual, monitor.least_reported)

    def _record(self, steps: Steps) -> Vector:
        self._family.spans.limit.count(steps)
        return self._monitor.read(steps)

    def export(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        """The history at hand goes into the stored preconditioner, and not into this one."""
        known, corrector, history = self._preconditioner, self.corrector, self._history
        rows = [] if brief else [(known.steps, known.probes)]
        if rows and not (corrector.shift or corrector.is_newton):
            rows.append(known.rows_from(history.kernel, history.weights, corrector.relaxation))
        arrays = {"best": corrector.lowest} if self.task else {}
        for k, (steps, probes) in enumerate(rows):
            arrays |= {f"steps{k}": steps, f"probes{k}": probes} if len(steps) else {}
        return {"ranks": [len(s) for s, _ in rows], "relaxation": corrector.relaxation}, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        self.corrector.relaxation, size = values["relaxation"], self._family.size
        if self.task:
            self.corrector.lowest = np.empty(size)
            read("best", self.corrector.lowest)
        for k, rank in enumerate(values["ranks"]):
            if rank:
                read(f"steps{k}", steps := np.empty((rank, size), np.float32))
                read(f"probes{k}", probes := np.empty((rank, self._history.measured), np.float32))
                self._preconditioner.append(steps, probes)
