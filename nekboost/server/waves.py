"""`nekboost eig --wavenumber`: the 3D modes of a 2D base flow, tied to their files."""

from typing import Any

import numpy as np

from nekboost.jobs.modes.adjoints import wavemaker
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.waves.base import wave_search
from nekboost.jobs.waves.job import Row, Scan, rules_in_use, scan_doubts, scan_verdict
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.tangent import Tangent
from nekboost.maps.waves import Wave, refusal, require_capability, require_waves
from nekboost.outcomes import RunEnded, Status
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.eig import Eig
from nekboost.server.recorder import Recorder
from nekboost.server.session import Session
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.wavenumbers import Wavenumbers
from nekboost.storage import waves
from nekboost.storage.checkpoint import Checkpoint

#: Of the memory of the 2D modes: half as many unknowns again, and the plane's own blocks.
_MEMORY_FACTOR = 3


def newton_for_modes(session: Session, count: int = 1) -> NewtonSteps:
    """Refuses a solver or a setting that has no Jacobian."""
    require_capability(session.layout.description, "jacobian")
    return required_newton(session, count)


def required_newton(session: Session, count: int) -> NewtonSteps:
    """Of a solver that offers its Jacobian. Refuses a setting that rules it out."""
    is_whole = session.shards.count == 1
    if not (is_whole and session.fitting_newton() and (newton := session.fitting_newton(count))):
        raise refusal(
            "they need the Jacobian. Leave out --sharded, --stepping and the options that tune "
            "the iteration, and see that its factors fit in memory"
        )
    return newton


def newton_for_waves(session: Session, count: int = 1) -> NewtonSteps:
    """Also refuses one whose Jacobian cannot be extended, or would not fit in memory."""
    require_waves(session.layout)
    newton = newton_for_modes(session, count)
    need = _MEMORY_FACTOR * newton.jacobian.bytes_needed(count)
    need *= 2 if session.layout.description.swirl else 1
    if need > (room := memory.budget(session.settings, session.shards)):
        raise RunEnded(
            Status.OUT_OF_MEMORY,
            f"3D modes need {format_size(need)}, and the server may use {format_size(room)}. "
            "Give it more memory, or raise --memory.",
        )
    return newton


def write_wave(
    recorder: Recorder, layout: Layout, wave: Wave, state: Any, stem: str, number: int
) -> dict[str, str]:
    """A state of the wave's layout, as three files. Returns their names by their stems.

    The last holds the third velocity's real and imaginary part, as its two velocities.
    """
    core, third = wave.unknowns.split(state)
    parts = {"re": core.real, "im": core.imag, "w": np.concatenate([third.real, third.imag])}
    return {
        f"{stem}_{part}": recorder.write_field(layout.whole(values), f"{stem}_{part}", number)
        for part, values in parts.items()
    }


def write_mode(
    recorder: Recorder, layout: Layout, wave: Wave, mode: Mode, adjoint: Mode | None, number: int
) -> Row:
    row: Row = {"number": number}
    row["files"] = files = write_wave(recorder, layout, wave, mode.vector, "direct", number)
    if adjoint:
        row["adjoint"] = adjoint.to_json()
        files |= write_wave(recorder, layout, wave, adjoint.vector, "adjoint", number)
        strength = layout.whole(wavemaker(mode, adjoint, wave.unknowns.layout))
        files["wavemaker"] = recorder.write_field(strength, "wavemaker", number, True)
    return row


class WaveEig(Eig):
    NAME, TABLE, COLUMNS = waves.FOLDER, waves.TABLE, ("wavenumber", "growth_rate")

    def __init__(self, asked: Wavenumbers, count: int | None, tol: float | None, adjoint: bool):
        super().__init__(count, tol, None, adjoint)
        self._asked, self._written, self._is_over = [asked], 0, False

    def _prepare(self, settings: Settings) -> Settings:
        """A resumed run adds its wavenumbers to the earlier ones."""
        settings = super()._prepare(settings)
        if self.stored:
            values = self.stored.values
            earlier = [*map(Wavenumbers.parse, values["wavenumbers"])]
            self._asked = list(dict.fromkeys(earlier + self._asked))
            is_same = all(self._options[n] == values["options"][n] for n in ("count", "adjoint"))
            self._rows, self._written = (values["rows"], values["written"]) if is_same else ([], 0)
        return settings

    def _require_solver(self, steady: Checkpoint | None) -> None:
        self._factored = newton_for_waves(self.session, self._options["count"])
        self._asked[-1].values(self.session.layout.description)

    def _begin(self) -> None:
        session, stored = self.session, self.stored
        if self._take_base_flow():
            self._rows, self._written = [], 0
        self._first_step = stored.values["first_step"] if stored else session.strides.step
        self.recorder.limited = False
        tangent = Tangent(self.spans, session.job.monitor.norms, self._base)
        search = wave_search(self._factored, tangent, self.spans)
        self.recorder.limited = True
        self._rules = rules_in_use(search.waves.damping, session.layout.description)
        count = self._options["count"]
        self._scan = Scan(
            search,
            session.layout.description,
            tangent.weights,
            count,
            self._write_mode,
            self.recorder,
        )
        self._scan.rows = self._rows

    def _go_on(self) -> RunEnded:
        try:
            for asked in self._asked:
                self._scan.run(asked)
            self._is_over = True
            end = RunEnded(Status.CONVERGED, f"converged at step {self.session.strides.step}.")
        except RunEnded as early:
            if not early.status.orderly:
                raise
            end = early
        self.salvage(brief=self._is_over)
        self.spans.hold(self._base)
        return end

    def _write_mode(self, wave: Wave, mode: Mode, adjoint: Mode) -> Row:
        self._written += 1
        wanted = adjoint if self._options["adjoint"] else None
        return write_mode(self.recorder, self.session.layout, wave, mode, wanted, self._written)

    @property
    def _verdict(self) -> str:
        about = self._scan.rows, self._asked, self.session.layout.description
        return scan_verdict(*about) if self._is_over else ""

    def _saved(self) -> None:
        if rows := self._scan.rows:
            description = self.session.layout.description
            about = {name: self.base_figures[name] for name in ("base_flow", "solver")}
            about |= {"verdict": self._verdict, "wavenumbers": [*map(str, self._asked)]}
            about |= {"axisymmetric": description.axisymmetric, "swirl": description.swirl}
            about["fluid_elements"] = int(self.session.layout.is_fluid.sum())
            waves.write_waves(self.session.settings.out, about, rows)

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        own = {"options": self._options, "first_step": self._first_step, "rows": self._scan.rows}
        own |= {"wavenumbers": [*map(str, self._asked)], "written": self._written}
        return own, {"base": self._base}

    def _figures(self) -> dict[str, Any]:
        rows, description = self._scan.rows, self.session.layout.description
        asked = self._asked * self._is_over
        warnings = (
            self.base_figures["warnings"] + self._rules + scan_doubts(rows, asked, description)
        )
        return {"modes": rows, "verdict": self._verdict, "warnings": warnings}
