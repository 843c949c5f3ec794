"""Follows a branch of steady states to a value of the parameter, and finds each point's modes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.branch.events import Row, events_of
from nekboost.jobs.branch.points import NODES, Metric, Point
from nekboost.jobs.branch.response import Response
from nekboost.jobs.branch.solver import PointSolver
from nekboost.jobs.branch.tracer import Found, Tracer
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.maps.tangent import disturbance_sizes
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_eigenvalue
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved, restore_parts, save_parts
from nekboost.state.scales import WorkingSizes

#: Is given each point's number and whole state, and returns what its row is to say of it.
Keep = Callable[[int, Vector], Any]


@dataclass(frozen=True)
class Route:
    name: str
    start: float
    #: The end comes last.
    goals: Sequence[float]
    most_points: int = 200
    #: None if stability is not asked for.
    modes: Request | None = None
    #: For an onset, the uncertainty to reach.
    within: float | None = None
    #: The modes are first sought on the factors of the Jacobian.
    factored_modes: bool = False

    @property
    def span(self) -> float:
        return float(np.ptp([self.start, *self.goals])) or 1.0


class Branch(Saved):
    """Its state changes only with a new point or its modes, so a run may end anywhere."""

    rows: Sequence[Row] = ()
    #: Of the fields on this branch: their level, or how far the first step says they will go.
    scale: float = 0.0
    #: The stride and Δt of the last search for modes, if it had to shorten the case's steps.
    shortened: Sequence[Any] = ()
    #: The steps that the rows account for.
    counted: int = 0

    #: How many of the last points' states are kept.
    KEPT = NODES + 1
    #: Whether a search starts from the last point's modes.
    TRACKS = True

    def __init__(
        self, family: Family, solver: PointSolver, route: Route, log: Logbook, keep: Keep
    ) -> None:
        self._family, self._solver, self.route = family, solver, route
        self._scheme, self._norms = family.spans.strides, family.norms
        self._log, self._keep = log, keep
        self.points: list[Point] = []
        self.tracer, self._sizes = Tracer(solver, log.note), WorkingSizes(held=True)
        self._parts = {"branch": self, "tracer": self.tracer, "family": family} | solver.parts
        self._parts["sizes"] = self._sizes
        #: The whole state of the last point, and the search for its modes while that lasts.
        self.base: Vector = np.empty(0)
        self.modes: Modes | None = None
        self._last_modes: Sequence[Mode] = ()

    def begin(self, state: Vector, residual: float) -> None:
        """From a verified state at the route's start."""
        self._require_effect(state)
        self._solver.state, self._solver.residual = state, residual
        self._add(Found(Point(state[: self._family.size], self.route.start)))
        self.aim()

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
        family, route = self._family, self.route
        other = max(route.goals, key=lambda goal: abs(goal - route.start))
        if other != route.start and Response(family, state, (other, route.start)).is_absent:
            where = ", as in userf or userchk, and rebuild" * (
                family.layout.description.kind == "nek5000"
            )
            raise NekboostError(
                f"changing {route.name} from {route.start:g} to {other:g} has no effect on the "
                "solver. It does not use the value, or reads it only at start-up: have it read the "
                f"value at every step{where}."
            )

    def run(self) -> RunEnded:
        route = self.route
        while True:
            self._find_modes()
            last, folds = self.rows[-1], [row for row in self.rows if row["fold"] is not None]
            if last["parameter"] == route.goals[-1]:
                return RunEnded(
                    Status.CONVERGED, f"{len(self.rows)} points, up to {self._at(last)}."
                )
            if last["parameter"] == route.start and folds:
                return self._turned_back(folds[0], route.goals[-1])
            self._add(self._advance(self.points, [route.start, *route.goals]))

    def _at(self, row: Row) -> str:
        return f"{self.route.name} = {row['parameter']:.10g}"

    def _turned_back(self, fold: Row, goal: float) -> RunEnded:
        return RunEnded(
            Status.TURNED_BACK,
            f"the branch folds at {self._at(fold)} and turns back, so it does not reach {goal:g}.",
        )

    @property
    def metric(self) -> Metric:
        return Metric(self._norms, self._sizes.sizes, self.scale, self.route.span)

    def _advance(self, trail: Sequence[Point], goals: Sequence[float]) -> Found:
        if len(self.rows) >= self.route.most_points:
            raise RunEnded(
                Status.MAX_STEPS,
                f"the branch has {len(self.rows)} points, as many as --max-points allows. "
                "Continue with --resume and a higher limit.",
            )
        while not (found := self.tracer.advance(trail, goals, self.metric)):
            if not (change := self._solver.step_down()):
                raise RunEnded(
                    Status.STALLED,
                    f"no point was found beyond {self._at(self.rows[-1])}, even at the shortest "
                    "step. The points so far stand. The case's time step may be too long there, or "
                    "--tol beyond its reach: see whether `nekboost run` converges from that field.",
                )
            self._log.note(change)
        return found

    def _add(self, found: Found) -> None:
        norms, scheme, point = self._norms, self._scheme, found.point
        whole, residual = self._solver.state, self._solver.residual
        sizes = self._sizes.follow(disturbance_sizes(norms, whole, scheme.dt, scheme.cfl))
        self.scale = float(max(self.scale, sizes[0], norms.measure(whole, None).levels[0]))
        if len(self.rows) == 1:
            chord = point - self.points[0]
            slope = norms.norm(chord.state, norms.weights(sizes)) / abs(chord.value)
            self.scale = max(self.scale, slope * self.route.span)
        row = {
            "parameter": float(point.value),
            "residual": float(residual),
            "steps": scheme.step - self.counted,
            "kinetic_energy": norms.energy(whole),
            "fold": found.fold,
            "modes": None,
            "field": self._keep(len(self.rows) + 1, whole),
        }
        self.rows, self.points = [*self.rows, row], [*self.points, point][-self.KEPT :]
        self.base, self.counted = whole, scheme.step
        what = "point" if found.fold is None else "a fold, point"
        self._log.note(f"{what} {len(self.rows)} at {self._at(row)}, residual {residual:.1e}")
        self._log.milestone()

    def _find_modes(self) -> None:
        """Of the last point, if that is asked for and not yet done."""
        row, scheme = self.rows[-1], self._scheme
        if not self.route.modes or row["modes"] is not None:
            return
        self._family.set(row["parameter"])
        modes = self.modes = self.modes or self._new_modes()
        modes.find_direct()
        self._family.spans.use_dt(0.0)
        if modes.dt < scheme.dt / 2:
            self.shortened = [modes.stride, modes.dt]
        self._last_modes, self.modes = modes.direct if self.TRACKS else (), None
        row["modes"] = found = [mode.to_json() for mode in self._listed(modes.direct)]
        row |= {name: modes.about[name] for name in ("method", "searched")}
        row["mode_steps"], self.counted = scheme.step - self.counted, scheme.step
        leading = format_eigenvalue(found[0])
        self._log.note(f"the leading eigenvalue at {self._at(row)} is {leading}")
        self._log.milestone()

    def _listed(self, modes: Sequence[Mode]) -> Sequence[Mode]:
        return modes

    def _request(self) -> Request:
        assert self.route.modes
        return self.route.modes

    def _new_modes(self) -> Modes:
        newton = self._family.newton if self.route.factored_modes else None
        modes = Modes(
            self._family.spans, self._norms, self.base, self._request(), self._log, newton
        )
        modes.earlier = self._last_modes
        modes.stride, modes.dt = self.shortened or (0, modes.dt)
        return modes

    def figures(self) -> dict[str, Any]:
        rows = list(self.rows)
        return {"parameter": self.route.name, "points": rows, "events": events_of(rows)}

    def export(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values = save_parts(self._parts) | {"values": [point.value for point in self.points]}
        values["preconditioner"], arrays = self._solver.export(brief)
        arrays |= {"points": np.array([point.state for point in self.points]), "base": self.base}
        if self.route.modes:
            of_modes, vectors = (self.modes or self._new_modes()).export()
            values["modes"], arrays = of_modes | {"begun": bool(self.modes)}, arrays | vectors
        return values, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        restore_parts(self._parts, values)
        read("base", base := np.empty(self._family.layout.size))
        read("points", states := np.empty((len(values["values"]), self._family.size)))
        self.base, self.points = base, list(map(Point, states, values["values"]))
        self._solver.take_up(values["preconditioner"], read)
        if self.route.modes and values.get("modes"):
            (modes := self._new_modes()).take_up(values["modes"], read)
            self._last_modes = modes.earlier if self.TRACKS else ()
            self.modes = modes if values["modes"]["begun"] else None
