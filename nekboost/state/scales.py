"""The sizes of the fields and of the mesh, so that nothing depends on the case's units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.shards import Shards

#: A scalar that varies by less than this share of its level counts as uniform.
LEAST_VARIATION = 1e-4
_PIECE = 2**14


class Measures(NamedTuple):
    """One number for each field."""

    #: A velocity's RMS, and a scalar's spread, which no offset changes.
    sizes: Vector
    #: The RMS.
    levels: Vector
    #: The RMS of the difference from another state.
    changes: Vector


class Scales:
    def __init__(self, layout: Layout, shards: Shards, tol: float) -> None:
        self.layout, self.shards, self.tol = layout, shards, tol
        description = layout.description
        self.names = description.field_names
        self._blocks = [
            [block for block in description.with_role("field") if block.of == name]
            for name in self.names
        ]
        self._mass = [layout.weights_of(own[0]) if own else np.empty(0) for own in self._blocks]
        elements, *volumes = shards.sum([layout.elements.size, *(m.sum() for m in self._mass)])
        self.total_elements = int(elements)
        self._volumes = np.array(volumes)
        power = 1 / max(description.dimensions, 1)
        #: The side of an average element, and the longest side of the domain.
        self.cell = float((max(volumes) / elements) ** power) or 1.0
        corners = shards.gather([layout.centres.min(axis=0), layout.centres.max(axis=0)])
        self.extent = float(np.ptp(np.concatenate(corners), axis=0).max()) + self.cell
        #: Which fields have their rate judged against their own size.
        self.is_scalar = np.array([name not in ("velocity", "state") for name in self.names])

    def measure(self, state: Vector, other: Vector | None) -> Measures:
        sums = np.zeros((3, len(self.names)))
        for k, (blocks, mass) in enumerate(zip(self._blocks, self._mass, strict=True)):
            for block in blocks:
                span = self.layout.spans[block.name]
                values = state[span]
                change = values - other[span] if other is not None else np.zeros_like(values)
                sums[:, k] += mass @ values, mass @ values**2, mass @ change**2
        mean, square, change = self.shards.sum(sums) / self._volumes
        sizes = np.sqrt(np.maximum(square - mean**2, LEAST_VARIATION**2 * square))
        if self.names[0] == "velocity":
            # A fluid at rest moves by solver noise, which must not be scaled up to order one.
            sizes[0] = np.sqrt(max(square[0], self.tol * self.extent))
        return Measures(sizes, np.sqrt(square), np.sqrt(change))

    def pressure_rate(self, state: Vector) -> float:
        """The acceleration that the pressure's RMS would give across one element."""
        description = self.layout.description
        blocks = [state[self.layout.spans[b.name]] for b in description.with_role("carried")]
        own = [float(sum(b @ b for b in blocks)), sum(b.size for b in blocks)]
        square, count = self.shards.sum(own)
        density = description.parameters.get("density") or 1.0
        return float(np.sqrt(square / (count or 1)) / (density * self.cell))

    def residual_factors(self, sizes: Sequence[float]) -> Vector:
        """What turns each field's rate of change into the units of --tol."""
        if not sizes:
            return np.ones(len(self.names))
        speed = max(sizes[0], 1.0) if self.names[0] == "velocity" else 1.0
        return np.where(self.is_scalar, speed / or_one(sizes), 1.0)

    def weights(self, sizes: Sequence[float]) -> Vector:
        """For the entries of all field blocks: a mean square, relative to each field's size."""
        relative = or_one(sizes) / or_one(sizes)[0]
        return np.concatenate(
            [
                self._mass[k] / (self._volumes[k] * relative[k] ** 2)
                for block in self.layout.description.with_role("field")
                for k in [self.names.index(block.of)]
            ]
        )

    def norm(self, vector: Vector, weights: Vector, origin: Vector | None = None) -> float:
        """Of the field blocks, which lead. In pieces, so that no temporary leaves the cache."""
        total = 0.0
        for first in range(0, weights.size, _PIECE):
            span = slice(first, min(first + _PIECE, weights.size))
            piece = vector[span] if origin is None else vector[span] - origin[span]
            total += float((weights[span] * piece) @ piece)
        return float(np.sqrt(self.shards.sum([total])[0]))

    def energy(self, state: Vector) -> float:
        """Half the integral of the first field's square, with any swirl, times the density."""
        description = self.layout.description
        volume = self._volumes[0] if description.mass_points else 1.0
        density = description.parameters.get("density", 1.0) if self.names[0] == "velocity" else 1.0
        speeds = self.measure(state, None).levels[: 1 + description.swirl]
        return float(density * volume * (speeds @ speeds) / 2)

    def without(self, names: Sequence[str], state: Vector) -> Vector:
        """The state with these fields, and their past, at zero."""
        if set(names) == set(self.names):
            return np.zeros_like(state)
        state = state.copy()
        for block in self.layout.description.blocks:
            if block.of in names:
                state[self.layout.spans[block.name]] = 0.0
        return state


class WorkingSizes(Saved):
    """The fields' sizes, for weights and step lengths.

    Those that are `held` keep their highest, or a flow that comes to rest would count ever more.
    """

    sizes: Sequence[float] = ()

    def __init__(self, held: NDArray[np.bool_] | bool) -> None:
        self._held = held

    def follow(self, sizes: Vector) -> Sequence[float]:
        self.sizes = np.maximum(sizes, np.multiply(self.sizes or 0.0, self._held)).tolist()
        return self.sizes


def out_of_proportion(now: Sequence[float], then: Sequence[float]) -> bool:
    """Whether one field has outgrown the others enough to be worth a new history."""
    growth = or_one(now) / or_one(then)
    return bool(growth.max() > 5 * growth.min())


def or_one(sizes: Sequence[float]) -> Vector:
    return np.array([size or 1.0 for size in sizes])
