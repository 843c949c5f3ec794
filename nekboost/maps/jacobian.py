"""The solver's steady residual R(x) and its Jacobian J, where M dx/dt = R(x).

Asking for them takes no step, and leaves the solver's own state as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nekboost.jacobian.blocks import Blocks, StoredBlocks
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.ordering import Ordering
from nekboost.jacobian.real_poles import leading_modes_at_real_poles
from nekboost.jacobian.resolvent import Resolvent
from nekboost.jacobian.spectrum import POLES_HELD, Spectrum, Wanted, leading_modes, most_steps
from nekboost.jacobian.threads import cores
from nekboost.maps.built_blocks import BuiltBlocks
from nekboost.maps.driver import Driver
from nekboost.maps.operators import Operators
from nekboost.maps.unknowns import NoJacobian, Unknowns
from nekboost.state.layout import Layout
from nekboost.state.messages import Order, Vector

_EPSILON = float(np.finfo(float).eps)
#: Blocks that miss the residual's own derivative by more than this share are not its Jacobian.
MISMATCH = 1e-6
#: A scalar that varies by less than this share of its level counts as varying by that.
_UNIFORM = 1e-4
#: What the terms of a large Jacobian take, with the maps between its unknowns and a state.
BYTES_PER_SLOT = 400


class Cost(NamedTuple):
    operations: float
    solve_bytes: int
    cores: int


@dataclass(frozen=True)
class Residual:
    #: The state that was asked about, made continuous and given the case's boundary values.
    state: Vector
    #: R in the unknowns.
    values: Vector
    #: The volume RMS of each field's rate of change, in the order of `field_names`. It sees
    #: neither the divergence nor an error in a fixed flow rate; a whole Newton step removes both.
    rates: Vector
    #: The weight of each point's rate of change: its volume, times density or heat capacity.
    mass: Vector


@dataclass(frozen=True)
class Linearisation:
    """J and M at one state. It needs the solver no more."""

    residual: Residual
    blocks: Blocks
    ordering: Ordering
    unknowns: Unknowns
    #: The relative error of J in a random direction. Above `MISMATCH`, the case has terms that
    #: join elements, or that are not smooth, and J is only a preconditioner.
    mismatch: float
    #: A typical change of each unknown, so that fields in unlike units count alike.
    sizes: Vector

    def factorise(self, shift: complex = 0.0, rough: bool = False) -> "Shifted":
        """Raises `Singular`. A flow with a neutral mode needs a shift, however small.

        `rough` is for an iteration, which makes up for the 32 bits of large factors.
        """
        single = rough and self.blocks.sizes is not None
        factors = self.ordering.factorise(self.blocks, shift, single)
        return Shifted(factors, self.blocks.mass, self.unknowns)

    def modes(self, wanted: Wanted, pause: Callable[[], None] = lambda: None) -> Spectrum:
        """The leading ones, in the unknowns. `pause` is called before each solve, and may raise."""
        resolvent = Resolvent(self.blocks, self.ordering, self.sizes, pause)
        search = leading_modes_at_real_poles if resolvent.is_large else leading_modes
        return search(resolvent, wanted)


class Shifted:
    """The factors of shift·M - J."""

    def __init__(self, factors: Solves, mass: Vector, unknowns: Unknowns) -> None:
        self.shift, self.solve = factors.shift, factors.solve
        self._unknowns, self._mass = unknowns, mass

    def step(self, residual: Residual, rate: Vector | None = None) -> Vector:
        """The state after Newton's step towards R = M times this rate of change, or R = 0."""
        load = residual.values
        if rate is not None:
            load = load - self._mass * self._unknowns.from_state(rate)
        return residual.state + self._response(load)

    def correction(self, rate: Vector) -> Vector:
        """(shift·M - J)⁻¹ M times a state's rate of change, as the case's own steps give it."""
        return self._response(self._mass * self._unknowns.from_state(rate))

    def _response(self, load: Vector) -> Vector:
        """A scalar at zero is judged by its own size, so no rounding error may reach it."""
        unknowns = self._unknowns
        is_idle = (
            unknowns.is_scalar & (np.bincount(unknowns.field_of, load != 0) == 0)[unknowns.field_of]
        )
        return unknowns.to_state(np.where(is_idle, 0.0, self.solve(load)))


def _central(scales: Vector, levels: Vector) -> Vector:
    """Each field's increment for central differences."""
    return np.cbrt(_EPSILON * levels * scales**2)


class Jacobian:
    """For one server that holds all ranks of a solver that offers its Jacobian.

    A residual needs a solver that has taken a step, so that `userchk` has set the case up. Until
    its second, Nek5000 computes its dealiasing metrics again each time, which doubles the cost.
    """

    def __init__(self, driver: Driver, layout: Layout) -> None:
        self._driver, self._layout, self._description = driver, layout, layout.description
        if not self._description.offers_jacobian:
            raise NoJacobian(self._description.jacobian_obstacle or "the solver does not offer it")
        self._size = layout.size_of(layout.core)
        #: Its blocks are built from coefficients, and never stored.
        self.is_large = not self._description.can("jacobian")

    @property
    def is_exact(self) -> bool:
        """R = 0 is the steady state of the case's own steps. If not, that only lies near it.

        For a fixed flow rate, Nek5000 adds a flow whose divergence it removes only to 1e-4.
        """
        return self._description.dt_free and not self._description.flow_axis

    @cached_property
    def unknowns(self) -> Unknowns:
        answer = self._driver.inquire(Order(numbering=True))
        return Unknowns(self._layout, answer[0], answer[1:])

    @cached_property
    def ordering(self) -> Ordering:
        return Ordering(self.unknowns.numbering, self._layout.centres)

    def bytes_needed(self, modes: int = 0) -> int:
        """The server's peak, for a steady state or for so many modes. Raises `NoJacobian`."""
        elements, slots = self.unknowns.numbering.numbers.shape
        basis = 4 * self.unknowns.size * most_steps(modes) * bool(modes)
        if self.is_large:
            return self.ordering.peak_bytes(4) + BYTES_PER_SLOT * elements * slots + basis
        blocks, factors = 8 * elements * slots**2, self.ordering.factor_bytes()
        # The columns as they arrive, as an array, and as blocks; later, the elements' complements.
        steady = max(3 * blocks, 3 * blocks // 2 + factors)
        return max(steady, 2 * blocks + POLES_HELD * factors + basis) if modes else steady

    def cost(self) -> Cost:
        """Of large factors."""
        return Cost(self.ordering.operations, self.ordering.factor_bytes(4), cores())

    def residual(self, state: Vector) -> Residual:
        """`state` may go on past the layout's `core`."""
        unknowns, description = self.unknowns, self._description
        asked = unknowns.with_own_pressure(state[: self._size])
        state, load, mass = self._ask(Order(state=asked, residual=True))
        values, masses = unknowns.assemble(load), self._nodal(mass)
        volumes, fields = self._volumes, len(description.field_names)
        # The state holds no multipliers, so they take the values that suit it best.
        if unknowns.forcing is not None:
            block, force = self._layout.core[description.flow_axis - 1], unknowns.force
            flow = self._layout.weights_of(block) @ state[self._layout.spans[block.name]]
            weighted = force * volumes / masses**2
            values -= force * (weighted @ values) / (weighted @ force)
            values[unknowns.forcing] = flow - description.flow_integral
        if unknowns.net_flux is not None:
            is_pressure = unknowns.field_of == fields
            values[is_pressure] -= values[is_pressure].mean()
        squares = np.bincount(unknowns.field_of, volumes * (values / masses) ** 2, fields + 1)
        rates = np.sqrt(squares[:fields] / self._field_volumes)
        return Residual(state, values, rates, mass)

    def linearise(self, state: Vector) -> Linearisation:
        """By central differences if rounding spoils one-sided ones."""
        residual, unknowns = self.residual(state), self.unknowns
        scales, levels = self._scales(residual)
        direction = np.random.default_rng(0).standard_normal(unknowns.size)
        # The columns take the pressure to act by its gradient alone, so the test moves it too.
        central = _central(scales, levels)
        pressure = central[0] * scales[0] * self._density(residual)
        direction *= np.append(central, [pressure, 0])[unknowns.field_of]
        change = self._change(residual.state, direction)
        sizes = np.append(scales, [1, 1])[unknowns.field_of]

        def probe(is_central: bool) -> Linearisation:
            blocks = self._blocks(residual, unknowns, is_central)
            mismatch = self._mismatch(blocks.apply(direction), change)
            return Linearisation(residual, blocks, self.ordering, unknowns, mismatch, sizes)

        linearisation = probe(is_central=False)
        if linearisation.mismatch <= MISMATCH or self.is_large:
            return linearisation
        del linearisation
        return probe(is_central=True)

    def in_unknowns(self, linear: Linearisation, unknowns: Unknowns) -> Linearisation:
        """The same J, for disturbances with other boundary conditions."""
        blocks = self._blocks(linear.residual, unknowns, is_central=True)
        sizes = np.append(self._scales(linear.residual)[0], [1, 1])[unknowns.field_of]
        ordering = Ordering(unknowns.numbering, self._layout.centres)
        return replace(linear, blocks=blocks, ordering=ordering, unknowns=unknowns, sizes=sizes)

    def _blocks(self, residual: Residual, unknowns: Unknowns, is_central: bool) -> Blocks:
        scales, levels = self._scales(residual)
        central = _central(scales, levels)

        def ask(increments: Vector, **question: Any) -> Vector:
            tolerances = (0.0, *increments.tolist())
            return self._ask(Order(state=residual.state, tolerances=tolerances, **question))

        if self.is_large:
            answer, state = map(
                unknowns.by_element, (ask(central, coefficients=True), residual.state)
            )
            terms = Operators(self._description, answer, state).terms()
            pressure = self._density(residual) * scales[0] ** 2
            sizes = np.append(scales, [pressure, 0])[unknowns.field_of]
            spacing = np.cbrt(self._layout.mass.mean())
            for place, size in (
                (unknowns.forcing, pressure / spacing),
                (unknowns.net_flux, scales[0] * spacing**2),
            ):
                if place is not None:
                    sizes[place] = size
            return BuiltBlocks(terms, unknowns, residual.mass, sizes)
        columns = ask(central if is_central else np.sqrt(_EPSILON * levels * scales), columns=True)
        if is_central:
            columns += ask(-central, columns=True)
            columns /= 2
        mass = unknowns.slot_mass(residual.mass)
        return StoredBlocks(unknowns.numbering, unknowns.blocks(columns), mass)

    def wave_terms(self, linear: Linearisation) -> Vector:
        """For `Waves`, from a solver that can do `waves`."""
        increments = _central(*self._scales(linear.residual)).tolist()
        return self._ask(
            Order(state=linear.residual.state, waves=True, tolerances=(0.0, *increments))
        )

    def _ask(self, question: Order) -> Vector:
        if not self._driver.has_stepped:
            raise RuntimeError("the solver must take a step before it is asked for its residual")
        return self._driver.inquire(question)

    def _nodal(self, weights: Vector) -> Vector:
        """The sum of the weights at each unknown's node; 1 for a multiplier."""
        numbering = self.unknowns.numbering
        sums = numbering.assemble(self.unknowns.slot_mass(weights))
        means = self.unknowns.from_state(weights)
        is_pressure = self.unknowns.field_of == len(self._description.field_names)
        return np.where(is_pressure, means, np.where(sums == 0, 1, sums))

    @cached_property
    def _volumes(self) -> Vector:
        weights = np.zeros(self._size)
        for block in self._description.with_role("field"):
            weights[self._layout.spans[block.name]] = self._layout.weights_of(block)
        return self._nodal(weights)

    @cached_property
    def _field_volumes(self) -> Vector:
        fields = self._description.with_role("field")
        return np.array(list({b.of: self._layout.weights_of(b).sum() for b in fields}.values()))

    def _density(self, residual: Residual) -> float:
        span = self._layout.spans[self._layout.core[0].name]
        return float(residual.mass[span].sum() / self._field_volumes[0])

    def _scales(self, residual: Residual) -> tuple[Vector, Vector]:
        """The change of each field over which R bends, and the level at which it is rounded."""
        description, spans = self._description, self._layout.spans
        scales, levels = [], []
        for name in description.field_names:
            own = [spans[b.name] for b in description.with_role("field") if b.of == name]
            values = residual.state[own[0].start : own[-1].stop]
            level = float(np.abs(values).max())
            scale = max(float(np.ptp(values)), _UNIFORM * level)
            if name == "velocity":
                # A fluid at rest has the speeds of its pressure and of its viscosity.
                density = self._density(residual)
                pressure = residual.state[spans[self._layout.core[-1].name]]
                length = float(np.ptp(self._layout.centres, axis=0).max()) or 1.0
                viscous = abs(description.parameters.get("viscosity", 0.0)) / (density * length)
                scale = max(level, np.sqrt(np.ptp(pressure) / density), viscous)
            scales.append(scale if scale**3 * _EPSILON > np.finfo(float).tiny else 1.0)
            levels.append(max(level, scales[-1]))
        return np.array(scales), np.array(levels)

    def _change(self, state: Vector, direction: Vector) -> Vector:
        """J times a small direction, from two whole residuals."""
        step = self.unknowns.to_state(direction)
        ahead, behind = (self._ask(Order(state=state + s, residual=True))[1] for s in (step, -step))
        return self.unknowns.assemble(ahead - behind) / 2

    def _mismatch(self, product: Vector, change: Vector) -> float:
        """The worst of the fields' equations and of continuity."""
        count, field_of = len(self._description.field_names) + 1, self.unknowns.field_of
        errors = np.bincount(field_of, (product - change) ** 2, count)[:count]
        sizes = np.bincount(field_of, product**2 + change**2, count)[:count] / 2
        worst = float(np.sqrt(np.max(errors / np.where(sizes == 0, 1, sizes))))
        return worst if np.isfinite(worst) else np.inf
