"""Parallel flows, in a channel, a pipe or an annulus, and their modes by Chebyshev collocation.

The judge shares nothing with nekboost: it has the equations in strong form, and a dense solve.
"""

import math
import random
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg

_POINTS, _HARMONICS = 36, 3


@dataclass(frozen=True)
class Parallel:
    """Periodic in x, for y from `inner` to 1. Forces keep the profiles steady.

    U = u1 y + u2 (1 - y²), T = t1 y + t2 y², and the swirl is w1 y + w3 y³.
    """

    #: channel, half (with a symmetry face), pipe or annulus.
    shape: str
    wavenumber: float
    length: float
    viscosity: float
    inner: float = 0.0
    u1: float = 0.0
    u2: float = 1.0
    swirl: bool = False
    w1: float = 0.0
    w3: float = 0.0
    #: 0 for no temperature.
    conductivity: float = 0.0
    t1: float = 0.0
    t2: float = 0.0
    #: The force along x and y of a unit of temperature.
    gx: float = 0.0
    gy: float = 0.0
    #: A sponge's rate is this times y².
    drag: float = 0.0
    density: float = 1.0
    stress: bool = False

    @property
    def axisymmetric(self) -> bool:
        return self.shape in ("pipe", "annulus")


def draw(seed: int, number: int) -> Parallel:
    rng = random.Random(f"{seed} {number}")
    shape = ("channel", "pipe", "half", "annulus", "pipe")[number % 5]
    about_axis, is_even = shape in ("pipe", "annulus"), shape in ("pipe", "half")
    density = rng.choice([1.0, 2.5])
    values: dict[str, Any] = {
        "wavenumber": rng.choice([1, 1, 2, 3]) if about_axis else round(rng.uniform(0.2, 3), 2),
        "length": rng.uniform(2, 5),
        "viscosity": density / math.exp(rng.uniform(math.log(10), math.log(200))),
        "inner": {"channel": -1.0, "annulus": 0.5}.get(shape, 0.0),
        "u1": 0.0 if is_even or about_axis else rng.uniform(-1, 1),
        "u2": rng.choice([0.0, 1.0, 1.0]),
        "density": density,
        "stress": not about_axis and rng.random() < 0.5,
    }
    if about_axis and rng.random() < 0.6:
        values |= {"swirl": True, "w1": rng.uniform(-2, 2), "w3": rng.uniform(-1, 1)}
    elif rng.random() < 0.4:
        values["drag"] = rng.uniform(0.1, 1)
    if rng.random() < 0.5:
        values |= {
            "conductivity": values["viscosity"] * rng.uniform(0.5, 2),
            "t2": rng.uniform(-1, 1),
        }
        values |= {
            "t1": 0.0 if is_even or about_axis else rng.uniform(-1, 1),
            "gx": rng.uniform(-1, 1),
        }
        values["gy"] = 0.0 if is_even else rng.uniform(-1, 1)
    return Parallel(shape, **values)


def draw_unstable(seed: int, number: int) -> Parallel:
    """A layer heated from below, or a swirl whose circulation falls outwards. Its u2 is 0."""
    rng = random.Random(f"unstable {seed} {number}")
    if number % 2:
        w1, shape = rng.uniform(2, 3), rng.choice(["pipe", "annulus"])
        w3, inner = -w1 * rng.uniform(0.9, 1.3), 0.5 * (shape == "annulus")
        return Parallel(shape, 0, rng.uniform(1, 1.5), 0.02, inner, u2=0, swirl=True, w1=w1, w3=w3)
    return Parallel(
        "channel",
        0,
        rng.uniform(1.5, 5),
        0.1,
        -1,
        u1=rng.uniform(0, 1),
        u2=0,
        conductivity=rng.uniform(0.05, 0.2),
        t1=-1,
        t2=rng.uniform(-0.4, 0.4),
        gx=rng.uniform(-1, 1),
        drag=rng.choice([0, 0.5]),
        stress=rng.random() < 0.5,
    )


def spectrum(flow: Parallel) -> list[complex]:
    """From right to left. Without swirl, each conjugate pair is listed once."""
    # A disturbance that is uniform in both directions has no pressure, and only diffuses.
    harmonics = [n for n in range(-_HARMONICS, _HARMONICS + 1) if n or flow.wavenumber]
    values = np.concatenate([eigenvalues(flow, 2 * np.pi * n / flow.length) for n in harmonics])
    if not flow.swirl:
        values = values[values.imag > -1e-8 * np.abs(values)]
    return sorted(values.tolist(), key=lambda value: -value.real)


def distance(found: list[complex], expected: list[complex]) -> float:
    """The largest error of leading modes. Those that grow alike may come in any order."""
    left, errors = list(expected), []
    for value, own in zip(found, expected, strict=False):
        left.remove(twin := min(left, key=lambda other: abs(other - value)))  # noqa: B023
        errors += [abs(twin - value), abs(own.real - value.real)]
    return max(errors)


def eigenvalues(flow: Parallel, alpha: float, count: int = _POINTS) -> np.ndarray:
    """Of exp(iαx + iβz + λt), or with imθ for iβz."""
    y, slopes, walls = _grid(flow, count)
    one, zero, m = np.eye(count), np.zeros((count, count)), flow.wavenumber
    bend = 1 / y if flow.axisymmetric else 0 * y
    k = m * bend if flow.axisymmetric else m + 0 * y
    # Across an axis, u, T and p are even or odd as m is, and v and w the other way. Across a
    # symmetry face only v is odd.
    even = int(m) % 2 if flow.shape == "pipe" else 0
    kinds = [even, 1 - even, 1 - even if flow.shape == "pipe" else even, even]
    speed, swirl = flow.u1 * y + flow.u2 * (1 - y**2), flow.w1 * y + flow.w3 * y**3
    nu, kappa = flow.viscosity / flow.density, (flow.conductivity or 1e3) / flow.density

    def own(field: int) -> np.ndarray:
        first, second = slopes[kinds[field]], slopes[1 - kinds[field]] @ slopes[kinds[field]]
        hoop = bend**2 * (field in (1, 2))
        laplacian = second + bend[:, None] * first - np.diag(alpha**2 + k**2 + hoop)
        carried = np.diag(1j * (alpha * speed + k * swirl) + flow.drag * y**2 * (field < 3))
        return (nu if field < 3 else kappa) * laplacian - carried

    diag, heated = np.diag, bool(flow.conductivity)
    coupling, spin = 2j * nu * k * bend, swirl * bend
    vorticity = flow.w1 + 3 * flow.w3 * y**2 + spin
    matrix = np.block(
        [
            [own(0), -diag(flow.u1 - 2 * flow.u2 * y), zero, flow.gx * one, -1j * alpha * one],
            [zero, own(1), diag(2 * spin - coupling), flow.gy * one, -slopes[even]],
            [zero, diag(coupling - vorticity), own(2), zero, -1j * diag(k)],
            [zero, -heated * diag(flow.t1 + 2 * flow.t2 * y), zero, own(3), zero],
            [1j * alpha * one, slopes[kinds[1]] + diag(bend), 1j * diag(k), zero, zero],
        ]
    )
    mass = np.repeat([1.0, 1, 1, 1, 0], count)
    for row in (field * count + wall for field in range(4) for wall in walls):
        matrix[row], matrix[row, row], mass[row] = 0, 1, 0
    shift = 10.0
    gains = linalg.eigvals(np.linalg.solve(matrix - shift * np.diag(mass), np.diag(mass)))
    return shift + 1 / gains[np.abs(gains) > 1e-2]


def _grid(flow: Parallel, count: int) -> tuple[np.ndarray, list[np.ndarray], list[int]]:
    """The points, the derivatives of an even and of an odd field, and the points on walls."""
    is_folded = flow.shape in ("pipe", "half")
    total = 2 * count if is_folded else count
    x = np.cos(np.pi * np.arange(total) / (total - 1))
    signs = (-1.0) ** np.arange(total) * np.r_[2, np.ones(total - 2), 2]
    slope = np.outer(signs, 1 / signs) / (x[:, None] - x + np.eye(total))
    slope -= np.diag(slope.sum(axis=1))
    if is_folded:
        near, far = slope[:count, :count], slope[:count, : count - 1 : -1]
        return x[:count], [near + far, near - far], [0]
    half = (1 - flow.inner) / 2
    return 1 + half * (x - 1), [slope / half] * 2, [0, count - 1]
