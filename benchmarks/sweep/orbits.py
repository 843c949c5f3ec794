"""Is every orbit that is claimed one? Small seeded systems, of which some have none.

    python benchmarks/sweep/orbits.py --count 100

`nekboost.orbit` gets Runge-Kutta steps of each, in random coordinates and units. The judge
integrates the equations themselves with scipy's DOP853, converges the orbit again by Newton's
method, and takes the multipliers from the variational equations.
The exit code is 1 if a claim is false. An orbit that is missed is only counted.
"""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from nekboost.functions.orbits import Orbit, orbit

Array = NDArray[Any]
Rates = Callable[[float, Array], Array]
#: What the Runge-Kutta steps may be off by: in the period, and in a multiplier.
_PERIOD_ERROR, _MULTIPLIER_ERROR = 1e-5, 2e-4


@dataclass(frozen=True)
class System:
    name: str
    rates: Rates
    x0: Array
    dt: float
    #: None if that is not known.
    has_orbit: bool | None
    period: float | None = None
    forced: bool = False


def runge_kutta(rates: Rates, dt: float) -> Callable[..., Array]:
    def step(x: Array, t: float = 0.0) -> Array:
        a = rates(t, x)
        b = rates(t + dt / 2, x + dt / 2 * a)
        c = rates(t + dt / 2, x + dt / 2 * b)
        return x + dt / 6 * (a + 2 * b + 2 * c + rates(t + dt, x + dt * c))

    return step


def van_der_pol(mu: float) -> Rates:
    return lambda t, x: np.array([x[1], mu * (1 - x[0] ** 2) * x[1] - x[0]])


def lorenz(r: float) -> Rates:
    return lambda t, x: np.array(
        [10 * (x[1] - x[0]), x[0] * (r - x[2]) - x[1], x[0] * x[1] - 8 / 3 * x[2]]
    )


def _landau(growth: float, cubic: float, shear: float, decays: Array) -> Rates:
    """An oscillator that drives some stable unknowns, and feels them."""

    def rates(t: float, x: Array) -> Array:
        square = x[0] ** 2 + x[1] ** 2
        rate, turn = growth + cubic * (square + x[2:].mean()) / 2, 1 + shear * square
        plane = [rate * x[0] - turn * x[1], rate * x[1] + turn * x[0]]
        return np.concatenate([plane, decays * (square - x[2:])])

    return rates


def _family(number: int, rng: np.random.Generator) -> System:
    between, start = rng.uniform, rng.standard_normal(12)
    size, growth = rng.integers(3, 9), 10 ** between(-2.5, -0.7)
    decays, shear, radius = 10 ** between(-1, 0.5, size - 2), between(0, 1), math.sqrt(growth)
    near = radius * start[:size] / np.linalg.norm(start[:2])
    match number % 14:
        case 0:
            rates, x0 = _landau(growth, -1, shear, decays), near * 10 ** between(-3, 0.3)
            return System("Hopf", rates, x0, 0.05, True)
        case 1:
            x0 = np.append(near[:2] * between(0.8, 1.1), np.full(size - 2, growth))
            rates, guess = _landau(-growth, 1, shear, decays), 2 * np.pi * between(0.9, 1.05)
            return System("subcritical Hopf", rates, x0, 0.05, True, guess)
        case 2:
            rates, x0 = _landau(-growth / 10, -1, shear, decays), near * 10 ** between(-4, 0)
            return System("weak focus", rates, x0, 0.1, False, 2 * np.pi * rng.integers(2) or None)
        case 3:
            return System("van der Pol", van_der_pol(between(0.1, 3)), start[:2], 0.01, True)
        case 4:
            rates, rounds = van_der_pol(between(0.2, 0.6)), rng.integers(2, 7)
            return System("several rounds", rates, np.array([2, 0]), 0.02, True, 6.35 * rounds)
        case 5:
            b = rng.choice([between(1, 1.9), between(2.1, 3)])

            def brusselator(t: float, x: Array) -> Array:
                made = x[0] ** 2 * x[1] - b * x[0]
                return np.array([1 - x[0] + made, -made])

            return System("Brusselator", brusselator, between(0.5, 2, 2), 0.01, bool(b > 2))
        case 6:
            c = between(2.3, 5.7)

            def rossler(t: float, x: Array) -> Array:
                return np.array([-x[1] - x[2], x[0] + 0.2 * x[1], 0.2 + x[2] * (x[0] - c)])

            return System("Rössler", rossler, np.abs(start[:3]), 0.02, True)
        case 7:
            r = rng.choice([between(2, 12), between(26, 40)])
            return System("Lorenz", lorenz(r), 5 * start[:3], 0.004, bool(r > 14))
        case 8 | 9 | 10:
            damping, force, omega = between(0.05, 0.4), between(0.1, 1), between(0.8, 2)
            spring, told = rng.choice([1, -1]), rng.choice([1.001, 0.99, 2, 3])
            told, force = (told if number % 14 == 9 else 1), force * (number % 14 != 10)

            def duffing(t: float, x: Array) -> Array:
                pull = force * np.cos(omega * t) - spring * x[0] - x[0] ** 3
                return np.array([x[1], pull - damping * x[1]])

            name = "Duffing" + ", unforced" * (not force) + f", {told:g} periods" * int(told != 1)
            exists = bool(force and told % 1 == 0)
            return System(name, duffing, start[:2], 0.02, exists, told * 2 * np.pi / omega, True)
        case 11:
            ratio, single = between(1.1, 2.9), van_der_pol(0.3)

            def torus(t: float, x: Array) -> Array:
                return np.append(single(t, x[:2]), ratio * single(t, x[2:]))

            return System("torus", torus, start[:4], 0.02, None)
        case 12:
            drift, single = 10 ** between(-5, -1), van_der_pol(0.5)
            return System(
                "drift", lambda t, x: np.append(single(t, x), drift), start[:3], 0.05, False
            )
    matrix = rng.standard_normal((size, size))
    return System("gradient", lambda t, x: (matrix + matrix.T) @ x / 4 - x**3, near, 0.05, False)


def draw(seed: int, number: int) -> System:
    """In turned and stretched coordinates, with other units of size and time."""
    rng = np.random.default_rng([seed, number])
    own = _family(number, rng)
    size, pace = own.x0.size, 10 ** rng.uniform(-2, 2)
    turn = np.linalg.qr(rng.standard_normal((size, size)))[0]
    there = 10 ** rng.uniform(-3, 3) * turn * rng.uniform(0.5, 2, size)
    back, offset = np.linalg.inv(there), there @ rng.standard_normal(size) * rng.choice([0, 1])
    return replace(
        own,
        rates=lambda t, x: pace * there @ own.rates(pace * t, back @ (x - offset)),
        x0=there @ own.x0 + offset,
        dt=own.dt / pace,
        period=own.period and own.period / pace,
    )


def integrate(rates: Rates, x: Array, period: float, scale: float) -> tuple[Array, Array, Any]:
    """The end, its derivative by the start, and the path."""
    size, nudges = x.size, 1e-20j * scale * np.eye(x.size)

    def both(t: float, y: Array) -> Array:
        jacobian = np.array([rates(t, y[:size] + nudge).imag for nudge in nudges]).T / 1e-20 / scale
        return np.append(rates(t, y[:size]), jacobian @ y[size:].reshape(size, size))

    errors = 1e-11 * np.append(np.full(size, scale), np.ones(size**2))
    options = {"rtol": 1e-11, "atol": errors, "dense_output": True}
    path = solve_ivp(both, (0, period), np.append(x, np.eye(size)), "DOP853", **options)
    return path.y[:size, -1], path.y[size:, -1].reshape(size, size), path.sol


def exact_orbit(
    rates: Rates, found: Orbit, forced: bool = False
) -> tuple[Array, float, Array, Any]:
    """The start, period, multipliers and path of the orbit beside this. NaN if there is none."""
    x, period, amplitude = found.states[0], found.period, found.states.std(axis=0).max()
    for _ in range(5):
        end, matrix, path = integrate(rates, x, period, amplitude)
        if np.linalg.norm(end - x) < 1e-8 * amplitude:
            values = np.linalg.eigvals(matrix).astype(complex)
            return x, period, np.array(sorted(values[values.imag >= 0], key=abs)[::-1]), path
        way = rates(0, x) * (not forced)
        border = np.block([[matrix - np.eye(x.size), way[:, None]], [way, np.array(float(forced))]])
        step = np.linalg.lstsq(border, np.append(x - end, 0), rcond=None)[0]
        x, period = x + step[:-1], period + step[-1]
    return x, math.nan, np.empty(0), None


def false_claim(system: System, found: Orbit) -> str:
    """What is wrong with it, if anything."""
    if system.has_orbit is False:
        return "there is no orbit"
    x, period, values, path = exact_orbit(system.rates, found, system.forced)
    amplitude = np.linalg.norm(found.states.std(axis=0))
    if not abs(period / found.period - 1) < _PERIOD_ERROR:
        return f"the period is {period}"
    if np.abs(path(found.times)[: x.size].T - found.states).max() > 1e-3 * amplitude:
        return "the states are off"
    gaps = np.linalg.norm(path(period / np.arange(2, 60))[: x.size].T - x, axis=1)
    if gaps.min() < 1e-4 * amplitude:
        return f"it is run {2 + gaps.argmin()} times"
    ours = list(zip(found.multipliers, found.uncertainties, found.kinds, strict=True))
    if not system.forced:
        values = np.delete(values, np.argmin(np.abs(values - 1)))
        ours = [own for own in ours if own[2] != "time_shift"]
    for (value, uncertainty, _), exact in zip(
        ours if found.converged else (), values, strict=False
    ):
        if abs(value - exact) > uncertainty + _MULTIPLIER_ERROR * max(abs(exact), 1):
            return f"a multiplier is {exact}, not {value}"
    if f"is {'stable' if abs(values[0]) > 1 else 'unstable'}" in found.message:
        return f"the leading multiplier is {values[0]}"
    return ""


def outcome(system: System, patience: int = 30_000) -> tuple[str, Orbit]:
    options: dict[str, Any] = {"period": system.period, "forced": system.forced, "floquet": 2}
    step = runge_kutta(system.rates, system.dt)
    found = orbit(step, system.x0, dt=system.dt, patience=patience, **options)
    if math.isnan(found.period):
        return "missed" if system.has_orbit else "none", found
    wrong = false_claim(system, found)
    return f"FALSE: {wrong}" if wrong else "found" if found.converged else "orbit only", found


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=100, show_default=True, help="Systems to try.")
def main(seed: int, count: int) -> None:
    tally: Counter[str] = Counter()
    for number in range(count):
        verdict, found = outcome(system := draw(seed, number))
        tally[verdict.partition(":")[0]] += 1
        click.echo(f"{number:3} {system.name:24} {found.steps:7} steps  {verdict}")
    click.echo(", ".join(f"{times} {verdict}" for verdict, times in tally.most_common()))
    sys.exit(bool(tally["FALSE"]))


if __name__ == "__main__":
    main()
