"""From the solver's state, which repeats shared nodes and holds boundary values, to unknowns."""

from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from nekboost.jacobian.blocks import Array, Indices, Numbering
from nekboost.state.description import Block
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector

#: Masks hold 0 and 1 to rounding; the elements at a node must agree on them to this.
_MASK_ERROR = 1e-8
_ROUNDING = 1e-12
_DISAGREEMENT = "the elements at a node disagree on its boundary condition"


class NoJacobian(Exception):
    """The solver's blocks do not give this case's Jacobian. The message says why."""


class Unknowns:
    """A state, a load or a change is a vector of the layout's `core`.

    An element's slots are its points, block after block, and then the multipliers. On a slanted
    symmetry face the velocity's slots are turned to lie along and across it.
    """

    def __init__(self, layout: Layout, nodes: Vector, masks: Vector) -> None:
        description = self._description = layout.description
        self.layout, self._state_size = layout, nodes.size
        self.nodes, self.masks = nodes, masks
        self._axes = description.dimensions * (layout.core[0].of == "velocity")
        points, fields = layout.core[0].points, description.with_role("field")
        self._field_slots = points * len(fields)
        #: Where in a state each point of each element lies; past its end for fluid in a solid.
        self._places = np.hstack([self._places_of(block) for block in layout.core])
        pressures = self._places.shape[1] - self._field_slots
        self.pressure_basis = _pressure_basis(pressures, points, description.dimensions)
        #: The point at which a state holds each slot's value.
        self._own = np.append(
            np.arange(self._field_slots), self._field_slots + _own_points(self.pressure_basis)
        )
        #: The elements whose velocity slots are turned, and each point's velocity from its slots.
        self._turned = np.empty(0, np.intp)
        self._frames = np.empty((0, points, self._axes, self._axes))
        free = np.append(masks[0], 0)[self._places] > 0.5
        if self._axes:
            free[:, : self._axes * points] = self._turn_velocities(nodes, masks, points)

        self.numbering, block_of = self._number(nodes, free[:, self._own])
        self.size, multipliers = self.numbering.size, self.numbering.multipliers
        #: The unknowns of the force that holds the flow rate, and of the net flux of the boundary.
        self.forcing = self.size - multipliers if description.flow_axis else None
        self.net_flux = self.size - 1 if description.closed else None
        names = description.field_names
        field_of_block = np.array([*(names.index(block.of) for block in fields), len(names)])
        #: Each unknown's place in the description's `field_names`; the next place for a pressure,
        #: and the one after it for a multiplier.
        self.field_of = np.append(field_of_block[block_of], np.full(multipliers, len(names) + 1))
        self.is_scalar = (self.field_of >= bool(self._axes)) & (self.field_of < len(names))
        self._spread, self._read = self._conversions()

    def to_state(self, unknowns: Array) -> Array:
        """A change of the state: continuous, and zero where the boundary fixes it."""
        return self._spread @ unknowns

    def from_state(self, change: Array) -> Array:
        """The inverse of `to_state`. It takes the mean of the points at a node."""
        return self._read @ change

    def assemble(self, load: Array) -> Array:
        """The transpose of `to_state`: it sums what each element gives to a node."""
        return self._spread.T @ load

    def with_own_pressure(self, state: Vector) -> Vector:
        """PnPn's pressure reduced to what the unknowns can hold. Any other state as it is."""
        if self.pressure_basis.shape[0] == self.pressure_basis.shape[1]:
            return state
        span, state = self.layout.spans[self.layout.core[-1].name], state.copy()
        state[span] = self.to_state(self.from_state(state))[span]
        return state

    def by_element(self, states: Vector) -> Array:
        """The last axis becomes two: the element, and its points block after block."""
        return np.insert(states, states.shape[-1], 0, axis=-1)[..., self._places]

    def from_elements(self, values: Array) -> Vector:
        """The inverse of `by_element`, for one state."""
        state = np.empty(self._state_size + 1)
        state[self._places] = values
        return state[:-1]

    def turn_rows(self, matrices: Array, elements: slice = slice(None)) -> Array:
        """Each element's, in place. The leading rows go from the velocity's points to its slots."""
        first, last, _ = elements.indices(len(self._places))
        if (own := (first <= self._turned) & (self._turned < last)).any():
            rows = self._turned[own] - first, slice(self.numbering.velocities)
            shape = (own.sum(), self._axes, self._frames.shape[1], -1)
            turned = np.einsum("epij,eipc->ejpc", self._frames[own], matrices[rows].reshape(shape))
            matrices[rows] = turned.reshape(matrices[rows].shape)
        return matrices

    def slot_mass(self, mass: Vector) -> Array:
        slots = np.zeros(self.numbering.numbers.shape)
        slots[:, : self._field_slots] = np.append(mass, 0)[self._places[:, : self._field_slots]]
        return slots

    @property
    def room(self) -> int:
        """Enough for an element's points, and for its slots."""
        return max(self._places.shape[1], self.numbering.numbers.shape[1])

    def blocks(self, columns: Vector) -> Array:
        """Each element's block in its slots, from the derivative by each of its points."""
        layout, points = self.layout, len(columns)
        blocks, first = np.zeros((layout.elements.size, self.room, self.room)), 0
        for block in layout.core:
            values = columns[:, layout.spans[block.name]].reshape(points, -1, block.points)
            elements = layout.is_fluid if block.fluid_only else slice(None)
            blocks[elements, first : first + block.points, :points] = values.transpose(1, 2, 0)
            first += block.points
        return self.in_slots(blocks)

    def in_slots(self, blocks: Array, elements: slice = slice(None)) -> Array:
        """These elements' blocks by their points, padded to `room`. It overwrites them."""
        numbering, fields, mass = self.numbering, self._field_slots, self.layout.mass[elements]
        points, slots = self._places.shape[1], numbering.numbers.shape[1]
        pressures = slice(fields, fields + numbering.pressures)
        if pressures.stop < points:
            basis = self.pressure_basis.astype(blocks.dtype)
            blocks[:, :, pressures] = blocks[:, :, fields:points] @ basis
            blocks[:, pressures] = basis.T @ blocks[:, fields:points]
            blocks = blocks[:, :slots, :slots].copy()
            blocks[:, pressures.stop :] = blocks[:, :, pressures.stop :] = 0
        if axis := self._description.flow_axis:
            along = slice((axis - 1) * mass.shape[1], axis * mass.shape[1])
            blocks[:, along, pressures.stop] = blocks[:, pressures.stop, along] = mass
        if self._description.closed:
            # Nek5000 keeps the sum of the pressures, and shares a net flux equally among them.
            blocks[:, pressures, -1] = blocks[:, -1, pressures] = 1
        self.turn_rows(blocks.swapaxes(1, 2), elements)
        return self.turn_rows(blocks, elements)

    @cached_property
    def force(self) -> Vector:
        """The load of a unit force along the axis of a fixed flow rate."""
        block, weights = (
            self.layout.core[self._description.flow_axis - 1],
            np.zeros(self._state_size),
        )
        weights[self.layout.spans[block.name]] = self.layout.weights_of(block)
        return self.assemble(weights)

    def constraints(self, unknowns: Vector) -> Vector:
        """The product with what `in_slots` adds for the multipliers, which is symmetric."""
        image = np.zeros(self.size)
        is_pressure = self.field_of == len(self._description.field_names)
        for place in (self.forcing, self.net_flux):
            if place is not None:
                border = self.force if place == self.forcing else is_pressure
                image += unknowns[place] * border
                image[place] = border @ unknowns
        return image

    def _blocks_of(self, places: Indices, block: Indices) -> Indices:
        """Whose unknown each slot holds, given where its value lies and in which block."""
        return block

    def _number(self, nodes: Vector, free: Array) -> tuple[Numbering, Array]:
        """Also returns the block of each unknown but the multipliers."""
        layout, places = self.layout, self._places[:, self._own]
        blocks = len(layout.core)
        block = np.repeat(np.arange(blocks), [b.points for b in layout.core])[self._own]
        keys = np.append(nodes, 0).astype(np.int64)[places] * blocks + self._blocks_of(
            places, block
        )
        if np.isin(keys[~free & (places < nodes.size)], keys[free]).any():
            raise NoJacobian(_DISAGREEMENT)
        distinct, found = np.unique(keys[free], return_inverse=True)
        multipliers = self._description.closed + bool(self._description.flow_axis)
        slots, size = self._own.size, distinct.size + multipliers
        numbers = np.full((len(keys), slots + multipliers), size)
        numbers[:, :slots][free] = found
        numbers[layout.is_fluid, slots:] = np.arange(distinct.size, size)
        velocities, pressures = self._axes * layout.core[0].points, slots - self._field_slots
        dimensions = self._description.dimensions
        side = round(pressures ** (1 / dimensions))
        middle = min(sum(side // 2 * side**k for k in range(dimensions)), max(pressures - 1, 0))
        numbering = Numbering(numbers, size, velocities, pressures, multipliers, middle)
        return numbering, distinct % blocks

    def _places_of(self, block: Block) -> Array:
        layout = self.layout
        places = np.full((layout.elements.size, block.points), self._state_size)
        span = layout.spans[block.name]
        own = np.arange(span.start, span.stop).reshape(-1, block.points)
        places[layout.is_fluid if block.fluid_only else slice(None)] = own
        return places

    def _turn_velocities(self, nodes: Vector, masks: Vector, points: int) -> Array:
        """Finds the axes in which each node's mask is diagonal, and returns which are free."""
        axes, fluid = self._axes, np.flatnonzero(self.layout.is_fluid)
        count = fluid.size * points
        projectors = masks[:, : axes * count].reshape(axes, axes, count).T
        _, first, node = np.unique(nodes[:count], return_index=True, return_inverse=True)
        shared = projectors[first]
        errors = projectors - shared[node], shared @ shared - shared
        if max(np.abs(error).max() for error in errors) > _MASK_ERROR:
            raise NoJacobian(_DISAGREEMENT)
        kept = np.diagonal(shared, axis1=1, axis2=2).copy()
        frames = np.tile(np.eye(axes), (len(shared), 1, 1))
        slanted = np.count_nonzero(shared * (1 - np.eye(axes)), axis=(1, 2)) > 0
        kept[slanted], frames[slanted] = np.linalg.eigh(shared[slanted])
        node = node.reshape(fluid.size, points)
        turned = slanted[node].any(axis=1)
        self._turned = fluid[turned]
        self._frames = frames[node[turned]]
        free = np.zeros((self.layout.elements.size, axes * points), bool)
        free[fluid] = (kept[node] > 0.5).transpose(0, 2, 1).reshape(fluid.size, -1)
        return free

    def _conversions(self) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        """The matrices of `to_state` and `from_state`."""
        numbers, places = self.numbering.numbers, self._places
        basis = sparse.block_diag([sparse.identity(self._field_slots), self.pressure_basis], "coo")
        point, slot, weight = (
            a[np.abs(basis.data) > _ROUNDING] for a in (basis.row, basis.col, basis.data)
        )
        weights = np.tile(weight, (len(places), 1))
        weights[np.ix_(self._turned, slot < self.numbering.velocities)] = 0
        turned, node, component, direction = np.nonzero(self._frames)
        element, points = self._turned[turned], self._frames.shape[1]
        rows = np.append(places[:, point], places[element, component * points + node])
        columns = np.append(numbers[:, slot], numbers[element, direction * points + node])
        values = np.append(weights, self._frames[self._frames != 0])
        used = (columns < self.size) & (values != 0)
        spread = sparse.csr_matrix(
            (values[used], (rows[used], columns[used])), (self._state_size, self.size)
        )
        is_own = np.zeros(self._state_size + 1)
        is_own[places[:, self._own]] = 1
        shares = 1 / np.bincount(numbers.ravel(), minlength=self.size + 1)[: self.size]
        return spread, (sparse.diags(shares) @ spread.T @ sparse.diags(is_own[:-1])).tocsr()


def _own_points(basis: Array) -> Array:
    """The points at which one function of the basis alone is not zero, in the basis's order."""
    return np.flatnonzero((np.abs(basis) > _ROUNDING).sum(axis=1) == 1)


def _pressure_basis(pressures: int, points: int, dimensions: int) -> Array:
    """The pressure at an element's points, from its unknowns.

    PnPn's pressure has modes that no velocity feels. Its unknowns are therefore the values at the
    inner points, which span the polynomials of PnPn-2.
    """
    if pressures != points:
        return np.eye(pressures)
    degree = round(points ** (1 / dimensions)) - 1
    inner = legendre.Legendre.basis(degree).deriv().roots()
    line = legendre.legvander(np.concatenate([[-1], inner, [1]]), degree - 2)
    line = line @ np.linalg.inv(line[1:-1])
    basis = line
    for _ in range(dimensions - 1):
        basis = np.kron(basis, line)
    return basis
