"""The solver's own scheme, linearised about a steady state: by differences, or as its adjoint."""

import math
from collections.abc import Sequence

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.maps.linear import BlownUp
from nekboost.maps.spans import Spans
from nekboost.maps.strides import LONG_STRIDE, LONGEST_STRIDE, POINTS_PASSED, SHARE_OF_CROSSING
from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import REBUILD, Description
from nekboost.state.messages import Order, Vector
from nekboost.state.noise import noise
from nekboost.state.scales import Scales, or_one

#: A disturbance's share of the fields' size. A one-sided difference errs by a few times its own,
#: over a stride. Where less is asked for, a central one takes two runs.
_ONE_SIDED, _CENTRAL, _OTHER_SIZE = 1e-6, 3e-5, 1.618
#: No solver resolves a smaller change in a step.
_ROUNDING = 1e-14
#: The linear solver is also given what userf and userbc mean for the base flow. Beside a
#: disturbance this large, that is lost.
_ADJOINT_AMPLITUDE = 1e18
#: The linear solver has no OIFS, and bears this CFL number.
_ADJOINT_CFL = 0.5
#: Steps of this share of Δt leave a disturbance as it is.
_NO_LENGTH = 1e-3
#: A stride waits at most so many steps for the fastest fluid to pass its points.
_USUAL_STEPS = 200
_DIVERGENCE_FACTOR = 10

#: A uniform field is disturbed as if it varied by this share, or rounding would hide the change.
_LEAST_SHARE = 0.01
#: Below this CFL number the fluid is as good as at rest.
_AT_REST = 0.01
#: A state within this many tolerances of zero is only what converging has left over.
_LEFTOVER = 1e3
_OBSTACLES = {
    "size": "SIZE leaves no room for Nek5000's linear solver. Set lpelt=lelt there, and rebuild.",
    "pnpn": "Nek5000's linear solver is PnPn-2 only. Set lx2=lx1-2 in SIZE, and rebuild.",
    "axisymmetric": "Nek5000 has no sound adjoint for axisymmetric cases.",
    "scalars": "Nek5000's adjoint knows no scalar but the temperature. Switch the others off.",
    "no_flow": "Nek5000's adjoint needs a case that solves for the flow.",
}
_WITHOUT_REMEDY = ("axisymmetric", "no_flow")


def adjoint_obstacle(description: Description) -> str:
    """In a sentence or two; empty if there is none."""
    if description.can("adjoint"):
        return _OBSTACLES.get(description.adjoint_obstacle, description.adjoint_obstacle)
    return f"it works only {REBUILD}." if description.kind == "nek5000" else "it needs Nek5000."


def require_adjoint(description: Description) -> None:
    if why := adjoint_obstacle(description):
        remedy = " Leave out --adjoint." * (description.adjoint_obstacle in _WITHOUT_REMEDY)
        raise RunEnded(Status.UNSUPPORTED, f"--adjoint cannot be had: {why}{remedy}")


def natural_stride(norms: Scales, speed: float, dt: float, cfl: float) -> int:
    steps = min(POINTS_PASSED / cfl if cfl else math.inf, _USUAL_STEPS)
    if norms.names[0] == "velocity" and cfl >= _AT_REST:
        steps = max(steps, SHARE_OF_CROSSING * norms.extent / speed / dt)
    # Rounded, so that the last digits of the base flow cannot change it.
    return 10 * round(min(max(steps, LONG_STRIDE), LONGEST_STRIDE) / 10)


def disturbance_sizes(norms: Scales, state: Vector, dt: float, cfl: float) -> Vector:
    """What each field's disturbance is measured by. A fluid at rest has no speed of its own."""
    sizes, levels, _ = norms.measure(state, None)
    sizes = np.maximum(sizes, _LEAST_SHARE * levels)
    if norms.names[0] == "velocity" and cfl < _AT_REST:
        sizes[0] = max(sizes[0], norms.cell / (_USUAL_STEPS * dt))
    if norms.names[0] == "state" and sizes[0] < _LEFTOVER * norms.tol:
        sizes[0] = 0.0
    return or_one(sizes.tolist())


class Tangent:
    def __init__(self, spans: Spans, norms: Scales, base: Vector) -> None:
        layout = norms.layout
        self._spans, self._layout, self._norms, self._shards = spans, layout, norms, norms.shards
        self.base, self.size, cfl = base, base.size, spans.strides.cfl
        past = layout.description.history_steps
        self.settling_steps = past + 2 if past else 0
        self._speed_in_cells = cfl / spans.dt if past else 0.0
        speed = float(norms.measure(base, None).sizes[0])
        self.natural_stride = natural_stride(norms, speed, spans.dt, cfl) if past else 0
        self.sizes = self._own_units(disturbance_sizes(norms, base, spans.dt, cfl))
        self.weights = norms.weights(self.sizes.tolist())
        self._central, self.closed = False, layout.description.closed
        carried = [block.name for block in layout.description.with_role("carried")]
        self._pressures = [
            layout.spans[b.name] for b in layout.description.blocks if {b.name, b.of} & {*carried}
        ]
        self._references: dict[tuple[int, float], tuple[float, Vector]] = {}

    @property
    def dt(self) -> float:
        return self._spans.dt

    def _own_units(self, sizes: Vector) -> Vector:
        return sizes

    def require(self, share: float) -> None:
        self._central = share < _ONE_SIDED or bool(self._layout.description.precision)

    def noise(self, draw: int = 0) -> Vector:
        sizes = dict(zip(self._norms.names, self.sizes, strict=True))
        return self.without_past(noise(self._layout, self.base, sizes, self._shards, draw))

    def disturbed(self, share: float) -> Vector:
        """The base flow, with noise of this share of its size."""
        noise = self.noise()
        return self.base + share * self.sizes[0] / self._norms.norm(noise, self.weights) * noise

    def without_past(self, vector: Vector) -> Vector:
        result, spans = np.zeros_like(vector), self._layout.spans
        result[: self.weights.size] = vector[: self.weights.size]
        for block in self._layout.description.with_role("lag"):
            result[spans[block.name]] = result[spans[block.of]]
        return result

    def shorten_steps(self, factor: int) -> bool:
        if can := self._layout.description.can("set"):
            self._spans.use_dt(self.dt / factor)
        return can

    def apply(self, vector: Vector, steps: int, error: float, other_way: bool = False) -> Vector:
        central = max(_CENTRAL, self._layout.description.precision ** (1 / 3))
        # Another size too, since a map that rounds coarsely errs alike on both sides.
        other = _OTHER_SIZE if other_way else 1
        share = central / other if self._central else _ONE_SIDED * other
        amplitude, tolerances = share * self.sizes[0], self.tolerances(error * share)
        amplitude *= -1 if other_way else 1
        image = self.run(self.base + amplitude * vector, steps, tolerances)
        if self._central:
            opposite = self.run(self.base - amplitude * vector, steps, tolerances)
            return self._levelled((image - opposite) / (2 * amplitude))
        return self._levelled((image - self._reference(steps, error)) / amplitude)

    def find_closed(self) -> bool:
        """Whether a uniform pressure stays, for a shim that does not tell."""
        description = self._layout.description
        if description.tells_boundaries or not (self._pressures and self.settling_steps):
            return description.closed
        uniform, self.closed = np.zeros(self.size), False
        for span in self._pressures:
            uniform[span] = self.sizes[0] * description.parameters.get("density", 1.0)
        image = self.apply(uniform, self.settling_steps, _ONE_SIDED / self.dt)
        return (
            abs(self._mean(image, self._pressures[0]) / self._mean(uniform, self._pressures[0]) - 1)
            < 0.01
        )

    def _levelled(self, vector: Vector) -> Vector:
        """A closed domain keeps a uniform pressure, which no norm sees, and a basis amplifies."""
        for span in self._pressures if self.closed else ():
            vector[span] -= self._mean(vector, span)
        return vector

    def _mean(self, vector: Vector, span: slice) -> float:
        total, count = self._shards.sum([vector[span].sum(), vector[span].size])
        return float(total / count)

    def restart(
        self, vector: Complex, eigenvalue: complex, counts: Sequence[int], error: float
    ) -> list[Vector]:
        """The real part of a mode that has only fields and pressure, after each of these counts."""
        amplitude, tolerances = _ONE_SIDED * self.sizes[0], self.tolerances(error * _ONE_SIDED)
        states = [
            self._spans.flattened(self.base + share * vector.real) for share in (amplitude, 0)
        ]
        spans, past = self._layout.spans, vector.copy()
        for block in self._layout.description.with_role("lag"):
            past[spans[block.of]] *= np.exp(-eigenvalue * self.dt)
            states[0][spans[block.name]] += amplitude * (past - vector)[spans[block.of]].real
        images = []
        for count in counts:
            states = [self.run(state, count, tolerances) for state in states]
            images.append((states[0] - states[1]) / amplitude)
        return images

    def _reference(self, steps: int, error: float) -> Vector:
        """The base flow's own drift."""
        key = steps, self.dt
        if key not in self._references or self._references[key][0] > error:
            image = self.run(self.base, steps, self.tolerances(error * _ONE_SIDED))
            self._references = dict([*self._references.items()][-3:]) | {key: (error, image)}
        return self._references[key][1]

    def tolerances(self, share: float) -> tuple[float, ...]:
        rates = max(share, _ROUNDING / self.dt) * self.sizes
        return (_DIVERGENCE_FACTOR * rates[0] / self._norms.cell, *rates.tolist())

    def run(self, state: Vector, steps: int, tolerances: tuple[float, ...], **how: bool) -> Vector:
        """As `Spans.run`, but it raises `BlownUp`."""
        image = self._spans.run(state, steps, tolerances, **how)
        if image is None or self._shards.sum([not np.isfinite(image).all()])[0]:
            raise BlownUp
        return image


class Adjoint(Tangent):
    """Nek5000's linear solver."""

    def _own_units(self, sizes: Vector) -> Vector:
        """An adjoint scalar has the units of the velocity squared over the scalar."""
        return sizes[0] ** 2 / sizes

    def prepare(self) -> None:
        """The solver is to hold the base flow, and take steps that its linear solver bears."""
        if self._layout.description.oifs:
            factor = math.ceil(self._speed_in_cells * self.dt / _ADJOINT_CFL)
            self.shorten_steps(max(factor, 1))
        self._spans.hold(self.base)

    def with_flat_past(self, vector: Vector, error: float) -> Vector:
        """As if its fields had always been so. Steps of next to no length give the past terms."""
        dt, start = self.dt, self.without_past(vector)
        self._spans.use_dt(_NO_LENGTH * dt)
        after = self.apply(start, self._layout.description.history_steps, error / _NO_LENGTH)
        self._spans.use_dt(dt)
        self._spans.hold(self.base)
        for block in self._layout.description.with_role("explicit"):
            start[self._layout.spans[block.name]] = after[self._layout.spans[block.name]]
        return start

    def pairing(self) -> Vector:
        """The weights under which the linear solver's map is the adjoint of the case's."""
        description = self._layout.description
        if description.can("residual"):
            core = self.base[: self._layout.size_of(self._layout.core)]
            masses = self._spans.strides.driver.inquire(Order(state=core, residual=True))[2]
            return np.array(masses[: self.weights.size])
        capacities = [description.parameters.get("density", 1.0), description.heat_capacity]
        return np.concatenate(
            [
                self._layout.weights_of(block) * capacities[block.of != "velocity"]
                for block in description.with_role("field")
            ]
        )

    def apply(self, vector: Vector, steps: int, error: float, other_way: bool = False) -> Vector:
        amplitude = _ADJOINT_AMPLITUDE * self.sizes[0] * (-1 if other_way else 1)
        tolerances = self.tolerances(error * _ADJOINT_AMPLITUDE)
        return self._levelled(
            self.run(amplitude * vector, steps, tolerances, adjoint=True) / amplitude
        )
