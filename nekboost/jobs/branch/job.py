"""Follows a branch of steady states to a value of the parameter, and rates each point."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.branch.corrector import Corrector
from nekboost.jobs.branch.events import Row, events_of
from nekboost.jobs.branch.judge import Judge
from nekboost.jobs.branch.points import NODES, Metric, Point
from nekboost.jobs.branch.tracer import Found, Tracer
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.maps.spans import Spans
from nekboost.maps.strides import Strides
from nekboost.maps.tangent import Tangent, disturbance_sizes
from nekboost.outcomes import RunEnded, Status
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.scales import Scales
from nekboost.state.shards import Shards

#: A change of the parameter is tried on a state disturbed by this share, since a base flow may
#: not depend on a parameter on which its modes do.
_DISTURBED = 1e-3
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Tools:
    """The solver's maps, and who uses them."""

    layout: Layout
    norms: Scales
    shards: Shards
    strides: Strides
    spans: Spans
    family: Family
    judge: Judge
    corrector: Corrector
    log: Logbook
    #: Is given each point's number and whole state, and returns what its row is to say of it.
    keep: Callable[[int, Vector], Any]


@dataclass(frozen=True)
class Route:
    name: str
    start: float
    #: The end comes last.
    goals: Sequence[float]
    most_points: int = 200
    #: None if stability is not asked for.
    modes: Request | None = None

    @property
    def span(self) -> float:
        return float(np.ptp([self.start, *self.goals])) or 1.0


class Branch:
    """Its state changes only with a new point or a new rating, so a run may end anywhere."""

    #: How many of the last points' states are kept.
    KEPT = NODES + 1
    #: Whether a search starts from the last point's modes.
    TRACKS = True

    def __init__(self, tools: Tools, route: Route) -> None:
        self.tools, self.route = tools, route
        self.rows: list[Row] = []
        self.points: list[Point] = []
        self.tracer = Tracer(tools.corrector, tools.log.note)
        #: The whole state of the last point, and the highest size of each field.
        self.base, self._sizes = np.empty(0), np.empty(0)
        #: Of the fields on this branch: their level, or how far the first step says they will go.
        self._scale = 0.0
        self.rating: Modes | None = None
        self._last_modes: Sequence[Mode] = ()
        #: The stride and Δt of the last rating, if it had to shorten the case's steps.
        self._shortened: list[Any] = []
        self._counted = 0

    def begin(self, state: Vector, residual: float) -> None:
        """From a verified state at the route's start."""
        tools, route = self.tools, self.route
        self._require_effect(state)
        self.tracer.heading = 1.0 if route.goals[-1] >= route.start else -1.0
        self._add(Found(Point(state[: tools.family.size], route.start)), state, residual)

    def aim(self) -> None:
        """A resumed branch can only go on the way that it went."""
        route, last = self.route, self.rows[-1]["parameter"]
        has_folds = any(row["fold"] is not None for row in self.rows)
        if len(self.rows) == 1:
            self.tracer.heading = 1.0 if route.goals[-1] >= last else -1.0
        elif not has_folds and self.tracer.heading * (route.goals[-1] - last) < 0:
            raise NekboostError(
                f"the branch has already passed {route.goals[-1]:g}, and is at "
                f"{self._at(self.rows[-1])}. Give a --to beyond that, or another --out."
            )

    def _require_effect(self, state: Vector) -> None:
        tools, route, count = self.tools, self.route, max(self.tools.strides.check_steps, 2)
        other = max(route.goals, key=lambda goal: abs(goal - route.start))
        if other == route.start:
            return
        linear = Tangent(
            tools.spans, tools.layout, tools.norms, tools.shards, state, tools.strides.cfl
        )
        metric, noise = Metric(linear.weights, linear.sizes, tools.shards), linear.noise()
        start, images = state + _DISTURBED * linear.sizes[0] / metric.norm(noise) * noise, []
        # The first run only gives userchk the disturbed state.
        for value in (route.start, route.start, route.start, other):
            tools.family.set(value)
            images.append(tools.spans.run(start, count, linear.tolerances(1e-9 / linear.dt)))
        tools.family.set(route.start)
        _, first, again, changed = images
        if first is None or again is None or changed is None:
            return
        if (
            metric.norm(changed - again)
            <= 10 * metric.norm(again - first) + _ROUNDING * linear.sizes[0]
        ):
            raise NekboostError(
                f"changing {route.name} from {route.start:g} to {other:g} has no effect on the "
                "solver. The case does not use it, or reads it only at start-up: have it read the "
                "value at every step, as in userf or userchk, and rebuild."
            )

    def run(self) -> RunEnded:
        route = self.route
        while True:
            self._rate()
            last, folds = self.rows[-1], [row for row in self.rows if row["fold"] is not None]
            if last["parameter"] == route.goals[-1]:
                return RunEnded(
                    Status.CONVERGED, f"{len(self.rows)} points, up to {self._at(last)}."
                )
            if last["parameter"] == route.start and folds:
                return self._turned_back(folds[0], route.goals[-1])
            self._take(self._advance(self.points, [route.start, *route.goals]))

    def _at(self, row: Row) -> str:
        return f"{self.route.name} = {row['parameter']:.10g}"

    def _turned_back(self, fold: Row, goal: float) -> RunEnded:
        return RunEnded(
            Status.TURNED_BACK,
            f"the branch folds at {self._at(fold)} and turns back, so it does not reach {goal:g}.",
        )

    @property
    def metric(self) -> Metric:
        weights = self.tools.norms.weights(self._sizes.tolist())
        return Metric(weights, self._sizes, self.tools.shards, self._scale, self.route.span)

    def _advance(self, trail: Sequence[Point], goals: Sequence[float]) -> Found:
        tools = self.tools
        if len(self.rows) >= self.route.most_points:
            raise RunEnded(
                Status.MAX_STEPS,
                f"the branch has {len(self.rows)} points, as many as --max-points allows. "
                "Continue with --resume and a higher limit.",
            )
        while not (found := self.tracer.advance(trail, goals, self.metric)):
            if not tools.family.stokes_dt:
                raise RunEnded(
                    Status.STALLED,
                    f"no point was found beyond {self._at(self.rows[-1])}, even at the shortest "
                    "step. The points so far stand. The case's time step may be too long there, or "
                    "--tol beyond its reach: see whether `nekboost run` converges from that field.",
                )
            tools.log.note("leaving Stokes steps for strides")
            tools.family.stokes_dt = 0.0
            tools.corrector.start_over()
        return found

    def _take(self, found: Found) -> None:
        self._add(found, self.tools.judge.state, self.tools.corrector.residual)

    def _add(self, found: Found, whole: Vector, residual: float) -> None:
        tools, point = self.tools, found.point
        sizes = disturbance_sizes(tools.norms, whole, tools.strides.dt, tools.strides.cfl)
        self._sizes = np.maximum(sizes, self._sizes) if self._sizes.size else sizes
        level = tools.norms.measure(whole, None).levels[0]
        self._scale = float(max(self._scale, self._sizes[0], level))
        if len(self.rows) == 1:
            chord = point - self.points[0]
            way = self.metric.norm(chord.state) * self.route.span / abs(chord.value)
            self._scale = max(self._scale, way)
        row = {
            "parameter": float(point.value),
            "residual": float(residual),
            "steps": tools.strides.step - self._counted,
            "kinetic_energy": tools.norms.energy(whole),
            "fold": found.fold,
            "modes": None,
            "field": tools.keep(len(self.rows) + 1, whole),
        }
        self.rows, self.points = [*self.rows, row], [*self.points, point][-self.KEPT :]
        self.base, self._counted = whole, tools.strides.step
        what = "point" if found.fold is None else "a fold, point"
        tools.log.note(f"{what} {len(self.rows)} at {self._at(row)}, residual {residual:.1e}")
        tools.log.milestone()

    def _rate(self) -> None:
        """The last point, if that is asked for and not yet done."""
        row, tools = self.rows[-1], self.tools
        if not self.route.modes or row["modes"] is not None:
            return
        tools.family.set(row["parameter"])
        rating = self.rating = self.rating or self._new_rating()
        rating.find_direct()
        tools.spans.use_dt(0.0)
        if rating.dt < tools.strides.dt / 2:
            self._shortened = [rating.stride, rating.dt]
        self._last_modes, self.rating = rating.direct if self.TRACKS else (), None
        row["modes"] = [mode.to_json() for mode in rating.direct]
        row["mode_steps"], self._counted = tools.strides.step - self._counted, tools.strides.step
        tools.log.note(f"the leading eigenvalue at {self._at(row)} is {rating.direct[0]}")
        tools.log.milestone()

    def _request(self) -> Request:
        assert self.route.modes
        return self.route.modes

    def _new_rating(self) -> Modes:
        tools, request = self.tools, self._request()
        solver = tools.spans, tools.layout, tools.norms, tools.shards
        rating = Modes(*solver, self.base, tools.strides.cfl, request, tools.log, self._last_modes)
        rating.stride, rating.dt = self._shortened or (0, rating.dt)
        return rating

    def figures(self) -> dict[str, Any]:
        return {"parameter": self.route.name, "points": self.rows, "events": events_of(self.rows)}

    def save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        family = self.tools.family
        values, arrays = self.tools.corrector.export(brief)
        values |= self.tracer.save() | {
            "rows": self.rows,
            "values": [point.value for point in self.points],
            "sizes": self._sizes.tolist(),
            "scale": self._scale,
            "shortened": self._shortened,
            "counted": self._counted,
            "family": [family.stokes_dt, family.stride],
        }
        arrays |= {"points": np.array([point.state for point in self.points]), "base": self.base}
        if self.route.modes:
            values["rating"], of_modes = (self.rating or self._new_rating()).save()
            values["rating"]["begun"] = bool(self.rating)
            arrays |= of_modes
        return values, arrays

    def restore(self, values: dict[str, Any], read: Read) -> None:
        tools = self.tools
        self.tracer.restore(values)
        self.rows, self._sizes = values["rows"], np.array(values["sizes"])
        self._scale = values["scale"]
        self._shortened, self._counted = values["shortened"], values["counted"]
        tools.family.stokes_dt, tools.family.stride = values["family"]
        read("base", base := np.empty(tools.layout.size))
        read("points", states := np.empty((len(values["values"]), tools.family.size)))
        self.base, self.points = base, list(map(Point, states, values["values"]))
        tools.corrector.take_up(values, read)
        if self.route.modes and "rating" in values:
            rating = self._new_rating()
            rating.restore(values["rating"], read)
            self._last_modes = rating.earlier if self.TRACKS else ()
            self.rating = rating if values["rating"]["begun"] else None
