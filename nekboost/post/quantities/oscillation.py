"""The frequency and growth rate of what Nek5000's probes (`hpts`) recorded."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import least_squares

from nekboost.post.reading.probe_history import ProbeHistory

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


def oscillations(history: ProbeHistory) -> list[Oscillation | None]:
    """For each probe, that of v: the component that shedding moves most against its mean."""
    return [fit_oscillation(history.time, velocity[1]) for velocity in history.velocity]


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
