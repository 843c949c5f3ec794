"""Small systems whose branches are known in closed form, in the disguises that users give them."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

Array = Any
#: From a curve's own coordinate to the unknowns and the parameter.
Curve = Callable[[Array], tuple[list[Array], Array]]
Random = np.random.Generator


@dataclass(frozen=True)
class Form:
    """u' = rate(u, p). The first curve is followed from its start, and the others are its sides."""

    rate: Callable[[Array, Array], list[Array]]
    #: Each with the two ends of its coordinate.
    curves: list[tuple[Curve, float, float]]
    ends: tuple[float, float]
    #: What a steady crossing is.
    junction: str = "pitchfork"
    switch: bool = False
    #: No growth rate is needed to know the diagram.
    may_skip_modes: bool = False
    #: The first curve is such that it can be followed from either end.
    reversible: bool = True


def spread(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def on_curve(parameter: Callable[[Array], Array], low: float, high: float, **more: Any) -> Form:
    """u' = p - parameter(u), between two values of u."""
    ends = parameter(low), parameter(high)
    curve = (lambda s: ([s], parameter(s)), low, high + 0.01 * (high - low))
    return Form(lambda u, p: [p - parameter(u[0])], [curve], ends, may_skip_modes=True, **more)


def fold(random: Random) -> Form:
    skew, start = random.uniform(-0.1, 0.1), random.uniform(0.3, 2)
    form = on_curve(lambda u: -u * u * (1 + skew * u), -start, 4, reversible=False)
    return replace(form, ends=(form.ends[0], spread(random, 0.02, 30)))


def cusp(random: Random) -> Form:
    depth = spread(random, 0.03, 2) * random.choice([1, 1, 1, -0.2])
    low, high = (1.2 * abs(depth) ** 0.5 + spread(random, 0.05, 2.5) for _ in range(2))
    return on_curve(lambda u: u**3 - depth * u, -low, high)


def switch(random: Random) -> Form:
    gain = spread(random, 0.9, 12)
    low, high = (1.2 * gain + spread(random, 1, 60) for _ in range(2))
    return on_curve(lambda u: u - gain * np.tanh(u), -low, high)


def hill(random: Random) -> Form:
    gain, power = random.uniform(0.6, 1.6), 2 * int(random.integers(1, 6))
    return on_curve(
        lambda u: u - gain * u**power / (1 + u**power),
        -0.7 - spread(random, 0.1, 3),
        2 + spread(random, 1, 9),
    )


def isola(random: Random) -> Form:
    start = random.uniform(0.3, 2.8)
    curve = (lambda s: ([np.sin(s)], np.cos(s)), -start, 3.1)
    ends = np.cos(start), 1 + spread(random, 0.02, 20)
    return Form(
        lambda u, p: [1 - u[0] ** 2 - p * p], [curve], ends, may_skip_modes=True, reversible=False
    )


def _trivial(low: float, high: float, size: int = 1) -> tuple[Curve, float, float]:
    return lambda s: ([0 * s] * size, s), low, high + 0.01 * (high - low)


def _range(random: Random, low: float = 0.0, high: float = 0.0) -> tuple[float, float]:
    return low - spread(random, 0.1, 5), high + spread(random, 0.1, 5)


def _crossed_by(side: Callable[[Array], Array], random: Random, junction: str) -> Form:
    ends = _range(random)
    sides: list[Any] = [(lambda s: ([s], side(s)), 0, end) for end in (4, -4)]
    curves = [_trivial(*ends), *sides]
    return Form(
        lambda u, p: [u[0] * (p - side(u[0]))], curves, ends, junction, random.random() < 0.8
    )


def pitchfork(random: Random) -> Form:
    bend, quintic = random.choice([1, -1]) * spread(random, 0.5, 2), random.choice([0, 0.5, 1])
    return _crossed_by(lambda u: bend * u * u + quintic * u**4, random, "pitchfork")


def transcritical(random: Random) -> Form:
    slope, bend = random.choice([1, -1]) * spread(random, 0.5, 2), random.choice([-1, 1])
    return _crossed_by(lambda u: slope * u + bend * u * u, random, "transcritical")


def from_the_side(random: Random) -> Form:
    start, sign = random.uniform(0.3, 1.5), random.choice([1, -1])
    curve = (lambda s: ([s], -s * s), -start, 1.1 * start)
    ends = -(start**2), spread(random, 0.05, 5)
    return Form(
        lambda u, p: [sign * u[0] * (p + u[0] ** 2)],
        [curve],
        ends,
        may_skip_modes=True,
        reversible=False,
    )


def imperfect(random: Random) -> Form:
    flaw, ends = spread(random, 1e-3, 0.1), _range(random, -0.3, 0.3)
    low, high = (np.roots([1, 0, -p, -flaw]).real.max() for p in ends)
    curve = (
        lambda s: ([np.exp(s)], np.exp(2 * s) - flaw * np.exp(-s)),
        np.log(low),
        np.log(1.1 * high),
    )
    return Form(lambda u, p: [flaw + p * u[0] - u[0] ** 3], [curve], ends, may_skip_modes=True)


def closed_side(random: Random) -> Form:
    ends = _range(random, -1, 1)
    sides: list[Any] = [(lambda s: ([np.sin(s)], -np.cos(s)), 0, end) for end in (np.pi, -np.pi)]
    return Form(
        lambda u, p: [u[0] * (1 - p * p - u[0] ** 2)], [_trivial(*ends), *sides], ends, switch=True
    )


def with_pair(form: Form, growth: Callable[[Array, Array], Array], omega: float) -> Form:
    def rate(u: Array, p: Array) -> list[Array]:
        own = growth(u, p) - u[-2] ** 2 - u[-1] ** 2
        return [*form.rate(u, p), own * u[-2] - omega * u[-1], own * u[-1] + omega * u[-2]]

    def longer(curve: Curve) -> Curve:
        return lambda s: ([*curve(s)[0], 0 * s, 0 * s], curve(s)[1])

    curves = [(longer(curve), *ends) for curve, *ends in form.curves]
    return replace(form, rate=rate, curves=curves, may_skip_modes=False)  # type: ignore[arg-type]


def hopf_beside_fold(random: Random) -> Form:
    form = on_curve(
        lambda u: u**3 - u, -1.2 - spread(random, 0.05, 1), 1.2 + spread(random, 0.05, 1)
    )
    place = random.choice([1, -1]) * 3**-0.5 + random.choice([1, -1]) * spread(random, 0.003, 0.3)
    slope = random.choice([1, -1]) * spread(random, 0.2, 2)
    return with_pair(form, lambda u, p: slope * (u[0] - place), spread(random, 0.2, 1))


def takens(random: Random) -> Form:
    """The pair that crosses goes on to split, and one of its halves makes the fold."""
    place, start = random.choice([1, 1, -1]) * spread(random, 0.02, 0.6), random.uniform(1, 2)
    curve = (lambda s: ([-s, 0 * s], -s * s), -start, 1.1 * start)
    ends = -(start**2), spread(random, 0.05, 5)
    return Form(
        lambda u, p: [u[1], -p - u[0] ** 2 + (place - u[0]) * u[1]], [curve], ends, reversible=False
    )


def short_interval(random: Random) -> Form:
    half, form = spread(random, 0.03, 0.5), on_curve(lambda u: u, *_range(random, -0.6, 0.6))
    sign = random.choice([1, -1])
    return with_pair(
        form, lambda u, p: sign * (half**2 - p * p) / (1 + p * p), spread(random, 0.05, 0.5)
    )


def two_modes(random: Random) -> Form:
    """They cross at one value or nearly so, in the same direction or not."""
    gap = random.choice([0, spread(random, 0.01, 0.3)])
    slope, ends = random.choice([1, 2, -1] if gap else [1, 2]), _range(random, 0, gap)

    def rate(u: Array, p: Array) -> list[Array]:
        return [
            u[0] * (p - u[0] ** 2 - 2 * u[1] ** 2),
            u[1] * (slope * (p - gap) - u[1] ** 2 - 2 * u[0] ** 2),
        ]

    return Form(rate, [_trivial(*ends, 2)], ends)


def secondary(random: Random) -> Form:
    """Hopf points on the side branches."""
    place, form = spread(random, 0.05, 1), _crossed_by(lambda u: u * u, random, "pitchfork")
    return with_pair(
        replace(form, switch=True), lambda u, p: u[0] ** 2 - place, spread(random, 0.2, 1)
    )


KINDS = [fold, cusp, switch, hill, isola, pitchfork, transcritical, from_the_side, imperfect]
KINDS += [closed_side, hopf_beside_fold, takens, short_interval, two_modes, secondary]


@dataclass
class System:
    """An Euler step of the form, in mixed and shifted unknowns with units of their own."""

    kind: str
    form: Form
    dt: float
    #: Of the further unknowns, which decay and follow the first.
    decay: Array
    mixing: Array
    offset: Array
    drift: Array
    units: Array
    #: The user's parameter is origin + unit · p.
    origin: float
    unit: float
    backwards: bool
    eig: bool
    unmixing: Array = field(init=False)

    def __post_init__(self) -> None:
        self.unmixing = np.linalg.inv(self.mixing)

    def own(self, x: Array, value: float) -> tuple[Array, float]:
        p = (value - self.origin) / self.unit
        return self.unmixing @ (x / self.units - self.offset - self.drift * p), p

    def disguised(self, u: Array, p: float) -> Array:
        return self.units * (self.mixing @ u + self.offset + self.drift * p)

    def whole(self, u: Array) -> Array:
        return np.concatenate([u, np.full(self.decay.size, np.tanh(u[0]) ** 2)])

    def step(self, x: Array, value: float) -> Array:
        (u, p), count = self.own(x, value), x.size - self.decay.size
        rates = np.concatenate(
            [self.form.rate(u[:count], p), self.decay * (np.tanh(u[0]) ** 2 - u[count:])]
        )
        return x + self.dt * self.units * (self.mixing @ rates)


def jacobians(form: Form, u: Array, p: Array) -> Array:
    """By complex steps, so they are exact."""
    units = np.eye(len(u))[:, :, None]
    columns = [np.imag(form.rate(u + 1e-30j * unit, p)) * 1e30 for unit in units]
    return np.transpose(columns, (2, 1, 0))


def draw(seed: int, number: int) -> System:
    random, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    form = kind(random)
    fastest = 1.0
    for curve, low, high in form.curves:
        u, p = curve(np.linspace(low, high, 400))
        inside = (min(form.ends) <= p) & (p <= max(form.ends))
        fastest = np.abs(jacobians(form, np.array(u), p)[inside]).max(initial=fastest)
    # Every eleventh is too large for dense modes, and is searched as Nek5000 is.
    decay = random.uniform(0.5, 1, 110 if number % 11 == 10 else int(random.integers(0, 4)))
    size = len(u) + decay.size
    mixing = np.linalg.qr(random.normal(size=(size, size)))[0] * random.uniform(0.5, 2, size)
    units = spread(random, 1e-4, 1e4) ** random.integers(2) * 3 ** random.uniform(-1, 1, size)
    offset = random.normal(size=size) * random.choice([0, 1, 100])
    drift = random.normal(size=size) * random.choice([0, 0, 1]) / abs(np.ptp(form.ends))
    unit = random.choice([1, -1]) * spread(random, 1e-4, 1e4)
    return System(
        kind.__name__,
        form,
        spread(random, 0.03, 0.4) / fastest,
        decay * fastest ** random.random(),
        mixing,
        offset,
        drift,
        units,
        unit * random.choice([0, 3, 300]),
        unit,
        bool(form.reversible and random.integers(2)),
        not form.may_skip_modes or bool(random.integers(2)),
    )
