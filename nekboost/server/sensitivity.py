"""`nekboost eig --sensitivity`: what moves each eigenvalue, and where its mode's energy is from."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.sensitivity import Sensitivities
from nekboost.maps.tangent import Tangent
from nekboost.outcomes import RunEnded, Status
from nekboost.server.eig import Eig
from nekboost.server.factors import fitting_factors
from nekboost.storage import sensitivity
from nekboost.storage.checkpoint import Checkpoint

#: From the files of the base flow and of the mode's two parts, and the kinematic viscosity.
Budget = Callable[[Path, Path, Path, float], dict[str, float]]


class SensitiveEig(Eig):
    """The budget needs the mesh's derivatives, which only the report's code has."""

    NEEDS_FACTORS = True

    def __init__(
        self,
        count: int | None,
        tol: float | None,
        basis: int | None,
        disturb: float | None,
        budget: Budget,
    ) -> None:
        super().__init__(count, tol, basis, True, disturb)
        self._budget = budget
        self._sensitivities: list[dict[str, Any]] = []

    def _require_solver(self, steady: Checkpoint | None) -> None:
        count = self._options["count"]
        # It holds the blocks of two states, and the factors of one.
        newton, why = fitting_factors(
            self.session, lambda jacobian: jacobian.bytes_needed(count) + jacobian.bytes_needed()
        )
        if not newton:
            raise _refusal(why, "Leave it out")
        super()._require_solver(steady)

    def _go_on(self) -> RunEnded:
        end, job = super()._go_on(), self._job
        if end.status is not Status.CONVERGED:
            return end
        if job.about["method"] != "jacobian" or not self._newton:
            why = job.about["disagreement"] or "these modes were found by time steps"
            return _refusal(why, "The modes and their adjoints stand")
        self._newton.release()
        tangent = Tangent(self.spans, self.session.job.monitor.norms, self._base)
        found = Sensitivities(self._newton.jacobian, tangent)
        self._sensitivities = [
            self._row(found, number, mode, adjoint, job.direct)
            for number, (mode, adjoint) in enumerate(zip(job.direct, job.adjoints, strict=True), 1)
        ]
        about = {"base_flow": self.base_figures["base_flow"], "modes": self._sensitivities}
        sensitivity.write_sensitivities(self.session.settings.out, about)
        self.spans.hold(self._base)
        return end

    def _row(
        self, found: Sensitivities, number: int, mode: Mode, adjoint: Mode, modes: Sequence[Mode]
    ) -> dict[str, Any]:
        own, whole, files = found.of(mode, adjoint), self.session.layout.whole, {}
        for cause, state in (("base_flow", own.to_base_flow), ("force", own.to_force)):
            for name, part in (("growth", state.real), ("frequency", state.imag)):
                stem = f"{name}_by_{cause}"
                files[stem] = self.recorder.write_field(whole(part), stem, number)
        row: dict[str, Any] = {"mode": number, "files": files}
        row |= {"growth_rate": mode.growth_rate, "angular_frequency": mode.angular_frequency}
        alike = sum(abs(other.eigenvalue - mode.eigenvalue) <= mode.uncertainty for other in modes)
        row["repeated"] = alike > 1
        if terms := self._energy_terms(number):
            terms["scalars"] = found.work_of_scalars(mode)
            row["energy_budget"] = terms | {"other": mode.growth_rate - sum(terms.values())}
        return row

    def _energy_terms(self, number: int) -> dict[str, float]:
        parameters, files = (
            self.session.layout.description.parameters,
            self._rows[number - 1]["files"],
        )
        real, imaginary = (self.recorder.folder / files[f"direct_{part}"] for part in ("re", "im"))
        viscosity = parameters["viscosity"] / parameters["density"]
        try:
            return self._budget(Path(self.base_figures["base_flow"]), real, imaginary, viscosity)
        except (NekboostError, OSError) as error:
            self.session.note(f"mode {number} has no energy budget: {error}")
            return {}

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures()
        figures["warnings"] += [
            f"mode {row['mode']} shares its eigenvalue, so its sensitivities are not unique."
            for row in self._sensitivities
            if row["repeated"]
        ]
        return figures | {"sensitivities": self._sensitivities}


def _refusal(why: str, rest: str) -> RunEnded:
    return RunEnded(Status.UNSUPPORTED, f"--sensitivity needs the Jacobian, but {why}. {rest}.")
