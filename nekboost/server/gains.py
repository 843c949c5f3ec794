"""`nekboost growth` and `resolvent`: the gains of a base flow, tied to files and checkpoints."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jacobian.exponential import POLES
from nekboost.jobs.gains.amplifier import Optimum
from nekboost.jobs.gains.checked import CaseGrowth, CaseResolvent, OnCase
from nekboost.jobs.gains.energy import Norm, inside, scalar_weights
from nekboost.jobs.gains.gain import Gain, doubts, format_place, verdict
from nekboost.jobs.gains.job import Gains, Request, window
from nekboost.jobs.gains.own_steps import OwnSteps
from nekboost.jobs.gains.stepped import SteppedGrowth
from nekboost.jobs.modes.factored import NOT_BY_ELEMENTS, USERCHK_ACTS, userchk_acts
from nekboost.jobs.modes.inspection import upright
from nekboost.jobs.waves.base import checked_waves
from nekboost.jobs.waves.job import rules_in_use
from nekboost.maps.jacobian import MISMATCH, Jacobian, Linearisation
from nekboost.maps.tangent import adjoint_obstacle
from nekboost.maps.waves import Wave, Waves, require_waves
from nekboost.outcomes import RunEnded, Status
from nekboost.server.analysis import Analysis
from nekboost.server.factors import fitting_factors, mesh_points
from nekboost.server.waves import write_wave
from nekboost.settings import Settings
from nekboost.state.description import REBUILD
from nekboost.state.messages import Vector
from nekboost.state.resolution import unresolved_share
from nekboost.state.wavenumbers import Wavenumbers, wave_in_words
from nekboost.storage import gains
from nekboost.storage.checkpoint import Checkpoint

_BASE_TOLERANCE = 1e-7
_BOXES = ("input_box", "response_box")
#: The options that a resumed run cannot change, since its table would mix two meanings.
_FIXED = ("count", "tol", "scalar_weight", *_BOXES)
#: Of the plane's memory: half as many unknowns again, and the plane's own blocks.
_MEMORY_OF_WAVES = 3


class GainAnalysis(Analysis):
    """`options` are those of the command. One that is None is taken from the run it resumes.

    Each wavenumber has a job of its own. None stands for the solver's own disturbances.
    """

    VARIABLE: ClassVar[str]
    #: The option that gives its values.
    OPTION: ClassVar[str]
    ON_CASE: ClassVar[type[OnCase]]

    def __init__(self, options: Mapping[str, Any], wavenumber: Wavenumbers | None) -> None:
        super().__init__()
        self._options, self._asked = dict(options), wavenumber
        self._wavenumbers: list[float | None] = []
        #: By the wavenumber as text: what its job last exported, and what is known of stability.
        self._jobs: dict[str, dict[str, Any]] = {}
        self._instabilities: dict[str, str] = {}
        self._files = 0

    def _prepare(self, settings: Settings) -> Settings:
        options = self._options
        earlier: dict[str, Any] = {"count": 1, "values": [], "check": True}
        if self.stored:
            values = self.stored.values
            earlier, self._wavenumbers = values["options"], values["wavenumbers"]
            self._jobs, self._instabilities = values["jobs"], values["instabilities"]
            self._files = values["files"]
            changed = [name for name in _FIXED if options[name] not in (None, earlier[name])]
            if changed := changed + ["wavenumber"] * bool(
                self._asked and None in self._wavenumbers
            ):
                raise NekboostError(
                    f"the gains in {settings.out / self.NAME} have another "
                    f"--{changed[0].replace('_', '-')}. Move that folder away, which keeps the "
                    f"base flow, or change {settings.place('out')}."
                )
        options["values"] = [*dict.fromkeys([*earlier["values"], *(options["values"] or ())])]
        options |= {name: earlier.get(name) for name in options if options[name] is None}
        if not options["values"]:
            raise NekboostError(f"{self.OPTION} is missing. Give one value, or several.")
        tol = settings.tol
        if self.stored:
            tol = self.stored.values["settings"]["tol"]
        elif "tol" not in settings.given:
            tol = _BASE_TOLERANCE
        elif "tol" in settings.places:
            tol = min(tol, _BASE_TOLERANCE)
        places, given = {**settings.places, "tol": "--base-tol"}, settings.given | {"tol"}
        return replace(settings, tol=tol, given=given, places=places, relative=settings.is_relative)

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, options = self.session, self._options
        description = session.layout.description
        if description.kind != "nek5000":
            why = f"`{self.NAME}` needs Nek5000. For a Python solver, call nekboost.{self.NAME}."
            raise RunEnded(Status.UNSUPPORTED, why)
        if not description.can("residual"):
            raise RunEnded(Status.UNSUPPORTED, f"`{self.NAME}` works only {REBUILD}.")
        if self._asked or self._has_waves:
            require_waves(session.layout)
        asked = self._asked.values(description) if self._asked else []
        self._wavenumbers = [*dict.fromkeys([*self._wavenumbers, *asked])] or [None]
        weights = scalar_weights(description, options["scalar_weight"] or ())
        points = mesh_points(session) if any(options[name] for name in _BOXES) else np.empty(0)
        self._norm = Norm(weights, *(self._box(name, points) for name in _BOXES))
        self._newton, why = fitting_factors(session, self._bytes_needed)
        if not self._newton:
            self._go_without_factors(why)

    @property
    def _has_waves(self) -> bool:
        return any(wavenumber is not None for wavenumber in self._wavenumbers)

    def _box(self, name: str, points: Vector) -> Vector | None:
        if not (box := self._options[name]):
            return None
        flag, shards = "--" + name.replace("_", "-"), self.session.shards
        if len(box) > 2 * points.shape[1]:
            raise NekboostError(f"{flag} has a range in z, but the case is 2D. Leave that out.")
        if not shards.sum([(share := inside(box, points)).sum()])[0]:
            raise NekboostError(f"{flag} holds no point of the mesh. It is XMIN,XMAX,YMIN,YMAX.")
        return share

    def _bytes_needed(self, jacobian: Jacobian) -> int:
        bases = 2 * 16 * jacobian.unknowns.size * window(self._options["count"])
        of_waves = _MEMORY_OF_WAVES * (1 + self.session.layout.description.swirl)
        return (bases + self._factor_bytes(jacobian)) * (of_waves if self._has_waves else 1)

    @abstractmethod
    def _factor_bytes(self, jacobian: Jacobian) -> int: ...

    def _go_without_factors(self, why: str) -> None:
        """Raises RunEnded if it cannot."""
        what = "--wavenumber" if self._has_waves else f"`{self.NAME}`"
        remedy = "" if self._has_waves else " `growth` can do without."
        raise RunEnded(
            Status.UNSUPPORTED, f"{what} needs the factors of the Jacobian, but {why}.{remedy}"
        )

    def _stored_base(self, stored: Checkpoint) -> Vector:
        self._base = np.asarray(stored.state("base", self.session.layout))
        return self._base

    def _begin(self) -> None:
        session = self.session
        if session.begun:
            self._base = session.strides.result()
            session.job.history.drop()
            session.job.ladder.method.release()
        self._own = OwnSteps(self.spans, session.job.monitor.norms, self._base)
        # There is nothing to save yet, so no limit may end the run in these few steps.
        self.recorder.limited = False
        self._linear = self._linearised()
        self.recorder.limited = True
        self._turn_to(self._wavenumbers[0])
        weights = self._norm.scalar_weights
        scalars = ", ".join(f"{weight:g} for {name}" for name, weight in weights.items())
        how = "on the Jacobian" if self._linear else "by time steps"
        session.note(
            f"seeking gains {how}" + f", with a --scalar-weight of {scalars}" * bool(weights)
        )

    def _linearised(self) -> Linearisation | Waves | None:
        if not (newton := self._newton):
            return None
        if self._has_waves:
            return checked_waves(newton, self._own.tangent, self.spans)
        if userchk_acts(newton, self._own.tangent, self.spans):
            self._go_without_factors(USERCHK_ACTS)
        elif (linear := newton.linearise(self._base)).mismatch > MISMATCH:
            self._go_without_factors(NOT_BY_ELEMENTS)
        else:
            return linear
        return None

    def _turn_to(self, wavenumber: float | None) -> None:
        linear, self._wavenumber = self._linear, wavenumber
        if isinstance(linear, Waves):
            linear = linear.at(wavenumber or 0.0)
        self._wave = linear if isinstance(linear, Wave) else None
        self._amplifier = (
            self.ON_CASE(linear, self._norm, self._own)
            if linear
            else SteppedGrowth(self._own, self._norm)
        )
        options = (self._options[name] for name in ("values", "count", "tol", "peak", "check"))
        job = Gains(self._amplifier, Request(*options), self.recorder, self._keep)
        if values := self._jobs.pop(str(wavenumber), None):
            job.take_up(values, self._read)
        self._job = job

    def _go_on(self) -> RunEnded:
        try:
            ends = [*filter(None, map(self._run_job, self._wavenumbers))]
            done = RunEnded(Status.CONVERGED, f"converged at step {self.session.strides.step}.")
            end = ends[0] if ends else done
        except RunEnded as early:
            if not (early.status.orderly or early.status is Status.UNSUPPORTED):
                raise
            end = early
        self.salvage(brief=end.status.finished)
        self.spans.use_dt(self._own.dt)
        self.spans.hold(self._base)
        return end

    def _run_job(self, wavenumber: float | None) -> RunEnded | None:
        """A gain that does not stand keeps no other wavenumber from its turn."""
        if wavenumber != self._wavenumber:
            self._jobs[str(self._wavenumber)] = self._job.export()[0]
            self._turn_to(wavenumber)
        key, where = str(wavenumber), self._in_words(wavenumber)
        if isinstance(self._amplifier, CaseResolvent) and key not in self._instabilities:
            warning = self._amplifier.instability()
            self._instabilities[key] = warning and where + warning
        try:
            self._job.run()
        except RunEnded as end:
            if end.status is not Status.STALLED:
                raise
            return RunEnded(end.status, f"{where}{end}")
        return None

    def _in_words(self, wavenumber: float | None) -> str:
        axisymmetric = self.session.layout.description.axisymmetric
        return "" if wavenumber is None else f"for {wave_in_words(wavenumber, axisymmetric)}, "

    def _keep(self, gain: Gain, optimum: Optimum) -> Gain:
        """The input has a volume RMS of 1, as a mode has, and the response is the one to that."""
        gain = replace(gain, wavenumber=self._wavenumber)
        if gain.doubt:
            return gain
        amplifier, shards, norm = self._amplifier, self.session.shards, self._norm
        layout, mass = amplifier.layout, amplifier.mass
        weights = norm.weights(layout, mass)
        first, second = map(amplifier.as_state, optimum[:2])
        factor: complex = math.sqrt(shards.sum([mass[layout.spans[layout.core[0].name]].sum()])[0])
        if np.iscomplexobj(first):
            factor *= np.exp(1j * np.angle(np.vdot(first, upright(first, weights, shards))))
        # A box cuts its input off, and that edge is no sign of a coarse mesh.
        smooth = [second] if norm.input_box is not None else [first, second]
        share = max(unresolved_share(layout, state, weights, shards) for state in smooth)
        self._files += 1
        files = self._write(factor * first, "input") | self._write(factor * second, "response")
        return replace(gain, unresolved=share, files=files)

    def _write(self, state: Any, stem: str) -> dict[str, str]:
        layout, number = self.session.layout, self._files
        if self._wave:
            return write_wave(self.recorder, layout, self._wave, state, stem, number)
        parts = {stem: state}
        if np.iscomplexobj(state):
            parts = {f"{stem}_re": state.real, f"{stem}_im": state.imag}
        write = self.recorder.write_field
        return {name: write(layout.whole(part), name, number) for name, part in parts.items()}

    @property
    def _gains(self) -> list[Gain]:
        others = [Gain(**own) for values in self._jobs.values() for own in values["gains"]]
        found = others + self._job.gains
        return sorted(found, key=lambda gain: (gain.wavenumber or 0, gain.value, gain.order))

    def _results(self) -> dict[str, Any]:
        found, axisymmetric = self._gains, self.session.layout.description.axisymmetric
        return {
            "variable": self.VARIABLE,
            "verdict": verdict(found, self.VARIABLE, axisymmetric),
            "gains": [gain.to_json(self.VARIABLE) for gain in found],
        }

    def _warnings(self) -> list[str]:
        found = self._gains
        warnings = [*filter(None, self._instabilities.values()), *doubts(found, self.VARIABLE)]
        if isinstance(self._linear, Waves):
            return warnings + rules_in_use(self._linear.damping, self.session.layout.description)
        is_unchecked = any(math.isnan(gain.checked_gain) and not gain.doubt for gain in found)
        return warnings + ["the case's own steps have not checked these gains."] * is_unchecked

    def _saved(self) -> None:
        if not self._gains:
            return
        index = {name: self.base_figures[name] for name in ("base_flow", "solver")}
        index |= {"method": "jacobian" if self._linear else "time_steps", "tol": self._job.tol}
        index |= {name: self._options[name] for name in _BOXES}
        index["scalar_weights"] = self._norm.scalar_weights
        index["axisymmetric"] = self.session.layout.description.axisymmetric
        index |= {"warnings": self._warnings(), **self._results()}
        self.session.shards.by_leader(lambda: gains.write_gains(self.recorder.folder, index))

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        job, arrays = self._job.export()
        values = {"options": self._options, "wavenumbers": self._wavenumbers, "files": self._files}
        values["jobs"] = self._jobs | {str(self._wavenumber): job}
        return values | {"instabilities": self._instabilities}, arrays | {"base": self._base}

    def _figures(self) -> dict[str, Any]:
        job, figures = self._job, self._results()
        figures["warnings"] = self.base_figures["warnings"] + self._warnings()
        seeking = f"gain at {format_place(self.VARIABLE, job.aim[0])}" if job.aim else "gains"
        stage = {"of": self._in_words(self._wavenumber) + seeking, "tol": job.tol}
        return figures | {"progress": {"residual": math.inf} | self.recorder.latest | stage}


class Growth(GainAnalysis):
    NAME, VARIABLE, OPTION, ON_CASE = "growth", "time", "--time", CaseGrowth
    TABLE, COLUMNS = f"{NAME}/{gains.TABLE}", (VARIABLE, "gain")

    def _factor_bytes(self, jacobian: Jacobian) -> int:
        return jacobian.bytes_needed() + POLES // 2 * jacobian.ordering.factor_bytes(16)

    def _go_without_factors(self, why: str) -> None:
        if self._has_waves:
            super()._go_without_factors(why)
        if obstacle := adjoint_obstacle(self.session.layout.description):
            raise RunEnded(
                Status.UNSUPPORTED,
                f"`growth` needs the Jacobian, but {why}. Nor can it have the adjoint: {obstacle}",
            )
        self.session.note(f"going without the Jacobian, since {why}")


class Resolvent(GainAnalysis):
    NAME, VARIABLE, OPTION, ON_CASE = "resolvent", "angular_frequency", "--omega", CaseResolvent
    TABLE, COLUMNS = f"{NAME}/{gains.TABLE}", (VARIABLE, "gain")

    def _factor_bytes(self, jacobian: Jacobian) -> int:
        # Large factors are complex here, and real in the search for modes.
        return jacobian.bytes_needed(modes=1) + jacobian.is_large * jacobian.bytes_needed()
