"""`nekboost growth` and `resolvent`: the gains of a base flow, tied to files and checkpoints."""

import math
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
from nekboost.jobs.modes.inspection import upright
from nekboost.maps.jacobian import MISMATCH, Jacobian, Linearisation
from nekboost.maps.tangent import adjoint_obstacle
from nekboost.outcomes import RunEnded, Status
from nekboost.server.analysis import Analysis
from nekboost.server.factors import fitting_jacobian, mesh_points
from nekboost.settings import Settings
from nekboost.state.description import REBUILD
from nekboost.state.messages import Vector
from nekboost.state.resolution import unresolved_share
from nekboost.storage import gains
from nekboost.storage.checkpoint import Checkpoint

_BASE_TOLERANCE = 1e-7
_BOXES = ("input_box", "response_box")
#: The options that a resumed run cannot change, since its table would mix two meanings.
_FIXED = ("count", "tol", "scalar_weight", *_BOXES)


class GainAnalysis(Analysis):
    """`options` are those of the command. One that is None is taken from the run it resumes."""

    VARIABLE: ClassVar[str]
    #: The option that gives its values.
    OPTION: ClassVar[str]

    def __init__(self, options: Mapping[str, Any]) -> None:
        super().__init__()
        self._options = dict(options)
        #: What is known of the base flow's stability, once that has been asked.
        self._instability: str | None = None

    def _prepare(self, settings: Settings) -> Settings:
        options = self._options
        earlier: dict[str, Any] = {"count": 1, "values": [], "check": True}
        if self.stored:
            earlier = self.stored.values["options"]
            self._instability = self.stored.values["instability"]
            if changed := [n for n in _FIXED if options[n] not in (None, earlier[n])]:
                raise NekboostError(
                    f"the gains in {settings.out / self.NAME} have another "
                    f"--{changed[0].replace('_', '-')}. Move that folder away, which keeps the "
                    f"base flow, or change {settings.place('out')}."
                )
        options["values"] = [*dict.fromkeys([*earlier["values"], *(options["values"] or ())])]
        options |= {name: earlier.get(name) for name in options if options[name] is None}
        if not options["values"]:
            raise NekboostError(f"{self.OPTION} is missing. Give one value, or several.")
        is_flag = "tol" in settings.given and "tol" not in settings.places
        tol = min(settings.tol, _BASE_TOLERANCE) if "tol" in settings.given else _BASE_TOLERANCE
        tol = (
            self.stored.values["settings"]["tol"]
            if self.stored
            else settings.tol
            if is_flag
            else tol
        )
        places, given = {**settings.places, "tol": "--base-tol"}, settings.given | {"tol"}
        return replace(settings, tol=tol, given=given, places=places, relative=settings.is_relative)

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, options = self.session, self._options
        description = session.layout.description
        if not (description.kind == "nek5000" and description.can("residual")):
            how = (
                REBUILD
                if description.kind == "nek5000"
                else f"on Nek5000. Use nekboost.{self.NAME}"
            )
            raise RunEnded(Status.UNSUPPORTED, f"`{self.NAME}` works only {how}.")
        weights = scalar_weights(description, options["scalar_weight"] or ())
        points = mesh_points(session) if any(options[name] for name in _BOXES) else np.empty(0)
        self._norm = Norm(weights, *(self._box(name, points) for name in _BOXES))
        self._jacobian, why = fitting_jacobian(session, self._bytes_needed)
        if not self._jacobian:
            self._go_without_factors(why)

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
        basis = 2 * 16 * jacobian.unknowns.size * window(self._options["count"])
        return basis + self._factor_bytes(jacobian)

    def _factor_bytes(self, jacobian: Jacobian) -> int:
        raise NotImplementedError

    def _go_without_factors(self, why: str) -> None:
        """Raises RunEnded if it cannot."""
        raise NotImplementedError

    def _new_amplifier(self, own: OwnSteps) -> OnCase | SteppedGrowth:
        raise NotImplementedError

    def _linearised(self) -> Linearisation | None:
        if not self._jacobian:
            return None
        if (linear := self._jacobian.linearise(self._base)).mismatch <= MISMATCH:
            return linear
        self._go_without_factors("the case has terms that join elements, or that are not smooth")
        return None

    def _stored_base(self, stored: Checkpoint) -> Vector:
        self._base = np.asarray(stored.state("base", self.session.layout))
        return self._base

    def _begin(self) -> None:
        session, stored, options = self.session, self.stored, self._options
        if session.begun:
            self._base = session.strides.result()
            session.job.history.drop()
            session.job.ladder.method.release()
        self._own = OwnSteps(self.spans, session.job.monitor.norms, self._base)
        self._amplifier = self._new_amplifier(self._own)
        request = Request(*(options[n] for n in ("values", "count", "tol", "peak", "check")))
        self._job = Gains(self._amplifier, request, self.recorder, self._keep)
        self._files = stored.values["files"] if stored else 0
        if stored:
            self._job.take_up(stored.values["job"], self._read)
        how = "on the Jacobian" if isinstance(self._amplifier, OnCase) else "by time steps"
        session.note(f"seeking gains {how}, in {self._energy_in_words()}")

    def _energy_in_words(self) -> str:
        weights = self._norm.scalar_weights
        scalars = ", ".join(f"{weight:g} for {name}" for name, weight in weights.items())
        return f"an energy with the --scalar-weight {scalars}" if weights else "the kinetic energy"

    def _go_on(self) -> RunEnded:
        try:
            if self._instability is None and isinstance(self._amplifier, CaseResolvent):
                self._instability = self._amplifier.instability()
            self._job.run()
            end = RunEnded(Status.CONVERGED, f"converged at step {self.session.strides.step}.")
        except RunEnded as early:
            if not (early.status.orderly or early.status is Status.UNSUPPORTED):
                raise
            end = early
        self.salvage(brief=end.status.finished)
        self.spans.use_dt(self._own.dt)
        self.spans.hold(self._base)
        return end

    def _keep(self, gain: Gain, optimum: Optimum) -> Gain:
        """The input has a volume RMS of 1, as a mode has, and the response is the one to that."""
        if gain.doubt:
            return gain
        amplifier, shards, norm = self._amplifier, self.session.shards, self._norm
        layout, mass = amplifier.layout, amplifier.mass
        weights = norm.weights(layout, mass)
        first, second = map(amplifier.as_state, optimum[:2])
        volume = shards.sum([mass[layout.spans[layout.core[0].name]].sum()])[0]
        factor: complex = math.sqrt(volume)
        if np.iscomplexobj(first):
            turned = upright(first, weights, shards)
            factor *= np.exp(1j * np.angle(np.vdot(first, turned)))
        # A box cuts its input off, and that edge is no sign of a coarse mesh.
        smooth = [second] if norm.input_box is not None else [first, second]
        share = max(unresolved_share(layout, state, weights, shards) for state in smooth)
        self._files += 1
        files = self._write(factor * first, "input") | self._write(factor * second, "response")
        return replace(gain, unresolved=share, files=files)

    def _write(self, state: Any, stem: str) -> dict[str, str]:
        parts = {stem: state}
        if np.iscomplexobj(state):
            parts = {f"{stem}_re": state.real, f"{stem}_im": state.imag}
        whole, write = self.session.layout.whole, self.recorder.write_field
        return {name: write(whole(part), name, self._files) for name, part in parts.items()}

    def _results(self) -> dict[str, Any]:
        found = sorted(self._job.gains, key=lambda gain: (gain.value, gain.order))
        rows = [gain.to_json(self.VARIABLE) for gain in found]
        return {"variable": self.VARIABLE, "verdict": verdict(found, self.VARIABLE), "gains": rows}

    def _warnings(self) -> list[str]:
        found, unstable = self._job.gains, [self._instability] if self._instability else []
        is_unchecked = any(math.isnan(gain.checked_gain) and not gain.doubt for gain in found)
        unchecked = ["the case's own steps have not checked these gains."] * is_unchecked
        return unstable + doubts(found, self.VARIABLE) + unchecked

    def _saved(self) -> None:
        if not self._job.gains:
            return
        index = {name: self.base_figures[name] for name in ("base_flow", "solver")}
        index["method"] = "jacobian" if isinstance(self._amplifier, OnCase) else "time_steps"
        index |= {name: self._options[name] for name in _BOXES}
        index |= {"scalar_weights": self._norm.scalar_weights, "tol": self._job.tol}
        index |= {"warnings": self._warnings(), **self._results()}
        self.session.shards.by_leader(lambda: gains.write_gains(self.recorder.folder, index))

    def _save(self, brief: bool) -> tuple[dict[str, Any], dict[str, Vector]]:
        values, arrays = self._job.export()
        own = {"options": self._options, "files": self._files, "instability": self._instability}
        return own | {"job": values}, arrays | {"base": self._base}

    def _figures(self) -> dict[str, Any]:
        job, figures = self._job, self._results()
        figures["warnings"] = self.base_figures["warnings"] + self._warnings()
        seeking = f"gain at {format_place(self.VARIABLE, job.aim[0])}" if job.aim else "gains"
        progress = {"residual": math.inf} | self.recorder.latest | {"of": seeking, "tol": job.tol}
        return figures | {"progress": progress}


class Growth(GainAnalysis):
    NAME, VARIABLE, OPTION = "growth", "time", "--time"
    TABLE, COLUMNS = f"{NAME}/{gains.TABLE}", (VARIABLE, "gain")

    def _factor_bytes(self, jacobian: Jacobian) -> int:
        return jacobian.bytes_needed() + POLES // 2 * jacobian.ordering.factor_bytes(16)

    def _go_without_factors(self, why: str) -> None:
        if obstacle := adjoint_obstacle(self.session.layout.description):
            raise RunEnded(
                Status.UNSUPPORTED,
                f"`growth` needs the Jacobian, but {why}; or the adjoint, but: {obstacle}",
            )
        self.session.note(f"going by time steps and the adjoint, since {why}")

    def _new_amplifier(self, own: OwnSteps) -> OnCase | SteppedGrowth:
        linear = self._linearised()
        return CaseGrowth(linear, self._norm, own) if linear else SteppedGrowth(own, self._norm)


class Resolvent(GainAnalysis):
    NAME, VARIABLE, OPTION = "resolvent", "angular_frequency", "--omega"
    TABLE, COLUMNS = f"{NAME}/{gains.TABLE}", (VARIABLE, "gain")

    def _factor_bytes(self, jacobian: Jacobian) -> int:
        return jacobian.bytes_needed(modes=1)

    def _go_without_factors(self, why: str) -> None:
        raise RunEnded(
            Status.UNSUPPORTED,
            f"`resolvent` needs the factors of the Jacobian, but {why}. `growth` can do without.",
        )

    def _new_amplifier(self, own: OwnSteps) -> OnCase:
        linear = self._linearised()
        assert linear
        return CaseResolvent(linear, self._norm, own)
