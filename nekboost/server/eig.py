"""`nekboost eig`: the modes of a base flow, tied to their files and checkpoints."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from nekboost.acceleration.krylov import KrylovSchur
from nekboost.errors import NekboostError
from nekboost.jobs.modes.adjoints import wavemaker
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Mode, doubts, scope, verdict
from nekboost.jobs.modes.search import Request, shortest_window, usual_window
from nekboost.jobs.solving.forecast import for_modes
from nekboost.maps.tangent import adjoint_obstacle, require_adjoint
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.analysis import Analysis
from nekboost.server.session import Session
from nekboost.server.symmetry import symmetry_of
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.state.mirrors import Mirror
from nekboost.storage import tables
from nekboost.storage.checkpoint import Checkpoint

#: The base flow's tolerance: for the modes' usual one, and as a share of another.
_BASE_TOLERANCE, _BASE_SHARE = 1e-7, 0.02
#: Whole states beside the basis: in general, and for each mode with its adjoint.
_STATES, _STATES_PER_MODE = 16, 8


def fitting_request(request: Request, session: Session, share: float = 1.0) -> Request:
    """With a basis that fits into this share of the memory."""
    size, count, shards = session.layout.size, request.count, session.shards
    wanted, least = request.window or usual_window(count), shortest_window(count)

    if wanted < least:
        raise NekboostError(
            f"--basis {wanted} is too short for {count} mode(s). Give {least} or more."
        )

    def need(window: int) -> int:
        return KrylovSchur.bytes_needed(size, window + _STATES + _STATES_PER_MODE * count)

    room = int(share * memory.budget(session.settings, shards))
    window, _ = memory.fit(wanted, need, room, shards)
    if window < (smallest := request.window or least):
        raise RunEnded(
            Status.OUT_OF_MEMORY,
            f"a basis of {smallest} needs {format_size(max(shards.gather(need(smallest))))}, and "
            f"the server may use {format_size(min(shards.gather(room)))}. Ask for fewer modes or "
            "more memory, or spread the server over nodes with --sharded.",
        )
    return replace(request, window=window)


class Eig(Analysis):
    NAME, TABLE = tables.MODES, tables.EIGENVALUES
    COLUMNS: ClassVar[Sequence[str]] = ("growth_rate",)
    JOB: ClassVar[type[Modes]] = Modes
    #: Time steps could not stand in for the Jacobian.
    NEEDS_FACTORS = False

    def __init__(
        self,
        count: int | None,
        tol: float | None,
        basis: int | None,
        adjoint: bool,
        disturb: float | None = None,
    ) -> None:
        super().__init__()
        self._options: dict[str, Any] = {"count": count, "tol": tol, "adjoint": adjoint or None}
        self._options["disturb"] = disturb
        self._basis = basis or 0
        self._rows: list[dict[str, Any]] = []
        #: The planes about which the modes are antisymmetric, and those known of the others.
        self._odd: list[Mirror] = []
        self._even: list[Mirror] = []

    @property
    def _verdict(self) -> str:
        modes = list(map(Mode.from_json, self._rows))
        return verdict(modes) + scope(self.session.layout.description, self._even) if modes else ""

    @property
    def _symmetry(self) -> dict[str, list[str]]:
        return {"antisymmetric": [*map(str, self._odd)], "symmetric": [*map(str, self._even)]}

    def _prepare(self, settings: Settings) -> Settings:
        earlier = self.stored.values["options"] if self.stored else {"count": 1}
        self._options = {name: given or earlier.get(name) for name, given in self._options.items()}
        self._same_request = all(self._options[n] == earlier.get(n) for n in ("count", "tol"))
        if self.stored:
            self._rows = self.stored.values["rows"]
        is_flag = "tol" in settings.given and "tol" not in settings.places
        tol = settings.tol
        if self.stored and not is_flag:
            tol = self.stored.values["settings"]["tol"]
        if not is_flag and (not self.stored or self._options["tol"] != earlier["tol"]):
            needed = _BASE_SHARE * self._options["tol"] if self._options["tol"] else _BASE_TOLERANCE
            tol = min(tol, needed) if "tol" in settings.given or self.stored else needed
        places = {**settings.places, "tol": "--base-tol"}
        relative = settings.is_relative and not self._options["tol"]
        given = settings.given | {"tol"}
        return replace(settings, tol=tol, given=given, places=places, relative=relative)

    def _require_solver(self, steady: Checkpoint | None) -> None:
        self._newton = self.session.fitting_newton(self._options["count"])
        if self._options["adjoint"] and not self._newton:
            require_adjoint(self.session.layout.description)
        self._request = fitting_request(self._asked_for(), self.session)
        self._even = symmetry.planes if (symmetry := symmetry_of(self.session)) else []

    def _asked_for(self) -> Request:
        return Request(self._options["count"], self._options["tol"], self._basis)

    def _choose_way(self) -> str:
        """Gives up large factors if time steps are faster and can do all that is asked."""
        session, newton = self.session, self._newton
        if not (newton and newton.jacobian.is_large):
            return ""
        forecast = for_modes(session.job.ladder.last.context)
        is_barred = self._options["adjoint"] and adjoint_obstacle(session.layout.description)
        if (
            forecast.pays
            or is_barred
            or self.NEEDS_FACTORS
            or session.settings.stepping == "newton"
        ):
            return f", which {forecast}"
        self._newton = None
        return f", since the Jacobian {forecast}"

    def _needs_base_flow(self) -> bool:
        settings = self.session.settings
        return not settings.is_relative and self.base_figures["residual"] > settings.tol

    def _stored_base(self, stored: Checkpoint) -> Vector:
        self._base = np.asarray(stored.state("base", self.session.layout))
        return self._base

    def _take_base_flow(self) -> bool:
        """True if this run has converged it; else it is the stored one."""
        session = self.session
        if session.begun:
            self._base = session.strides.result()
            session.job.history.drop()
            session.job.ladder.method.release()
        return session.begun

    def _begin(self) -> None:
        session, stored, is_new = self.session, self.stored, self._take_base_flow()
        self._first_step = stored.values["first_step"] if stored else session.strides.step
        solver, outlook = (self.spans, session.job.monitor.norms), self._choose_way()
        self._job = self.JOB(*solver, self._base, self._request, self.recorder, self._newton)
        if stored:
            values = stored.values["modes"]
            self._job.take_up(
                {key: values[key] for key in values if key != "search" or not is_new},
                self._read,
                self._same_request and not is_new,
            )
        self.recorder.reserve = 14 * self._request.count + 7
        where = "on the Jacobian" if self._newton else f"in a basis of {self._request.window}"
        session.note(f"seeking {self._request.count} mode(s), {where}{outlook}")

    def _go_on(self) -> RunEnded:
        job = self._job
        try:
            job.find_direct()
            if not job.search:
                job.measure_time_step_errors()
            self._publish(job.direct, job.adjoints)
            if self._options["adjoint"] and not job.adjoints:
                job.find_adjoints()
                self._publish(job.direct, job.adjoints)
            end = RunEnded(Status.CONVERGED, f"converged at step {self.session.strides.step}.")
        except RunEnded as early:
            if not (early.status.orderly or early.status is Status.UNSUPPORTED):
                raise
            end = early
            if not (job.direct or any(row["converged"] for row in self._rows)):
                self._publish_estimates()
            self.salvage()
        self.spans.hold(self._base)
        return end

    def _publish_estimates(self) -> None:
        """If the solver still takes steps: without some, no frequency can be trusted."""
        self.recorder.limited = False
        if not self.session.strides.exhausted and (modes := self._job.estimates()):
            self._publish(modes)

    def _publish(self, modes: Sequence[Mode], adjoints: Sequence[Mode] = ()) -> None:
        rows: list[dict[str, Any]] = [mode.to_json() | {"files": {}} for mode in modes]
        for number, (row, mode) in enumerate(zip(rows, modes, strict=True), 1):
            if mode.converged:
                row["files"] |= self._write(mode, "direct", number)
            if mode.converged and (amplitude := self._options["disturb"]):
                state = self._base + amplitude * mode.vector.real
                row["files"]["disturbed"] = self.recorder.write_field(state, "disturbed", number)
            if adjoints:
                row["adjoint"] = (adjoint := adjoints[number - 1]).to_json()
                row["files"] |= self._write(adjoint, "adjoint", number)
                state = np.zeros_like(self._base)
                strength = wavemaker(mode, adjoint, self.session.layout)
                state[: strength.size] = strength
                row["files"]["wavemaker"] = self.recorder.write_field(
                    state, "wavemaker", number, True
                )
        self._rows = rows
        if not adjoints:
            self.recorder.drop_fields("adjoint_re", "adjoint_im", "wavemaker")
        if all(mode.converged for mode in modes):
            self.recorder.milestone()

    def _saved(self) -> None:
        if self._rows:
            about = {name: self.base_figures[name] for name in ("base_flow", "solver")}
            about |= {"verdict": self._verdict, **self._symmetry, **self._job.about}
            content = self.session.settings.out, about, self._rows, self.NAME, self.TABLE
            self.session.shards.by_leader(lambda: tables.write_modes(*content))

    def _write(self, mode: Mode, kind: str, number: int) -> dict[str, str]:
        parts = {f"{kind}_re": mode.vector.real, f"{kind}_im": mode.vector.imag}
        return {
            stem: self.recorder.write_field(part.copy(), stem, number)
            for stem, part in parts.items()
        }

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values, arrays = self._job.export()
        own = {"options": self._options, "first_step": self._first_step, "rows": self._rows}
        return own | {"modes": values}, arrays | {"base": self._base}

    def _figures(self) -> dict[str, Any]:
        search = self._job.search
        figures: dict[str, Any] = {"modes": self._rows, "verdict": self._verdict, **self._symmetry}
        figures["warnings"] = self.base_figures["warnings"] + doubts(self._job.direct)
        if search:
            seeking = "adjoint modes" if self._job.direct else "modes"
            progress = (
                {"residual": math.inf} | self.recorder.latest | {"of": seeking, "tol": search.goal}
            )
            figures["progress"] = progress
        return figures | {"mode_steps": self.session.strides.step - self._first_step}
