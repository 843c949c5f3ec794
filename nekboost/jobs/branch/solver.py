"""Brings a predicted point onto the branch, verifies it as `run` does, and finds its tangent."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from nekboost.acceleration.preconditioner import Preconditioner
from nekboost.jobs.branch.points import Metric, Node, Plane, Point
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
#: So it is after so many iterates in a row beyond reach.
_MOST_STRAYS = 8
#: A tangent's residual, as a share of the step's length; and the shortest length that counts.
_TANGENT_SHARE, _LEAST_LENGTH = 1e-3, 1e-2
#: The length of a finite difference of a solver that iterates. An exact one bears far less.
_DIFFERENCE = 1e-4
#: Beside a singular point, a small residual means little. It has to fall by this.
_THOROUGH = 1e-6


class PointSolver(Saved):
    #: The prediction at hand, as its parameter and its reach.
    task: Sequence[float] = ()
    #: The norm of the map's change at the last prediction.
    first_norm: float = 0.0

    def __init__(self, family: Family, settings: Settings, window: int, log: Logbook) -> None:
        self._family, self._log = family, log
        scheme, norms = family.spans.strides, family.norms
        self._history = history = History(norms, Settings(), each_step=False)
        self._sizes = self._extents = self._best = np.empty(0)
        self._calibration = Calibration()
        sizes = family.size, history.measured, WINDOWS_REMEMBERED * window
        self._preconditioner = Preconditioner(*sizes, norms.shards.sum)
        self.corrector = Corrector(history, lambda _: self._extents.tolist(), self._preconditioner)
        self._window = window
        self._monitor = Monitor(norms, scheme, settings)
        self._tolerances = InnerTolerances(scheme, self._monitor, settings)
        self._verification = Verification(self._tolerances, self._record)
        self.parts: dict[str, Saved] = {"solver": self, "calibration": self._calibration}
        #: Of the point last returned: its whole state, and its residual.
        self.state: Vector = np.empty(0)
        self.residual = math.inf
        #: How far its parameter may be off at a fold, as a share of the range.
        self.error = 0.0
        #: The norm of the map's change there, and the branch's direction by the factors.
        self._norm = 0.0
        self._along: Point | None = None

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

    def node(
        self,
        guess: Point,
        slope: Point,
        normal: Point | None,
        metric: Metric,
        reach: float,
        length: float,
        trusts_within: float = 0.0,
    ) -> Node | None:
        """A verified point in the plane through `guess`, no further from it than `reach`.

        Without a normal, the parameter stays as it is. `slope` is a guess of the tangent, and
        stands if the point is as near as `trusts_within`. `length` is that of the step; 0 is a
        probe beside a singular point.
        """
        first = self._family.spans.strides.step
        point = self._solve(Plane(guess, normal, metric), metric, reach, thorough=not length)
        if not point:
            return None
        tangent: Point | None = metric.unit(slope)
        if metric.length(point - guess) >= trusts_within:
            bent = metric.unit(slope) + (2 / length if length else 0.0) * (point - guess)
            tangent = self.tangent(point, bent, normal, metric, length)
        steps = self._family.spans.strides.step - first
        return Node(point, tangent, self.residual, steps) if tangent else None

    def revisit(self, point: Point) -> None:
        """Makes `state` that of a point found earlier."""
        self._family.set(point.value)
        self._residual(point, self.tol)

    def _solve(self, plane: Plane, metric: Metric, reach: float, thorough: bool) -> Point | None:
        corrector, calibration, family = self.corrector, self._calibration, self._family
        guess, newton = plane.origin, family.newton if family.factors else None
        is_resumed = self.task == [guess.value, reach] and not thorough
        self._best = self._best if is_resumed else guess.state
        # The two sides of a junction would pass for one task.
        self.task, calibration.checked = () if thorough else [guess.value, reach], math.inf
        self._monitor.measure(guess.state)
        self._begin(self._best, metric)
        corrector.expect(self.first_norm / 30)
        # Where steps are cheap, the last digits are too.
        thorough = thorough or not family.spans.strides.check_steps
        found, failures, strays, norms, estimate = None, 0, 0, list[float](), math.inf
        while failures < _MOST_FAILURES and strays < _MOST_STRAYS:
            point, earlier = plane.at(corrector.point), corrector.failures
            change = self._change(point, corrector.resolution)
            estimate, before = self._estimate(self._norm_of(change)), estimate
            change = self._bordered(change, point, plane, metric)
            norm, lowest = self._norm_of(change), min(norms or [math.inf])
            self.first_norm = norm if norm < lowest == math.inf else self.first_norm
            self._log.add_row(estimate, parameter=point.value)
            is_near = metric.length(point - guess) <= reach
            strays = 0 if is_near else strays + 1
            self._best = corrector.point if is_near and norm < lowest else self._best
            self._norm, norms = min(norm, lowest), [*norms, norm]
            if family.factors == "residual":
                rounding = self._monitor.rounding
                is_due = len(norms) > 1 and is_converged(estimate, before, self.tol, rounding)
            elif thorough:
                is_due = calibration.meets(self._norm, self.tol) and self._is_exhausted(norms)
                point = plane.at(self._best)
            else:
                is_due = norm < lowest and calibration.meets(norm, self.tol)
            if is_due and (is_near or norm >= lowest) and metric.length(point - guess) <= reach:
                self.residual = self._residual(point, min(estimate, self.tol) or self.tol)
                calibration.record(self._norm, self.residual)
                if found := point if self.residual <= self.tol else None:
                    corrector.learn_from(self._history)
                    break
                if family.factors == "residual":
                    self._log.note("the factors now precondition the case's own steps")
                    self._use_factors("scheme")
                    return self._solve(plane, metric, reach, thorough)
            if corrector.tell(change) and not is_near:
                break
            failures += corrector.failures > earlier
            if newton and is_slow(norms, family.factors == "scheme" or newton.jacobian.is_large):
                failures, norms = failures + (not 2 * min(norms) < norms[0]), []
                newton.release()
                self._begin(corrector.lowest, metric)
        self._history.drop()
        if not found:
            self.task = ()
            self._preconditioner.forget()
            if newton:
                newton.release()
        return found

    def _is_exhausted(self, norms: list[float]) -> bool:
        is_rounding = min(norms) <= 10 * self._rounding
        return is_rounding or min(norms) <= _THOROUGH * norms[0] or is_slow(norms, patient=True)

    @property
    def _rounding(self) -> float:
        precision = self._family.layout.description.precision or np.finfo(float).eps
        return float(precision * self._monitor.levels[0])

    def tangent(
        self, point: Point, slope: Point, normal: Point | None, metric: Metric, length: float
    ) -> Point | None:
        """The null vector of the Jacobian with its column for the parameter, along `slope`."""
        newton = self._family.newton if self._family.factors else None
        self._monitor.measure(point.state)
        for _ in range(1 + bool(newton)):
            if found := self._null_vector(point, metric.unit(slope), normal, metric, length):
                return metric.unit(found)
            if newton:
                newton.release()
        return None

    def _null_vector(
        self, point: Point, slope: Point, normal: Point | None, metric: Metric, length: float
    ) -> Point | None:
        """By the corrector, on finite differences."""
        corrector, share = self.corrector, _TANGENT_SHARE * max(length, _LEAST_LENGTH)
        step = _DIFFERENCE if self._family.spans.strides.check_steps else _DIFFERENCE / 100
        step = max(step, math.sqrt(10 * self._rounding / metric.scale))
        plane = Plane(step * slope, normal, metric)
        self._begin(plane.origin.state, metric)
        # Factors make any change a distance. Else the parameter's effect is the measure.
        gain, least = metric.scale, self.tol / (self._calibration.ratio or 1.0)
        if not self._family.factors:
            shift = Point(0 * point.state, _LEAST_LENGTH * metric.span)
            gain = self._norm_of(self._difference(point, least / 10)(shift)) / _LEAST_LENGTH
        self.error = min(10 * (self._norm + self._rounding) / (gain or math.inf), _LEAST_LENGTH)
        goal = step * max(share * gain, least, 10 * self._rounding / step)
        difference = self._difference(point, goal / 3)
        ahead, behind = (difference(sign * plane.origin) for sign in (1, -1))
        if ahead is None or behind is None:
            return None
        first, best, norms, failures = (ahead - behind) / 2, plane.origin, [math.inf], 0
        while failures < _MOST_FAILURES:
            move, earlier = plane.at(corrector.point), corrector.failures
            change: Vector | None = first
            if way := metric.length(move - plane.origin) / step:
                # Each difference has the same length, so that rounding spoils none.
                rest = difference(1 / way * (move - plane.origin))
                change = None if rest is None else first + way * rest
            change = self._bordered(change, point, plane, metric)
            norm = self._norm_of(change)
            best, norms = move if norm < min(norms) else best, [*norms, norm]
            if norm <= goal or (self._family.factors and is_slow(norms, patient=True)):
                break
            corrector.tell(change)
            failures += corrector.failures > earlier
        corrector.learn_from(self._history)
        self._history.drop()
        return best if min(norms) <= 10 * goal else None

    def _difference(self, point: Point, resolution: float) -> Callable[[Point], Vector | None]:
        here = self._change(point, resolution)

        def towards(move: Point) -> Vector | None:
            there = self._change(point + move, resolution)
            return None if here is None or there is None else there - here

        return towards

    def _change(self, point: Point, resolution: float) -> Vector | None:
        return self._family.change(point.state, point.value, self._sizes, resolution)

    def _norm_of(self, change: Vector | None) -> float:
        norm = math.inf if change is None else self.corrector.norm(change)
        return norm if math.isfinite(norm) else math.inf

    def _bordered(
        self, change: Vector | None, point: Point, plane: Plane, metric: Metric
    ) -> Vector | None:
        """Near a fold the factors are singular, but not with the plane as their border."""
        if change is None or not (self._family.factors and plane.normal):
            return change
        if not self._along:
            shift = Point(0 * point.state, _LEAST_LENGTH * metric.span)
            slope = self._difference(point, _DIFFERENCE**2 * metric.scale)(shift)
            if slope is None:
                return None
            self._along = Point(slope, shift.value)
        return plane.bordered(change, self._along)

    def _begin(self, state: Vector, metric: Metric) -> None:
        is_newton, self._along = bool(self._family.factors), None
        self._sizes, self._extents = (
            metric.sizes,
            metric.sizes * max(metric.scale / metric.sizes[0], 1),
        )
        self.corrector.reset(keep=["relaxation"])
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
        arrays = {"best": self._best} if self.task else {}
        for k, (steps, probes) in enumerate(rows):
            arrays |= {f"steps{k}": steps, f"probes{k}": probes} if len(steps) else {}
        return {"ranks": [len(s) for s, _ in rows], "relaxation": corrector.relaxation}, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        self.corrector.relaxation, size = values["relaxation"], self._family.size
        if self.task:
            self._best = np.empty(size)
            read("best", self._best)
        for k, rank in enumerate(values["ranks"]):
            if rank:
                read(f"steps{k}", steps := np.empty((rank, size), np.float32))
                read(f"probes{k}", probes := np.empty((rank, self._history.measured), np.float32))
                self._preconditioner.append(steps, probes)
