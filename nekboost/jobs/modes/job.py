"""The modes of one steady state: the direct ones, then their adjoints."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes.adjoints import Duality
from nekboost.jobs.modes.factored import FactoredSearch
from nekboost.jobs.modes.inspection import time_step_error
from nekboost.jobs.modes.mode import Mode, Region
from nekboost.jobs.modes.search import USUAL_TOLERANCE, Request, Search
from nekboost.maps.linear import BlownUp
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.spans import Spans
from nekboost.maps.tangent import Adjoint, Tangent, require_adjoint
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.resolution import unresolved_share
from nekboost.state.scales import Scales

#: An adjoint is wanted for its shape; at the direct tolerance it would only take longer.
_ADJOINT_LOOSENESS = 5
_NOISE_MARGIN = 30
_LISTS = ("direct", "adjoints", "earlier", "transposed")


class Modes:
    """From the factors of the Jacobian if `newton` is given, and else or then by time steps."""

    def __init__(
        self,
        spans: Spans,
        norms: Scales,
        base: Vector,
        request: Request,
        log: Logbook,
        newton: NewtonSteps | None = None,
    ) -> None:
        self._spans, self._layout, self._shards, self._log = spans, norms.layout, norms.shards, log
        self._tangent, self._adjoint = Tangent(spans, norms, base), Adjoint(spans, norms, base)
        self._factored = newton and FactoredSearch(newton, self._tangent, spans, norms, log)
        #: The search starts from these.
        self.earlier: Sequence[Mode] = ()
        self.direct: list[Mode] = []
        self.adjoints: list[Mode] = []
        #: The adjoints of the Jacobian's modes, which come with them.
        self.transposed: list[Mode] = []
        self.search: Search | None = None
        #: Of the search for direct modes.
        self.stride, self.dt = 0, spans.dt
        #: Where the Jacobian's modes were sought if they stand, and why not if they do not.
        self._region: Region | None = None
        self._doubt = ""
        self.ask(request)

    @property
    def about(self) -> dict[str, Any]:
        """How the direct modes were found. One step tells frequencies apart up to π/Δt."""
        last = min((mode.growth_rate for mode in self.direct), default=math.inf)
        region = self._region or Region(last, math.inf, math.pi / self.dt)
        return {
            "method": "jacobian" if self._region else "time_steps",
            "searched": region._asdict() if self.direct else None,
            "disagreement": self._doubt,
            "dt": self.dt,
            "stride": self.stride,
        }

    def ask(self, request: Request) -> None:
        """Also of a search that is under way."""
        # Central differences err by the two-thirds power of a map's precision.
        coarseness = _NOISE_MARGIN * self._layout.description.precision ** (2 / 3) / USUAL_TOLERANCE
        self._request = replace(request, looseness=max(request.looseness, coarseness))
        if self.search:
            self.search.request = self._request

    def find_direct(self) -> None:
        """Raises RunEnded unless they all converge."""
        if self.direct:
            return
        self._spans.use_dt(self.dt)
        is_first = not (self.search or self._doubt)
        modes = self._from_factors(self._factored) if self._factored and is_first else []
        mesh = self._tangent.weights, self._shards
        self.direct = [
            replace(mode, unresolved=unresolved_share(self._layout, mode.vector, *mesh))
            for mode in modes or self._from_steps()
        ]
        self.search, self.earlier = None, ()

    def measure_time_step_errors(self) -> None:
        """Of modes that were found by time steps, and do not yet have them."""
        description = self._layout.description
        if self._region or not (description.history_steps and description.can("set")):
            return
        if all(math.isnan(mode.time_step_error) for mode in self.direct):
            self._spans.use_dt(self.dt / 2)
            with contextlib.suppress(BlownUp):
                errors = [
                    time_step_error(self._tangent, m, self.stride, self._shards)
                    for m in self.direct
                ]
                self.direct = [
                    replace(m, time_step_error=e) for m, e in zip(self.direct, errors, strict=True)
                ]
            self._spans.use_dt(self.dt)

    def _from_factors(self, search: FactoredSearch) -> list[Mode]:
        try:
            found = search.run(self._request)
        finally:
            self._spans.dt = self.dt
        self.transposed, self._doubt = found.adjoints, found.doubt
        if not found.doubt:
            self._region, self.stride = found.region, self._tangent.natural_stride
            return found.direct
        self._log.note(f"going on by time steps from the Jacobian's modes: {found.doubt}")
        self.earlier = [
            replace(m, vector=self._past_for(m.vector.real) + 1j * self._past_for(m.vector.imag))
            for m in found.direct
        ] or self.earlier
        return []

    def _past_for(self, vector: Vector) -> Vector:
        return self._tangent.without_past(vector.copy())

    def _from_steps(self) -> list[Mode]:
        search = self.search = self.search or self._new_search(self._tangent)
        try:
            self._tangent.closed = self._tangent.find_closed()
            if not search.begun and self.earlier:
                search.begin(np.sum([m.vector.real + m.vector.imag for m in self.earlier], axis=0))
            return self._finish(search)
        except BlownUp:
            raise RunEnded(
                Status.DIVERGED,
                "the solver blew up within a few steps of the base flow. Lower its time step.",
            ) from None
        finally:
            self.stride, self.dt = search.stride, self._spans.dt

    def find_adjoints(self) -> None:
        if self._region:
            self.adjoints = self.transposed
        if self.adjoints:
            return
        span, adjoint = self.stride * self.dt, self._adjoint
        duality = Duality(self._tangent, adjoint, self._layout, self._shards, span)
        self._spans.use_dt(self.dt)
        if not self.search and (near := duality.adopt(self.direct, self.transposed)):
            self.adjoints = near
            return
        require_adjoint(self._layout.description)
        adjoint.closed = self._tangent.find_closed()
        adjoint.prepare()
        try:
            if not self.search:
                self._log.note("seeking the adjoint modes")
                duality.test_solver(self.direct)
                self.search = self._new_search(adjoint)
                self.search.stride = round(span / adjoint.dt)
            found = duality.match(self.direct, self._finish(self.search))
        except BlownUp:
            raise RunEnded(
                Status.UNSUPPORTED,
                "Nek5000's linear solver blew up. Lower the case's time step; on v19.0 with an "
                "outflow, run `nekboost init` and rebuild. The direct modes stand.",
            ) from None
        self._spans.use_dt(self.dt)
        self.adjoints, self.search = duality.test_shapes(self.direct, found), None

    def estimates(self) -> list[Mode]:
        """Of the direct modes, while their search is not over."""
        try:
            return self.search.estimates() if self.search and not self.direct else []
        except BlownUp:
            return []

    def _new_search(self, linear: Tangent) -> Search:
        request = self._request
        if linear is self._adjoint:
            request = replace(request, count=len(self.direct), looseness=_ADJOINT_LOOSENESS)
        search = Search(linear, request, self._shards, self._log)
        search.stride = self.stride
        return search

    def _finish(self, search: Search) -> list[Mode]:
        modes = search.run()
        if obstacle := search.obstacle:
            search.give_new_chance()
            which = "adjoint modes" if self.direct else "modes"
            raise RunEnded(Status.STALLED, f"the {which} have not converged: {obstacle}.")
        return modes

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        search, lists = self.search, {name: getattr(self, name) for name in _LISTS}
        is_seeking = search and not self.direct
        values = {"stride": self.stride, "dt": self._spans.dt if is_seeking else self.dt}
        listed: dict[str, Any] = {name: list(map(Mode.to_json, lists[name])) for name in lists}
        listed |= {"region": self._region, "doubt": self._doubt}
        arrays = {
            name: np.array([part for m in modes for part in (m.vector.real, m.vector.imag)])
            for name, modes in lists.items()
            if modes
        }
        if search:
            kernel = search.kernel
            listed["search"] = search.save() | {"begun": search.begun, "restarts": kernel.restarts}
            if search.begun:
                listed["projection"], arrays["basis"] = kernel.projection.tolist(), kernel.rows
        return values | listed, arrays

    def take_up(self, values: dict[str, Any], read: Read, same_request: bool = True) -> None:
        """For another request, what was found only serves as a start."""
        self.stride, self.dt = values["stride"], values["dt"]
        self.direct, self.adjoints, self.earlier, self.transposed = (
            self._read_modes(values.get(name, []), name, read) for name in _LISTS
        )
        if not same_request:
            self.direct, self.adjoints, self.earlier = [], [], self.direct or self.earlier
        else:
            self._region = Region(*values["region"]) if values.get("region") else None
            self._doubt = values.get("doubt", "")
        if "search" not in values or (values["direct"] and not same_request):
            return
        stored = values["search"]
        search = self.search = self._new_search(self._adjoint if self.direct else self._tangent)
        search.restore(stored)
        if stored["begun"] and len(values["projection"]) <= search.kernel.window:
            search.begun, search.kernel.restarts = True, stored["restarts"]
            search.kernel.projection = np.array(values["projection"])
            read("basis", search.kernel.rows)

    def _read_modes(self, values: list[dict[str, Any]], name: str, read: Read) -> list[Mode]:
        rows = np.empty((2 * len(values), self._layout.size))
        if values:
            read(name, rows)
        return [Mode.from_json(v, rows[2 * k] + 1j * rows[2 * k + 1]) for k, v in enumerate(values)]
