"""The Jacobian of a plane or axisymmetric flow for disturbances that go as exp(iβz) or exp(imθ).

The third velocity w is held as w/i. Without swirl, J is then real. It is the flow's own Jacobian,
and terms in the powers of the wavenumber, each made of the solver's own operators.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nekboost.jacobian.blocks import Array, StoredBlocks, times
from nekboost.jacobian.doubled import leading_complex_modes
from nekboost.jacobian.modes import Eigenmode
from nekboost.jacobian.ordering import Ordering
from nekboost.jacobian.spectrum import Spectrum, Wanted
from nekboost.maps.jacobian import Jacobian, Linearisation, Residual
from nekboost.maps.wave_unknowns import THIRD, WaveUnknowns
from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import REBUILD, Description
from nekboost.state.layout import Layout

#: Swirl and velocity must share their properties to this.
_ALIKE = 1e-6
_NO_JACOBIAN = {
    "3d": "they need a 2D or axisymmetric case, and this one is 3D",
    "cyclic": "cyclic faces have no Jacobian. Mesh the whole section",
    "skew": "skew-symmetric advection has no Jacobian. Set param(86) to 0",
    "order": "lx1 below 4 has no Jacobian. Raise it",
}


#: They depend on the mesh alone, and on which conditions a wavenumber has.
Orderings = dict[float, tuple[WaveUnknowns, Ordering]]


def refusal(why: str) -> RunEnded:
    return RunEnded(Status.UNSUPPORTED, f"these modes cannot be computed: {why}.")


def require_capability(description: Description, capability: str) -> None:
    if description.jacobian_obstacle:
        raise refusal(_NO_JACOBIAN.get(description.jacobian_obstacle, "it has no Jacobian"))
    if not description.can(capability):
        is_nek = description.kind == "nek5000"
        raise refusal(f"this binary offers them only {REBUILD}" if is_nek else "they need Nek5000")


def require_waves(layout: Layout) -> None:
    """Refuses a solver whose Jacobian cannot be extended, before any time is spent."""
    description, first, last = layout.description, layout.core[0], layout.core[-1]
    require_capability(description, "waves")
    if first.of != "velocity":
        raise refusal("the case solves for no flow")
    if description.axisymmetric and (first.points == last.points or description.stress):
        raise refusal("an axisymmetric case needs lx2 = lx1-2 in SIZE, and no stress formulation")
    if description.tractions:
        raise refusal(
            "userbc sets a traction, and cannot tell its third component. Use SYM for a face "
            "without shear, or extrude the mesh"
        )
    if description.swirl and not (layout.core[THIRD].fluid_only or layout.is_fluid.all()):
        raise refusal("the swirl is solved for in a solid too")


class _Term(NamedTuple):
    """The wavenumber to this power, times each element's matrix or its diagonal."""

    power: int
    rows: slice
    columns: slice
    values: Array


@dataclass(frozen=True)
class Wave(Linearisation):
    """J and M at one wavenumber. Its states are those of `unknowns.layout`."""

    unknowns: WaveUnknowns
    wavenumber: float

    def modes(self, wanted: Wanted, pause: Callable[[], None] = lambda: None) -> Spectrum:
        if self.blocks.is_real:
            return super().modes(wanted, pause)
        return leading_complex_modes(self.blocks, self.ordering, self.sizes, wanted, pause)


class Waves:
    """About one state. It needs the solver no more. It fills `orderings`, for later ones."""

    def __init__(
        self, jacobian: Jacobian, plane: Linearisation, orderings: Orderings | None = None
    ) -> None:
        self._plane, self._layout = plane, plane.unknowns.layout
        self.description, self._points = self._layout.description, self._layout.core[0].points
        self._orderings = {} if orderings is None else orderings
        answer, points = jacobian.wave_terms(plane), self._points
        self._marks, by_element = answer[0].copy(), plane.unknowns.by_element
        self._radius = by_element(answer[0])[:, self._slots(1)]
        self._fields = len(self.description.with_role("field"))
        columns = by_element(answer[2 : 2 + 2 * points : 2]).transpose(1, 2, 0)
        gradient = by_element(answer[3 : 3 + 2 * points : 2])[..., : 2 * points].transpose(1, 2, 0)
        self._along_radius = gradient[:, points:].copy()
        advected, slopes = by_element(answer[1]), by_element(answer[2 + 2 * points :])
        base = by_element(plane.residual.state)
        #: The highest rate at which `userf` is taken to act on the third velocity.
        self.damping = 0.0
        self._terms = self._wave_terms(columns, gradient)
        if self.description.swirl:
            self._require_like_velocity(columns)
            self._terms += self._swirl_terms(advected, base)
            self._on_axis = self._limits_on_axis(slopes)
        else:
            self._terms += self._third_terms(columns, advected, base, slopes)

    def at(self, wavenumber: float) -> Wave:
        """In an axisymmetric case it is a whole number. It is not negative."""
        unknowns, ordering = self._ordering(wavenumber)
        plane, slots = self._plane, unknowns.numbering.numbers.shape[1]
        matrix = self._from_plane(slots, unknowns.phase)
        for power, rows, columns, values in self._terms:
            if factor := wavenumber**power:
                part = matrix[:, rows, columns]
                part = part if values.ndim == 3 else np.einsum("eii->ei", part)
                part += factor * values
        state = unknowns.extended(plane.residual.state, 0.0)
        mass = unknowns.extended(plane.residual.mass)
        residual = Residual(state, np.zeros(unknowns.size), plane.residual.rates, mass)
        blocks = StoredBlocks(unknowns.numbering, matrix, unknowns.slot_mass(mass))
        sizes = unknowns.sizes(plane.unknowns.field_of, plane.sizes)
        return Wave(residual, blocks, ordering, unknowns, plane.mismatch, sizes, wavenumber)

    def slope(self, wavenumber: float, mode: Eigenmode) -> complex:
        """The derivative of the eigenvalue by the wavenumber."""
        spread = self._ordering(wavenumber)[0].numbering.spread
        direct, adjoint = map(spread, (mode.direct, mode.adjoint))
        total = 0j
        for power, rows, columns, values in self._terms:
            if power:
                own = direct[:, columns]
                image = times(values, own) if values.ndim == 3 else values * own
                total += power * wavenumber ** (power - 1) * np.vdot(adjoint[:, rows], image)
        return complex(total)

    def _slots(self, block: int, count: int = 1) -> slice:
        return slice(block * self._points, (block + count) * self._points)

    def _ordering(self, wavenumber: float) -> tuple[WaveUnknowns, Ordering]:
        kind = min(wavenumber, 2) if self.description.axisymmetric else bool(wavenumber)
        if kind not in self._orderings:
            unknowns = WaveUnknowns(self._plane.unknowns, self._marks, wavenumber)
            self._orderings[kind] = unknowns, Ordering(unknowns.numbering, self._layout.centres)
        return self._orderings[kind]

    def _from_plane(self, slots: int, phase: complex) -> Array:
        """The flow's own blocks in their new slots. Only a wavenumber of 0 keeps multipliers."""
        own, third = self._plane.blocks.matrices(slice(None)), self._slots(THIRD)
        if self.description.swirl:
            matrix = own[:, :slots, :slots].astype(type(phase))
            if phase != 1:
                matrix[:, : third.stop, : third.stop] += self._on_axis
                matrix[:, :, third] *= phase
                matrix[:, third] /= phase
            return matrix
        matrix, before = np.zeros((len(own), slots, slots)), slice(third.start)
        moves = (
            (before, before),
            (slice(third.stop, None), slice(third.start, slots - self._points)),
        )
        for rows, old_rows in moves:
            for columns, old_columns in moves:
                matrix[:, rows, columns] = own[:, old_rows, old_columns]
        return matrix

    def _wave_terms(self, columns: Array, gradient: Array) -> list[_Term]:
        """Diffusion across the plane, the pressure's push across it, and continuity."""
        description, plane, third = self.description, self._plane.unknowns, self._slots(THIRD)
        of_plane = [1, 1, 1, *range(THIRD + description.swirl, self._fields)]
        across = {k: columns[:, self._slots(k)].copy() for k in set(of_plane)}
        terms = [
            _Term(2, self._slots(block), self._slots(block), -across[own])
            for block, own in enumerate(of_plane)
        ]
        weights = -plane.pressure_basis.T @ columns[:, self._fields * self._points :]
        first = len(of_plane) * self._points
        couplings = [(slice(first, first + weights.shape[1]), weights)]
        if description.stress:
            viscous = np.tile(np.einsum("eii->ei", across[1]), 2)[..., None]
            couplings.append((self._slots(0, 2), -plane.turn_rows(viscous * gradient)))
            terms.append(_Term(2, third, third, -across[1]))
        for rows, values in couplings:
            terms += [_Term(1, rows, third, values), _Term(1, third, rows, values.swapaxes(1, 2))]
        if description.axisymmetric:
            radial = self._slots(1)
            terms += [_Term(1, *at, 2 * across[1]) for at in ((radial, third), (third, radial))]
        return terms

    def _third_terms(
        self, columns: Array, advected: Array, base: Array, slopes: Array
    ) -> list[_Term]:
        """The equation of a third velocity that the solver does not have."""
        third, axial, radial = map(self._slots, (THIRD, 0, 1))
        transport, force = columns[:, axial].copy(), self._third_force(slopes)
        if self.description.axisymmetric:
            transport -= columns[:, radial]
            force -= advected[:, radial] * self._over_radius(base[:, radial])
        return [_Term(0, third, third, transport), _Term(0, third, third, force)]

    def _third_force(self, slopes: Array) -> Array:
        """`userf` damps the third velocity as much as it damps every direction of the plane."""
        (xx, yx), (xy, yy) = ([slopes[by][:, self._slots(of)] for of in (0, 1)] for by in (0, 1))
        mean, spread = (xx + yy) / 2, np.hypot((xx - yy) / 2, (xy + yx) / 2)
        force = np.sign(mean) * np.maximum(np.abs(mean) - spread, 0)
        mass = self._plane.blocks.slot_mass[:, self._slots(0)]
        self.damping = float(np.abs(force / np.where(mass, mass, 1)).max())
        return force

    def _swirl_terms(self, advected: Array, base: Array) -> list[_Term]:
        """The swirl carries every field around."""
        spin = self._over_radius(base[:, self._slots(THIRD)])
        return [
            _Term(1, own, own, -1j * spin * advected[:, own])
            for own in map(self._slots, range(self._fields))
        ]

    def _limits_on_axis(self, slopes: Array) -> Array:
        """What the blocks lack on the axis, where `userf` and `userq` cannot divide by r."""
        mass, points = self._plane.blocks.slot_mass[:, self._slots(1)], self._points
        own, mass = self._plane.blocks.matrices(slice(None)), np.where(mass, mass, 1)
        lack = np.zeros((len(own), 3 * points, 3 * points))
        for of in (1, THIRD):
            for by in (1, THIRD):
                at = slice(None), self._slots(of), self._slots(by)
                slope = slopes[by][:, self._slots(of)]
                limit = mass * self._over_radius(self._radius * slope / mass)
                # That block holds nothing else, and its differences may have divided by next to 0.
                held = np.einsum("eii->ei", own[at]) if (of, by) == (1, THIRD) else slope
                np.einsum("eii->ei", lack[at])[:] = np.where(self._radius, 0, limit - held)
        return lack

    def _over_radius(self, values: Array) -> Array:
        """Of a field that is zero on the axis, where its slope is the limit."""
        radius = self._radius
        return np.where(
            radius, values / np.where(radius, radius, 1), times(self._along_radius, values)
        )

    def _require_like_velocity(self, columns: Array) -> None:
        for values in (columns, self._plane.blocks.slot_mass):
            own, swirl = values[:, self._slots(1)], values[:, self._slots(THIRD)]
            if np.abs(own - swirl).max() > _ALIKE * np.abs(own).max():
                raise refusal(
                    "the swirl's conductivity and rhoCp are not the viscosity and the density. "
                    "Make them equal"
                )
