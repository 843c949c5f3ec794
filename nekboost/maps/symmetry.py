"""A mesh's symmetry planes, and the unknowns of a disturbance that is antisymmetric about some.

The mirrored case's Jacobian commutes with the reflection. On its antisymmetric half it has the
same element blocks as on the symmetric one, and only other unknowns on the plane.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jacobian.blocks import Array, Indices
from nekboost.maps.unknowns import Unknowns
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.mirrors import Mirror, in_words

#: A face lies on a plane within this share of its element's thickness. A mesh may have 32 bits.
_FLAT = 1e-3
#: Rounding errors leave a mask no further from 0.
_SHUT = 1e-6


class Symmetry:
    """`nodes` and `masks` are the solver's numbering; `points` has the axes element, direction and
    point. The solver tells no boundary codes, so a face is known by the masks at its inner points.
    """

    def __init__(self, layout: Layout, nodes: Vector, masks: Vector, points: Vector) -> None:
        self._layout, self._nodes, self._masks, self._points = layout, nodes, masks, points
        self._axes = layout.description.dimensions
        self._extents = np.ptp(points, axis=(0, 2))
        self._faces, self._inner = _faces(points.shape[2], int(np.count_nonzero(self._extents)))
        self._scalars = layout.description.with_role("field")[self._axes :]
        #: For each plane, by element and face: those that are `SYM` or a solid's.
        self._on: dict[Mirror, Array] = {}
        #: Planes of `SYM` faces that are no mirror, and the scalar that is fixed on each.
        self._walls: dict[Mirror, str] = {}
        for mirror, lies_on in self._bounds():
            is_mirror = lies_on & self._slips(mirror.axis)
            if not is_mirror.any():
                continue
            if fixed := self._fixed_scalar(is_mirror):
                self._walls[mirror] = fixed
            else:
                self._on[mirror] = is_mirror | (lies_on & ~layout.is_fluid[:, None])

    @property
    def planes(self) -> list[Mirror]:
        return list(self._on)

    def named(self, asked: Mirror) -> Mirror:
        """The plane that the user means."""
        why = "is no symmetry plane: a plane of SYM faces with the whole mesh on one side"
        for own in (*self._on, *self._walls):
            if own.axis == asked.axis and asked.is_at(own.level, self._extents[own.axis]):
                if own in self._on:
                    return own
                why = f"is no symmetry plane, since the {self._walls[own]} is fixed on it"
        remedy = f"This mesh has {in_words(self._on) or 'none that is normal to an axis'}."
        raise NekboostError(f"--antisymmetric {asked} {why}. {remedy}")

    def antisymmetric(self, asked: Sequence[Mirror]) -> Unknowns:
        """On these planes only the normal velocity is left, where no other face fixes it."""
        layout, axes, mirrors = self._layout, self._axes, [*map(self.named, asked)]
        masks, velocity = self._masks.copy(), layout.core[0].name
        count = layout.size_of(layout.core[:1])
        for mirror in mirrors:
            fixes = self._kept(mirror.axis) < 0.5
            for other in mirrors:
                fixes[self._on[other]] = other.axis != mirror.axis
            on_plane = np.flatnonzero(self._touched(velocity, self._on[mirror][..., None]))
            is_free = ~self._touched(velocity, fixes)[on_plane]
            for component in range(axes):
                masks[:, component * count + on_plane] = 0
            masks[mirror.axis, mirror.axis * count + on_plane] = is_free
            for block in self._scalars:
                is_zero = self._touched(block.name, self._on[mirror][..., None])
                masks[:, layout.spans[block.name]][:, is_zero] = 0
        # The plane lets fluid through, and a uniform pressure or force is symmetric.
        description = replace(layout.description, closed=False, flow_axis=0)
        return Unknowns(replace(layout, description=description), self._nodes, masks)

    def leaks(self, mirror: Mirror) -> Vector:
        """The places at which the solver lets the base flow cross this plane, as rows.

        With the stress formulation, Nek5000 takes the mean normal where two `SYM` faces meet.
        """
        name = self._layout.core[mirror.axis].name
        is_open = self._masks[mirror.axis, self._layout.spans[name]] > _SHUT
        is_open &= self._touched(name, self._on[mirror][..., None])
        return self._points[self._layout.is_fluid].swapaxes(1, 2).reshape(is_open.size, -1)[is_open]

    def _bounds(self) -> Iterator[tuple[Mirror, Array]]:
        """The planes that enclose the mesh, and which faces lie on each."""
        for axis in np.flatnonzero(self._extents).tolist():
            along = self._points[:, axis]
            slack, digits = _FLAT * np.ptp(along, axis=1), -math.log10(self._extents[axis])
            for level in (float(along.min()), float(along.max())):
                lies_on = np.abs(along[:, self._faces] - level).max(axis=2) <= slack[:, None]
                yield Mirror(axis, round(level, 6 + math.ceil(digits)) + 0.0), lies_on

    def _slips(self, axis: int) -> Array:
        """By element and face: it fixes this component, and no other."""
        kept = [self._kept(own).mean(axis=2) > 0.5 for own in range(self._axes)]
        return np.all([own == (k != axis) for k, own in enumerate(kept)], axis=0)

    def _fixed_scalar(self, faces: Array) -> str:
        """One that is fixed on all of these. It may be odd, or the faces a wall without shear."""
        for block in self._scalars:
            if not self._on_faces(self._masks[0], block.name)[faces].any():
                return block.name
        return ""

    def _kept(self, axis: int) -> Array:
        """What each face leaves of a unit vector along this axis, near each of its points."""
        return self._on_faces(self._masks[axis], self._layout.core[axis].name)

    def _on_faces(self, mask: Vector, name: str) -> Array:
        """A block's mask by element, face and point, as that face alone would set it."""
        values = np.zeros((self._layout.elements.size, self._points.shape[2]))
        values[self._elements(name)] = mask[self._layout.spans[name]].reshape(-1, values.shape[1])
        return values[:, self._inner]

    def _touched(self, name: str, marked: Array) -> Array:
        """Which of a block's points share a node with these points of faces."""
        nodes = self._nodes[self._layout.spans[name]]
        on_faces = nodes.reshape(-1, self._points.shape[2])[:, self._faces]
        return np.isin(
            nodes, on_faces[np.broadcast_to(marked[self._elements(name)], on_faces.shape)]
        )

    def _elements(self, name: str) -> Array:
        (block,) = (own for own in self._layout.core if own.name == name)
        return self._layout.is_fluid | (not block.fluid_only)


def _faces(points: int, dimensions: int) -> tuple[Indices, Indices]:
    """An element's points by face; and the nearest to each that lies on no other face."""
    count = round(points ** (1 / dimensions))
    grid = np.arange(points).reshape([count] * dimensions)

    def lists(along: Indices) -> Indices:
        return np.array(
            [
                grid[np.ix_(*([end] if k == across else along for k in range(dimensions)))].ravel()
                for across in range(dimensions)
                for end in (0, count - 1)
            ]
        )

    return lists(np.arange(count)), lists(np.arange(count).clip(1, count - 2))
