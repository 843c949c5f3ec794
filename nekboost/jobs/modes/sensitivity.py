"""How an eigenvalue moves with the base flow, and with a steady force.

After Marquet, Sipp and Jacquin (2008), but from the case's own Jacobian, so with all its terms.
"""

from dataclasses import dataclass

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.jacobian import Jacobian
from nekboost.maps.tangent import Tangent
from nekboost.state.messages import Vector

#: The Jacobian is taken at this share of the fields' size to either side of the base flow.
_STEP = 1e-3
#: The shift with which a neutral mode leaves the factors regular, over the span of a stride.
_LEAST_SHIFT = 1e-9


@dataclass(frozen=True)
class Sensitivity:
    """States. The eigenvalue moves by their product with a change, integrated over the mass."""

    to_base_flow: Complex
    #: To a force on a unit mass. A scalar's is a source over its heat capacity.
    to_force: Complex


class Sensitivities:
    def __init__(self, jacobian: Jacobian, tangent: Tangent) -> None:
        self._jacobian, self._unknowns, self._tangent = jacobian, jacobian.unknowns, tangent
        self._linear = jacobian.linearise(tangent.base)
        self._base, self._mass = self._linear.residual.state, self._linear.blocks.mass
        self._factors = self._linear.factorise(_LEAST_SHIFT / (tangent.natural_stride * tangent.dt))

    def of(self, mode: Mode, adjoint: Mode) -> Sensitivity:
        """δλ = adjointᴴ (δJ - λ δM) mode, where the two have a product of 1."""
        direct, dual = (side.vector[: self._base.size] for side in (mode, adjoint))
        gradient = self._of_jacobian(direct, dual) - mode.eigenvalue * self._of_mass(direct, dual)
        to_base_flow = gradient / np.where(self._mass, self._mass, np.inf)
        # A force f changes the base flow by -J⁻¹ M f.
        to_force = self._factors.solve(gradient * (self._mass > 0), transposed=True)
        to_state = self._unknowns.to_state
        return Sensitivity(to_state(to_base_flow), to_state(to_force * (self._mass > 0)))

    def work_of_scalars(self, mode: Mode) -> float:
        """What they add to the growth rate of the mode's velocity, as by buoyancy."""
        unknowns, swirl = self._unknowns, self._unknowns.layout.description.swirl
        direct = unknowns.from_state(mode.vector[: self._base.size])
        is_scalar = unknowns.is_scalar & (unknowns.field_of > swirl)
        velocity = direct * (self._mass > 0) * ~is_scalar
        work = np.vdot(velocity, self._linear.blocks.apply(direct * is_scalar)).real
        return float(work / (np.vdot(velocity, self._mass * velocity).real or np.inf))

    def _of_jacobian(self, direct: Complex, dual: Complex) -> Complex:
        """Second derivatives commute, so it is enough to see how J changes along the mode."""
        step, total = _STEP * self._tangent.sizes[0], np.zeros(self._unknowns.size, complex)
        left = self._unknowns.from_state(dual).conj()
        for phase, part in ((1, direct.real), (1j, direct.imag)):
            for side in (step, -step) if part.any() else ():
                blocks = self._jacobian.linearise(self._base + side * part).blocks
                total += phase * blocks.apply(left, transposed=True) / (2 * side)
        return total

    def _of_mass(self, direct: Complex, dual: Complex) -> Complex:
        """The density or a heat capacity may follow a scalar, point by point."""
        layout, load = self._unknowns.layout, np.zeros_like(direct)
        names, fields = layout.description.field_names, layout.description.with_role("field")
        for block in (block for block in fields if block.of != "velocity"):
            step = _STEP * self._tangent.sizes[names.index(block.of)]
            move: Vector = np.zeros_like(self._base)
            move[layout.spans[block.name]] = step
            ahead, behind = (self._jacobian.residual(self._base + m).mass for m in (move, -move))
            effect = dual.conj() * direct * (ahead - behind) / (2 * step)
            own = load[layout.spans[block.name]].reshape(-1, block.points)
            for other in fields:
                elements = layout.is_fluid if other.fluid_only else slice(None)
                spread = np.zeros((layout.elements.size, block.points), complex)
                spread[elements] = effect[layout.spans[other.name]].reshape(-1, block.points)
                own += spread[layout.is_fluid] if block.fluid_only else spread
        return self._unknowns.assemble(load)
