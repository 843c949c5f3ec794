"""The frequency and growth rate of what Nek5000's probes (`hpts`) recorded."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from nekboost.errors import NekboostError

_FEWEST_SAMPLES = 20
_FEWEST_PERIODS = 2
# A .his file keeps eight digits.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Oscillation:
    """The fit of exp(growth_rate t) cos(2π frequency t + φ), on top of a linear drift.

    `amplitude` holds at the last time. `misfit` is the RMS that the fit leaves, relative to the
    RMS of the signal about the drift.
    """

    frequency: float
    growth_rate: float
    amplitude: float
    misfit: float


@dataclass(frozen=True, eq=False)
class ProbeHistory:
    positions: NDArray[np.float64]  # (probes, dimension)
    time: NDArray[np.float64]
    velocity: NDArray[np.float64]  # (probes, dimension, times)

    def oscillations(self) -> list[Oscillation | None]:
        """For each probe, that of v: the component that shedding moves most against its mean."""
        return [fit_oscillation(self.time, velocity[1]) for velocity in self.velocity]


def read_probes(path: Path, start: float = -math.inf, stop: float = math.inf) -> ProbeHistory:
    """The last run in a .his file, between the times `start` and `stop`."""
    # A running solver may have written only part of the last line.
    lines = path.read_text(encoding="ascii", errors="replace").split("\n")[:-1]
    try:
        count = int(lines[0].split()[0])
        positions = np.array([line.split() for line in lines[1 : count + 1]], dtype=float)
        rows = [line.split() for line in lines[count + 1 :] if line.strip()]
        steps = len(rows) // count
        table = np.array(rows[: steps * count], dtype=float).reshape(steps, count, -1)
        dimension = positions.shape[1]
        usable = dimension in (2, 3) and table.shape[2] > dimension
    except (ValueError, IndexError, ZeroDivisionError):
        usable = False
    if not usable:
        raise NekboostError(
            f"{path} holds no probe history: expected the number of probes, their positions, and "
            "rows of time and velocity. Give the .his file of a case that has run and calls hpts."
        )
    restarts = np.flatnonzero(np.diff(table[:, 0, 0]) <= 0)
    run = table[restarts[-1] + 1 :] if len(restarts) else table
    chosen = run[(run[:, 0, 0] >= start) & (run[:, 0, 0] <= stop)]
    if len(chosen) < _FEWEST_SAMPLES:
        raise NekboostError(
            f"The last run in {path} goes from t = {run[0, 0, 0]:g} to {run[-1, 0, 0]:g} and has "
            f"{len(chosen)} samples in the chosen interval; a fit needs {_FEWEST_SAMPLES}. "
            "Widen --from and --to, or run for longer."
        )
    if not np.isfinite(chosen).all():
        raise NekboostError(f"The run in {path} blew up. End the interval before that with --to.")
    return ProbeHistory(
        positions, chosen[:, 0, 0], chosen[..., 1 : dimension + 1].transpose(1, 2, 0)
    )


def fit_oscillation(time: NDArray[np.float64], signal: NDArray[np.float64]) -> Oscillation | None:
    """The strongest oscillation in the signal, or None if it shows fewer than two periods."""
    duration = float(time[-1] - time[0])
    elapsed = (time - time[0]) / duration
    wave = signal - np.polynomial.Polynomial.fit(elapsed, signal, 1)(elapsed)
    size = float(np.abs(wave).max())
    if size <= _ROUNDING * np.abs(signal).max():
        return None
    # The taper keeps the harmonics of a saturated flow from biasing the fit.
    taper = np.sin(np.pi * elapsed)
    tapered = taper * wave / size

    def project(periods: float, growth: float) -> tuple[NDArray, NDArray]:
        mode = np.exp(growth * (elapsed - 1) + 2j * np.pi * periods * elapsed)
        basis = taper[:, None] * np.column_stack([mode.real, mode.imag, elapsed**0, elapsed])
        weights = np.linalg.lstsq(basis, tapered, rcond=None)[0]
        return weights, tapered - basis @ weights

    padding = 8
    even = np.interp(np.linspace(0, 1, len(time)), elapsed, tapered)
    strongest = np.abs(np.fft.rfft(even, padding * len(even))).argmax() / padding
    fit = least_squares(
        lambda guess: project(*guess)[1], (strongest, 0.0), bounds=((-np.inf, -25), (np.inf, 25))
    )
    periods, growth = fit.x
    if periods < _FEWEST_PERIODS:
        return None
    weights, left = project(periods, growth)
    return Oscillation(
        frequency=float(periods / duration),
        growth_rate=float(growth / duration),
        amplitude=size * math.hypot(*weights[:2]),
        misfit=float(np.linalg.norm(left) / np.linalg.norm(tapered)),
    )
