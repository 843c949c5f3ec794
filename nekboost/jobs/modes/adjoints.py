"""Adjoint modes come from another solver than the direct ones, so each is held against those."""

import cmath
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nekboost.jobs.modes.inspection import Inspection, pair
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.tangent import Adjoint, Tangent
from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import REBUILD, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

OWN_TERMS = (
    "Where userf, userq or uservp depend on the flow, as with buoyancy or a sponge, userf and "
    "userq must give the adjoint terms for jp > 0; see docs/stability.md. Else the mesh is too "
    "coarse for the adjoint."
)
#: How far an eigenvalue may differ, as a share of the mode's rate or the stride's: in a single
#: product, which feels every error of the mesh, and once converged.
_ROUGH, _FINE = 0.05, 0.005
#: With OIFS the two solvers take different time steps.
_OTHER_SCHEME = 4


class Duality:
    """⟨a, Φ u⟩ = ⟨Φ† a, u⟩, so a product of one map shows the eigenvalue of the other's mode."""

    def __init__(
        self, direct: Tangent, adjoint: Adjoint, layout: Layout, shards: Shards, span: float
    ) -> None:
        self._direct, self._adjoint, self._shards, self._span = direct, adjoint, shards, span
        self._weights, self._cause = adjoint.pairing(), _cause(layout.description)
        self._allowance = _OTHER_SCHEME if layout.description.oifs else 1

    def test_solver(self, modes: Sequence[Mode]) -> None:
        """Before any time is spent on adjoint modes."""
        for mode in modes:
            self._require(mode, self._seen_by(self._adjoint, mode, mode.vector.real), _ROUGH)

    def adopt(self, modes: Sequence[Mode], transposed: Sequence[Mode]) -> list[Mode]:
        """The Jacobian's adjoints, scaled, if they pass the tests of the linear solver's."""
        if len(transposed) < len(modes):
            return []
        try:
            twins = [
                replace(
                    mode, vector=mode.vector.conj(), converged=True, tolerance=modes[0].tolerance
                )
                for mode in transposed
            ]
            return self.test_shapes(modes, self.match(modes, twins))
        except RunEnded as end:
            if end.status is not Status.UNSUPPORTED:
                raise
            return []

    def match(self, modes: Sequence[Mode], found: Sequence[Mode]) -> list[Mode]:
        """For each mode its adjoint, such that their product is that of two unit vectors."""
        left, matched = list(found), []
        for mode in modes:
            twin = min(left, key=lambda other: abs(other.eigenvalue - mode.eigenvalue))  # noqa: B023
            left = [other for other in left if other is not twin]
            self._require(mode, twin.eigenvalue, _FINE)
            matched.append(twin)
        return matched

    def test_shapes(self, modes: Sequence[Mode], adjoints: Sequence[Mode]) -> list[Mode]:
        """Returns the adjoints, scaled. A coupling that is left out can spare the eigenvalue."""
        scaled = []
        for mode, twin in zip(modes, adjoints, strict=True):
            self._require(mode, self._seen_by(self._direct, twin, twin.vector.real), _ROUGH)
            vector = twin.vector.conj()
            product = pair(vector, mode.vector, self._weights, self._shards)
            scaled.append(replace(twin, vector=vector / product.conjugate()))
        return scaled

    def _seen_by(self, linear: Tangent, mode: Mode, like: Vector) -> complex:
        """The eigenvalue of a mode of the other map, from one product of this one."""
        steps, length = round(self._span / linear.dt), Inspection(linear, self._shards).length
        error, start = mode.tolerance, linear.without_past(like)
        start = linear.apply(start / length(start), 4 * linear.settling_steps, error)
        start = start / length(start)
        image = linear.apply(start, steps, error)
        before, after = (pair(u, mode.vector, self._weights, self._shards) for u in (start, image))
        span = steps * linear.dt
        surplus = after / before / cmath.exp(mode.eigenvalue * span)
        return mode.eigenvalue + cmath.log(surplus) / span

    def _require(self, mode: Mode, other: complex, share: float) -> None:
        rate = max(abs(mode.eigenvalue), 1 / self._span)
        if not abs(other - mode.eigenvalue) <= self._allowance * share * rate + mode.uncertainty:
            raise RunEnded(
                Status.UNSUPPORTED,
                f"the adjoint has {other:.6g} for the eigenvalue {mode.eigenvalue:.6g}. "
                f"{self._cause} The direct modes stand.",
            )


def _cause(description: Description) -> str:
    if description.parameters.get("flow_rate"):
        return "Nek5000's linear solver knows no fixed flow rate."
    if description.can("residual"):
        return OWN_TERMS
    return (
        "With the stress formulation, a density or heat capacity other than 1, or a heated "
        f"outflow, it is right only {REBUILD}. {OWN_TERMS}"
    )


def wavemaker(mode: Mode, adjoint: Mode, layout: Layout) -> Vector:
    """|u| |u†| over their product, at each point of the fluid."""
    velocity = [b for b in layout.description.with_role("field") if b.of == "velocity"]
    speeds = (
        np.sqrt(sum(np.abs(side.vector[layout.spans[block.name]]) ** 2 for block in velocity))
        for side in (mode, adjoint)
    )
    return np.asarray(next(speeds) * next(speeds))
