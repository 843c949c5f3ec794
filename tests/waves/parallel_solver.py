"""A stand-in for Nek5000's answers about a parallel flow: spectral elements on rectangles."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from nekboost.maps.driver import Driver
from nekboost.maps.jacobian import Jacobian
from nekboost.maps.waves import Waves
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Report

sys.path.append(str(Path(__file__).parents[2] / "benchmarks" / "sweep"))
from parallel import Parallel, distance, draw, eigenvalues, spectrum

__all__ = ["Parallel", "Solver", "distance", "draw", "eigenvalues", "spectrum", "waves_of"]
ALONG, ACROSS, N = 3, 2, 8


def line(on_axis):
    """Lobatto points and weights, the slope there, and the same for the pressure's points."""
    x = np.r_[-1, special.roots_jacobi(N - 2, 1, 1 + on_axis)[0], 1]
    modal = np.linalg.inv(legendre.legvander(x, N - 1))
    gauss, weights = special.roots_jacobi(N - 2, 0, int(on_axis))
    fine, fine_weights = special.roots_jacobi(N, 0, int(on_axis))
    own = fine_weights @ legendre.legvander(fine, N - 1) @ modal
    slope = legendre.legvander(x, N - 2) @ legendre.legder(modal)
    return x, own, slope, legendre.legvander(gauss, N - 1) @ modal, weights


class Element:
    def __init__(self, flow, row):
        on_axis, half = flow.shape == "pipe" and not row, (1 - flow.inner) / ACROSS / 2
        _, wx, dx, ix, gx = line(False)
        s, wy, dy, iy, gy = line(on_axis)
        width, one = flow.length / ALONG / 2, np.eye(N)
        self.y = y = np.repeat(flow.inner + half * (2 * row + 1 + s), N)
        self.dx, self.dy = np.kron(one, dx) / width, np.kron(dy, one) / half
        self.to_pressure = np.kron(iy, ix)
        self.radius = y if flow.axisymmetric else 1 + 0 * y
        radii = self.to_pressure @ self.radius
        self.mass = np.kron(wy, wx) * width * half * (half if on_axis else self.radius)
        self.volume = np.kron(gy, gx) * width * half * (half if on_axis else radii)
        self.inverse = np.where(self.radius, 1 / np.where(self.radius, self.radius, 1), 0)
        over = np.where(self.radius[:, None], np.diag(self.inverse), self.dy)
        self.across = over.T * self.mass @ over
        self.stiffness = sum(d.T * self.mass @ d for d in (self.dx, self.dy))
        self.weights = (self.volume / radii)[:, None] * self.to_pressure
        self.divergence = [self.volume[:, None] * self.to_pressure @ d for d in (self.dx, self.dy)]
        self.divergence[1] += flow.axisymmetric * self.weights


class Solver:
    def __init__(self, flow):
        self.flow, self.rows = flow, [Element(flow, row) for row in range(ACROSS)]
        self.elements = [own for own in self.rows for _ in range(ALONG)]
        self.scalars = ["w"] * flow.swirl + ["T"] * bool(flow.conductivity)
        self.diffusion = [flow.viscosity] * (2 + flow.swirl) + [flow.conductivity]
        blocks = [Block(name, "field", "velocity", N * N) for name in ("vx", "vy")]
        blocks += [Block(name, "field", name, N * N) for name in self.scalars]
        self.fields = len(blocks)
        description = Description(
            "nek5000",
            (*blocks, Block("pr", "carried", "", (N - 2) ** 2)),
            dimensions=2,
            mass_points=N * N,
            capabilities=["jacobian", "waves"],
            closed=True,
            axisymmetric=flow.axisymmetric,
            stress=flow.stress,
            swirl=flow.swirl,
            parameters={"viscosity": flow.viscosity},
        )
        count = len(self.elements)
        centres = np.array([[k % ALONG, k // ALONG, 0.0] for k in range(count)])
        mass = np.array([own.mass for own in self.elements])
        self.layout = Layout(description, np.arange(count), np.ones(count, bool), centres, mass)

    def vector(self, of_element):
        """From each element's blocks, of which those at the end may be left out."""
        result = np.zeros(self.layout.size)
        for k, own in enumerate(self.elements):
            for block, values in zip(self.layout.core, of_element(k, own), strict=False):
                result[self.layout.spans[block.name]].reshape(-1, block.points)[k] = values
        return result

    def parts(self, state, k):
        return [state[self.layout.spans[b.name]].reshape(-1, b.points)[k] for b in self.layout.core]

    def profiles(self, y):
        flow = self.flow
        named = {"w": flow.w1 * y + flow.w3 * y**3, "T": flow.t1 * y + flow.t2 * y**2}
        return [flow.u1 * y + flow.u2 * (1 - y**2), 0 * y, *(named[n] for n in self.scalars)]

    def sources(self, own, fields):
        flow, (u, v), named = (
            self.flow,
            fields[:2],
            dict(zip(self.scalars, fields[2:], strict=False)),
        )
        heat, w, drag = named.get("T", 0), named.get("w", 0), flow.drag * own.y**2
        forces = [flow.gx * heat - drag * u, flow.gy * heat - drag * v + w**2 * own.inverse]
        forces += [-v * w * own.inverse * (name == "w") for name in self.scalars]
        return np.array(forces) * flow.density * own.mass

    def transport(self, own, fields, of, diffusion):
        carried = fields[0] * (own.dx @ of) + fields[1] * (own.dy @ of)
        return -self.flow.density * own.mass * carried - diffusion * own.stiffness @ of

    def terms(self, own, parts):
        flow, (*fields, pressure), slopes = self.flow, parts, (own.dx, own.dy)
        terms = self.sources(own, fields)
        for k, of in enumerate(fields):
            terms[k] += self.transport(own, fields, of, self.diffusion[k])
            if flow.axisymmetric and k in (1, 2 * flow.swirl or 1):
                terms[k] -= flow.viscosity * own.across @ of
        for i in (0, 1):
            terms[i] += own.divergence[i].T @ pressure
            for j in (0, 1) * flow.stress:
                terms[i] -= flow.viscosity * slopes[j].T @ (own.mass * (slopes[i] @ fields[j]))
        return [*terms, own.divergence[0] @ fields[0] + own.divergence[1] @ fields[1]]

    def is_free(self, own, on_inner):
        """`on_inner` holds on a symmetry face or an axis."""
        is_open = self.flow.shape in ("pipe", "half") and on_inner
        return ~np.isclose(own.y, 1) & (~np.isclose(own.y, self.flow.inner) | is_open)

    def numbering(self):
        def nodes(k, own):
            rows, columns = ((N - 1) * place + np.arange(N) for place in divmod(k, ALONG))
            numbers = (rows[:, None] * ALONG * N + columns % (ALONG * (N - 1))).ravel()
            return [*[numbers] * self.fields, k * N * N + np.arange((N - 2) ** 2)]

        def masks(axis):
            return lambda k, own: [
                self.is_free(own, True) * (axis == 0),
                self.is_free(own, False) * (axis == 1),
                *(self.is_free(own, name == "T") for name in self.scalars),
                1,
            ]

        return [self.vector(own) for own in (nodes, masks(0), masks(1))]

    def residual(self, state):
        return self.vector(lambda k, own: self.terms(own, self.parts(state, k)))

    def columns(self, state):
        """The residual is quadratic, so central differences of any length are exact."""
        for b, block in enumerate(self.layout.core):
            for unit in np.eye(block.points):
                move = self.vector(lambda *_: [0] * b + [unit])  # noqa: B023
                yield (self.residual(state + move) - self.residual(state - move)) / 2

    def wave_terms(self, state):
        flow, count = self.flow, self.fields
        yield self.vector(lambda k, own: [self.is_free(own, True), *[own.radius] * (count - 1), 1])
        yield self.vector(lambda k, own: [flow.density * own.mass] * count)

        def operators(unit, k, own):
            transport = self.transport(own, self.parts(state, k), unit, flow.viscosity)
            across = (diffusion * own.across @ unit for diffusion in self.diffusion[1:count])
            return [transport, *across, own.weights @ unit]

        def slopes(move, k, own):
            fields = np.array(self.parts(state, k)[:-1])
            return (self.sources(own, fields + move) - self.sources(own, fields - move)) / 2

        for unit in np.eye(N * N):
            yield self.vector(partial(operators, unit))
            yield self.vector(lambda k, own: [own.dx @ unit, own.dy @ unit])  # noqa: B023
        yield from (self.vector(partial(slopes, move[:, None])) for move in np.eye(count))

    def execute(self, order):
        if order.numbering:
            answer = self.numbering()
        elif order.residual:
            mass = self.vector(
                lambda k, own: [self.flow.density * own.mass] * self.fields + [own.volume]
            )
            answer = [order.state, self.residual(order.state), mass]
        else:
            answer = list((self.columns if order.columns else self.wave_terms)(order.state))
        assert len(answer) == order.answers(self.layout.description)
        return Report(np.empty(0), answer=np.array(answer))


def waves_of(flow, solver=Solver):
    solver = solver(flow)
    driver = Driver(solver)
    driver.has_stepped = True
    jacobian = Jacobian(driver, solver.layout)
    return Waves(jacobian, jacobian.linearise(solver.vector(lambda k, own: solver.profiles(own.y))))
