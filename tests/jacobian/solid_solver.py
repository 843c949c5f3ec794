"""A 3D spectral element solver on dense matrices, which answers questions as the shim does."""

from dataclasses import dataclass, replace
from functools import reduce
from itertools import product

import numpy as np
from numpy.polynomial import legendre
from scipy.interpolate import lagrange

from nekboost.maps.driver import Driver
from nekboost.maps.jacobian import Jacobian
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Report


@dataclass(frozen=True)
class Box:
    """A unit cube of fluid. Its faces are slip walls, and the temperature is zero on them."""

    count: int = 5
    elements: tuple = (2, 2, 2)
    bend: float = 0.0
    viscosity: float = 0.1
    dealiasing: int = 8
    #: The change of the viscosity and of the density with the temperature.
    thinning: float = 0.0
    swelling: float = 0.0
    buoyancy: float = 0.0
    drag: float = 0.0
    filter_weight: float = 0.0
    #: The share of the highest mode that each step takes, if the filter is the explicit one.
    explicit: float = 0.0
    stress: bool = False
    split: bool = False
    #: Along x, with a fixed flow rate.
    periodic: bool = False
    length: float = 1.0
    #: A term that no coefficient tells: a drag on each element's mean velocity.
    mean_drag: float = 0.0


def lines(nodes, targets):
    polynomials = [lagrange(nodes, unit) for unit in np.eye(len(nodes))]
    return (
        np.array([p(targets) for p in own]).T for own in (polynomials, map(np.polyder, polynomials))
    )


def cube(t, s, r):
    return reduce(np.kron, (t, s, r))


class Grid:
    def __init__(self, nodes, points, weights):
        line, slope = lines(nodes, points)
        self.values, self.weights = cube(line, line, line), cube(weights, weights, weights)
        self.slopes = np.array(
            [cube(line, line, slope), cube(line, slope, line), cube(slope, line, line)]
        )


class SolidSolver:
    def __init__(self, box):
        self.box, count = box, box.count
        top = legendre.Legendre.basis(count - 1)
        nodes = np.concatenate([[-1], top.deriv().roots(), [1]])
        self.own = Grid(nodes, nodes, 2 / (count * (count - 1) * top(nodes) ** 2))
        self.fine = Grid(nodes, *legendre.leggauss(box.dealiasing)) if box.dealiasing else self.own
        self.coarse = self.own if box.split else Grid(nodes, *legendre.leggauss(count - 2))
        modal = legendre.legvander(nodes, count - 1)
        if box.explicit:
            modal = modal @ (np.eye(count) - np.eye(count, k=2))
        taken = (box.explicit or 1) * np.array([*[0] * (count - 2), 0.25, 1])
        spared = modal * (1 - taken) @ np.linalg.inv(modal)
        self.low_pass = cube(spared, spared, spared)

        corners = np.array(list(product(*map(range, box.elements))))
        within = np.array(list(product(range(count), repeat=3)))[:, ::-1]
        place = (corners[:, None] + (nodes[within] + 1) / 2) / box.elements
        self.place = place = place.transpose(2, 0, 1)
        self.points = box.length * (place + box.bend * np.sin(2 * np.pi * place).prod(axis=0))
        index = corners[:, None] * (count - 1) + within
        if box.periodic:
            index[..., 0] %= box.elements[0] * (count - 1)
        self.nodes = (index @ [1, 100, 10000]).astype(float)
        self.free = ~(np.isclose(place, 0) | np.isclose(place, 1))
        self.free[0] |= box.periodic
        along = np.einsum("rqp,aep->eqar", self.own.slopes, self.points)
        self.volume = np.linalg.det(along)
        self.cofactors = np.linalg.inv(along) * self.volume[..., None, None]
        self.mass = self.volume * self.own.weights

        points, pressures = count**3, len(self.coarse.weights)
        blocks = [Block(f"v{axis}", "field", "velocity", points) for axis in "xyz"]
        blocks += [
            Block("temperature", "field", "temperature", points),
            Block("pr", "carried", "", pressures),
        ]
        description = Description(
            "nek5000",
            tuple(blocks),
            dimensions=3,
            mass_points=points,
            capabilities=["coefficients"],
            dealiasing_points=box.dealiasing,
            filtered_modes=2,
            filter_weight=box.explicit,
            stress=box.stress,
            closed=True,
            flow_axis=int(box.periodic),
            dt_free=True,
            parameters={"viscosity": box.viscosity},
        )
        elements = np.arange(len(corners))
        centres = self.points.mean(axis=2).T
        self.layout = Layout(description, elements + 1, elements >= 0, centres, self.mass)
        self.no_pressure = np.zeros((len(corners), pressures))

    def jacobian(self):
        driver = Driver(self)
        driver.has_stepped = True
        return Jacobian(driver, self.layout)

    def state(self, fields, pressure=None):
        return np.append(fields, self.no_pressure if pressure is None else pressure)

    def properties(self, fields):
        box, ones = self.box, np.ones_like(self.mass)
        viscosity = box.viscosity * np.exp(-box.thinning * fields[3])
        density = 1 - box.swelling * fields[3]
        return np.array([*[viscosity] * 3, 5 * box.viscosity * ones]), np.array(
            [*[density] * 3, ones]
        )

    def weighted_gradient(self, grid, fields):
        """Field, element, point, axis."""
        cofactors = np.einsum("qp,epra->eqra", grid.values, self.cofactors)
        slopes = np.einsum("rqp,fep->feqr", grid.slopes, fields, optimize=True)
        return np.einsum("q,eqra,feqr->feqa", grid.weights, cofactors, slopes), cofactors

    def field_terms(self, fields):
        box, (diffusion, capacity) = self.box, self.properties(fields)
        flux = self.weighted_gradient(self.own, fields)[0] / self.volume[..., None]
        if box.stress:
            flux[:3] += flux[:3].swapaxes(0, 3).copy()
        flux = np.einsum("feq,eqra,feqa->feqr", diffusion, self.cofactors, flux)
        terms = -np.einsum("rqp,feqr->fep", self.own.slopes, flux, optimize=True)
        carrying = fields[:3] @ self.fine.values.T
        advection = np.einsum(
            "aeq,feqa->feq", carrying, self.weighted_gradient(self.fine, fields)[0]
        )
        force = -box.filter_weight * (fields - fields @ self.low_pass.T)
        force[1] += box.buoyancy * fields[3]
        force[:3] -= box.drag * self.place[0] * fields[:3] * (1 + fields[0] ** 2)
        force[:3] -= box.mean_drag * fields[:3].mean(axis=2, keepdims=True)
        return terms + capacity * (self.mass * force - advection @ self.fine.values)

    def execute(self, order):
        if order.numbering:
            own = np.arange(self.no_pressure.size)
            answer = [self.state([self.nodes] * 4, own)]
            for unit in np.eye(3):
                masks = [*(self.free * unit[:, None, None]), self.free.all(axis=0)]
                answer.append(self.state(masks, self.no_pressure + 1))
            return Report(np.empty(0), answer=np.array(answer))
        fields, pressure = np.split(order.state, [4 * self.mass.size])
        fields = fields.reshape(4, *self.mass.shape)
        ask = self.residual if order.residual else self.coefficients
        given = pressure.reshape(self.no_pressure.shape) if order.residual else order.tolerances[1:]
        return Report(np.empty(0), answer=np.array(ask(fields, given)))

    def residual(self, fields, pressure):
        terms, grid = self.field_terms(fields), self.coarse
        gradient, cofactors = self.weighted_gradient(grid, fields[:3])
        terms[:3] += np.einsum(
            "rqp,q,eqra,eq->aep", grid.slopes, grid.weights, cofactors, pressure, optimize=True
        )
        volumes = self.volume @ grid.values.T * grid.weights
        return [
            self.state(fields, pressure),
            self.state(terms, np.einsum("aeqa->eq", gradient)),
            self.state(self.mass * self.properties(fields)[1], volumes),
        ]

    def coefficients(self, fields, increments):
        diffusion, capacity = self.properties(fields)
        rows = [
            *([x] * 4 for x in self.points),
            diffusion,
            capacity,
            self.box.filter_weight * capacity,
        ]
        for block, unit in enumerate(np.eye(4)):
            step = increments[block == 3] * unit[:, None, None]
            for of in (self.field_terms, lambda moved: self.properties(moved)[0]):
                rows.append((of(fields + step) - of(fields - step)) / (2 * step.max()))
        return [self.state(row) for row in rows]

    def stirred(self, speed=1.0):
        """A smooth state with the right boundary values."""
        x, y, z = np.pi * self.place * np.reshape([1 + self.box.periodic, 1, 1], (3, 1, 1))
        velocity = [np.sin(x) * np.cos(y + z), np.sin(y) * np.cos(x - z), np.sin(z) * np.sin(x + y)]
        return self.state([*(speed * v for v in velocity), np.sin(x) * np.sin(y) * np.sin(z)])


def linearised(speed=1.0, **changes):
    solver = SolidSolver(replace(Box(), **changes))
    return solver.jacobian().linearise(solver.stirred(speed))
