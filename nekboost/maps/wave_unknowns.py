"""The unknowns of a disturbance that varies across the plane: the flow's, and a third velocity."""

from dataclasses import replace

import numpy as np

from nekboost.jacobian.blocks import Array, Indices
from nekboost.maps.unknowns import Unknowns
from nekboost.state.description import Block
from nekboost.state.messages import Vector

#: The third velocity's place among the blocks. With swirl, it is the solver's first scalar.
THIRD = 2


class WaveUnknowns(Unknowns):
    """Its `layout` has the blocks vx, vy, vz, the other scalars and the pressure.

    `marks` has the third velocity's mask in its first block, and the radius in the other fields'.
    On the axis only a wavenumber of 1 moves the fluid, across it: v = w/i there is one unknown.
    """

    def __init__(self, plane: Unknowns, marks: Vector, wavenumber: float) -> None:
        own, description = plane.layout, plane.layout.description
        self._swirl, self._count = description.swirl, own.size_of(own.core[:1])
        #: What the block vz is multiplied by to give the third velocity.
        self.phase = 1j if wavenumber else 1.0
        third = Block("vz", "field", "velocity", own.core[0].points, fluid_only=True)
        blocks = (*own.core[:THIRD], third, *own.core[THIRD + self._swirl :])
        description = replace(description, blocks=blocks)
        if wavenumber:
            # A wave has no mean, so it changes no flow rate and has no level of pressure.
            description = replace(description, closed=False, flow_axis=0)
        layout = replace(own, description=description)

        is_free, count = marks[: self._count], self._count
        masks = np.array([self.extended(mask, is_free) for mask in plane.masks])
        on_axis = self.extended(np.concatenate([marks[count : 2 * count], marks[count:]])) == 0
        if wavenumber:
            masks[:, on_axis] = 0
        radial, azimuthal = (np.flatnonzero(on_axis[:count]) + k * count for k in (1, THIRD))
        crosses = (wavenumber == 1) * is_free[on_axis[:count]]
        masks[1, radial] = masks[:, azimuthal] = crosses
        self._tied = azimuthal if wavenumber == 1 else azimuthal[:0]
        nodes = self.extended(plane.nodes)
        nodes[THIRD * count :][:count] = nodes[:count]
        super().__init__(layout, nodes, masks)

    def extended(self, core: Vector, third: Vector | float | None = None) -> Vector:
        """A vector of the solver's. If that has no third velocity, it gets `third`, or its vx."""
        if self._swirl:
            return core.copy()
        added = core[: self._count] if third is None else np.broadcast_to(third, self._count)
        return np.insert(core, THIRD * self._count, added)

    def split(self, state: Array) -> tuple[Array, Array]:
        """The amplitudes of exp(iβz) or exp(imθ): the solver's `core`, and the third velocity."""
        before, third, after = np.split(state, [THIRD * self._count, (THIRD + 1) * self._count])
        third = self.phase * third
        return np.concatenate([before, *[third] * self._swirl, after]), third

    def weights(self, of_plane: Vector) -> Vector:
        """Those of the solver's fields, with which the three velocities count alike."""
        weights = self.extended(of_plane)
        weights[THIRD * self._count :][: self._count] = weights[: self._count]
        return weights

    def sizes(self, plane_field_of: Indices, plane_sizes: Vector) -> Vector:
        """Typical changes, from the flow's own. The three velocities count alike."""
        by_field = np.ones(plane_field_of.max() + 2)
        by_field[plane_field_of] = plane_sizes
        if self._swirl:
            by_field = np.append(by_field[:2].max(), by_field[2:])
        return by_field[self.field_of]

    def _blocks_of(self, places: Indices, block: Indices) -> Indices:
        return np.where(np.isin(places, self._tied), 1, block)
