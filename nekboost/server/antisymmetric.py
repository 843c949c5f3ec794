"""`nekboost eig --antisymmetric`: modes of the opposite symmetry, in a folder of their own."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from nekboost.jobs.modes.antisymmetric import AntisymmetricModes
from nekboost.jobs.modes.mode import Mode, scope, verdict
from nekboost.jobs.waves.job import rules_in_use
from nekboost.maps.symmetry import Symmetry
from nekboost.maps.waves import refusal, require_capability
from nekboost.server.eig import Eig
from nekboost.server.symmetry import symmetry_of
from nekboost.server.waves import required_newton
from nekboost.state.layout import Layout
from nekboost.state.mirrors import Mirror, in_words
from nekboost.storage import tables
from nekboost.storage.checkpoint import Checkpoint


class AntisymmetricEig(Eig):
    JOB, NEEDS_FACTORS = AntisymmetricModes, True
    _job: AntisymmetricModes

    def __init__(
        self, mirrors: Iterable[Mirror], count: int | None, tol: float | None, adjoint: bool
    ) -> None:
        super().__init__(count, tol, None, adjoint)
        self._odd = sorted(set(mirrors))
        self.NAME = tables.antisymmetric_folder(map(str, self._odd))
        self.TABLE = f"{self.NAME}/{tables.EIGENVALUES}"

    def _require_solver(self, steady: Checkpoint | None) -> None:
        session, description = self.session, self.session.layout.description
        if description.axisymmetric:
            raise refusal("the case is axisymmetric. Mesh both sides of the plane")
        if not description.offers_jacobian:
            # Only an older shim has nothing to offer in 3D.
            obstacle = description.jacobian_obstacle.removeprefix("3d")
            require_capability(replace(description, jacobian_obstacle=obstacle), "jacobian")
        newton = required_newton(session, self._options["count"])
        if not (symmetry := symmetry_of(session)):
            raise refusal("the case solves for no flow, so it has no SYM faces")
        self._odd = sorted({*map(symmetry.named, self._odd)})
        self._even = [plane for plane in symmetry.planes if plane not in self._odd]
        self._newton, self._unknowns = newton, symmetry.antisymmetric(self._odd)
        self._request = self._asked_for()
        self._doubts = _doubts(symmetry, session.layout)

    def _begin(self) -> None:
        super()._begin()
        if self._newton and not self._job.direct:
            # A refusal must come before the folder does.
            self.recorder.limited = False
            self._job.linearise(self._newton, self._unknowns)
            self.recorder.limited = True

    @property
    def _verdict(self) -> str:
        if not self._rows:
            return ""
        even = f", and symmetric about {in_words(self._even)}" * bool(self._even)
        return (
            f"For disturbances antisymmetric about {in_words(self._odd)}{even}: "
            f"{verdict([*map(Mode.from_json, self._rows)])} "
            "The case's own steps cannot take such modes, and have not checked them."
            + scope(self.session.layout.description)
        )

    def _figures(self) -> dict[str, Any]:
        figures = super()._figures()
        figures["warnings"] += self._doubts
        return figures


def _doubts(symmetry: Symmetry, layout: Layout) -> list[str]:
    """Why a run on both sides of the planes could show other modes, which no check would tell."""
    doubts = rules_in_use(0.0, layout.description)
    if layout.core[0].points == layout.core[-1].points:
        doubts.append(
            "these modes have the pressure of PnPn-2, so those of the case's own PnPn steps "
            "differ by the error of the mesh."
        )
    for plane in symmetry.planes:
        if len(places := symmetry.leaks(plane)):
            where = ", ".join(f"{round(value, 9) + 0.0:.4g}" for value in places[0])
            doubts.append(
                f"Nek5000 lets the base flow cross {plane} at ({where}), since the stress "
                "formulation rounds off a corner of two SYM faces. That can move the modes far: "
                "refine there, and compare."
            )
    return doubts
