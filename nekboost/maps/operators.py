"""The terms of Nek5000's Jacobian in 3D, from its coefficients at the points.

Advection, diffusion, pressure and the filters follow Nek5000's quadrature. All that is
left of the solver's answer to a uniform change, such as `userf`, is taken to act point by point.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from numpy.polynomial import legendre

from nekboost.jacobian.blocks import Array
from nekboost.jacobian.terms import Basis, Term, Terms
from nekboost.state import basis
from nekboost.state.description import Description

_AXES = range(3)


class _Grid:
    """A rule of quadrature, and the polynomials on `count` Lobatto points there."""

    def __init__(self, count: int, points: Array, weights: Array) -> None:
        line = basis.interpolation_matrix(basis.lobatto_points(count), points)
        slope = line @ basis.derivative_matrix(count)
        self.weights = basis.tensor_weights(weights, 3).ravel()
        self.values = Basis((line, line, line))
        #: Along r, s and t.
        self.slopes = [
            Basis((line, line, slope)),
            Basis((line, slope, line)),
            Basis((slope, line, line)),
        ]


class Operators:
    """`answer` is that to `coefficients`, and `state` the one asked about, both by element."""

    def __init__(self, description: Description, answer: Array, state: Array) -> None:
        fields, points = description.with_role("field"), description.mass_points
        self._description, self._count = description, round(points ** (1 / 3))
        self._counts = [block.points for block in description.with_role("field", "carried")]
        self._fields, self._axes = len(fields), 3 * (fields[0].of == "velocity")
        #: Blocks that share their properties.
        self._groups = [
            tuple(k for k, block in enumerate(fields) if block.of == name)
            for name in description.field_names
        ]

        def in_blocks(values: Array) -> Array:
            shape = (*values.shape[:-1], len(fields), points)
            return values[..., : len(fields) * points].reshape(shape).swapaxes(-2, -3)

        rows, self._state = in_blocks(answer), in_blocks(state)
        self._diffusion, self._advected, self._filtered = rows[3:6]
        self._uniform, self._diffusion_slopes = rows[6::2], rows[7::2]
        self._own = _Grid(self._count, *basis.lobatto_rule(self._count))
        widest = next((k for k, block in enumerate(fields) if not block.fluid_only), 0)
        along = np.array([[s.to_grid(x) for x in rows[:3, widest]] for s in self._own.slopes])
        #: The volume's factor times the derivative of r, s or t by x, y or z.
        self._cofactors = np.array([np.cross(along[r - 2], along[r - 1], axis=0) for r in _AXES])
        self._volume = (along[0] * self._cofactors[0]).sum(axis=0)

    def terms(self) -> Terms:
        terms = [*self._diffusing(), *self._advecting(), *self._filtering()]
        terms += self._pointwise(Terms(terms, self._counts))
        return Terms([*terms, *self._of_pressure()], self._counts)

    def _diffusing(self) -> Iterator[Term]:
        own, cofactors = self._own, self._cofactors
        scale = -own.weights / self._volume
        for r, s in product(_AXES, _AXES):
            metric = scale * (cofactors[r] * cofactors[s]).sum(axis=0)
            for group in self._groups:
                weights = self._diffusion[group[0]] * metric
                yield Term(tuple((k, k) for k in group), own.slopes[r], own.slopes[s], weights)
            for a, b in product(range(self._axes * self._description.stress), _AXES):
                weights = self._diffusion[0] * scale * cofactors[r, b] * cofactors[s, a]
                yield Term(((a, b),), own.slopes[r], own.slopes[s], weights)
        for row, column in product(range(self._fields), repeat=2):
            if (slope := self._diffusion_slopes[column, row]).any():
                flux = self._gradient(row)
                if row < self._axes and self._description.stress:
                    flux = flux + [self._gradient(a)[row] for a in _AXES]
                for r in _AXES:
                    weights = slope * scale * (cofactors[r] * flux).sum(axis=0)
                    yield Term(((row, column),), own.slopes[r], own.values, weights)

    def _gradient(self, block: int) -> Array:
        """Times the volume's factor."""
        slopes = np.array([slope.to_grid(self._state[block]) for slope in self._own.slopes])
        return np.asarray((self._cofactors * slopes[:, None]).sum(axis=0))

    def _advecting(self) -> Iterator[Term]:
        points = self._description.dealiasing_points
        grid = _Grid(self._count, *legendre.leggauss(points)) if points else self._own
        cofactors = self._cofactors_on(grid)
        carrying = [grid.values.to_grid(self._state[a]) for a in range(self._axes)]
        for group in self._groups if self._axes else ():
            capacity = self._advected[group[0]]
            is_even = not np.ptp(capacity, axis=1).any()
            scale, factor = (-capacity[:, :1], None) if is_even else (-1.0, capacity)
            for r in _AXES:
                weights = scale * (cofactors[r] * carrying).sum(axis=0)
                yield Term(
                    tuple((k, k) for k in group), grid.values, grid.slopes[r], weights, factor
                )
            for row in group:
                slopes = np.array([slope.to_grid(self._state[row]) for slope in grid.slopes])
                for a in _AXES:
                    weights = scale * (cofactors[:, a] * slopes).sum(axis=0)
                    yield Term(((row, a),), grid.values, grid.values, weights, factor)

    def _cofactors_on(self, grid: _Grid) -> Array:
        """With the weights."""
        return grid.weights * np.array([[*map(grid.values.to_grid, c)] for c in self._cofactors])

    def _filtering(self) -> Iterator[Term]:
        """What the filter spares. The rest of it acts point by point."""
        nodes, cut = basis.lobatto_points(self._count), self._description.filtered_modes
        damped = (np.maximum(np.arange(self._count) + 1 - self._count + cut, 0) / max(cut, 1)) ** 2
        modes = legendre.legvander(nodes, self._count - 1)
        if weight := self._description.filter_weight:
            # The explicit filter's modes vanish at both ends, so that it keeps a field continuous.
            modes[:, 2:], damped = modes[:, 2:] - modes[:, :-2], weight * damped
        line = modes * (1 - damped) @ np.linalg.inv(modes)
        for group in self._groups:
            weights = self._filtered[group[0]] * self._own.weights * self._volume
            yield Term(
                tuple((k, k) for k in group), self._own.values, Basis((line, line, line)), weights
            )

    def _pointwise(self, known: Terms) -> Iterator[Term]:
        for column, span in enumerate(known.spans[: self._fields]):
            ones = np.zeros((len(self._volume), known.spans[-1].stop))
            ones[:, span] = 1
            explained = known.apply(ones)
            for row, own in enumerate(known.spans[: self._fields]):
                weights = self._uniform[column, row] - explained[:, own]
                yield Term(((row, column),), self._own.values, self._own.values, weights)

    def _of_pressure(self) -> Iterator[Term]:
        if not self._axes:
            return
        count = round(self._counts[-1] ** (1 / 3))
        grid = self._own if count == self._count else _Grid(self._count, *legendre.leggauss(count))
        pressure, unit = self._fields, Basis((np.eye(count),) * 3)
        for (r, a), weights in zip(
            product(_AXES, _AXES), self._cofactors_on(grid).reshape(9, -1, count**3), strict=True
        ):
            yield Term(((pressure, a),), unit, grid.slopes[r], weights)
            yield Term(((a, pressure),), grid.slopes[r], unit, weights)
