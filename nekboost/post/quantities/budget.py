"""The Reynolds-Orr equation of a mode: what feeds its kinetic energy, and what drains it."""

from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field_reader import read_field
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.reading.loading import load_flow

#: Of a mode whose RMS is 1, a velocity below this is only the solver's errors.
_NOISE = 1e-6


def energy_terms(
    mesh: SpectralMesh, base: np.ndarray, mode: np.ndarray, viscosity: float
) -> dict[str, float]:
    """Each is its share of the growth rate. The velocities may have a swirl as their third."""
    metrics = mesh.metrics()
    shear, real, imaginary = map(metrics.velocity_gradient, (base, mode.real, mode.imag))
    gradient, missing = (
        real + 1j * imaginary,
        [(0, len(shear) - len(base))] + [(0, 0)] * (base.ndim - 1),
    )
    base, mode = np.pad(base, missing), np.pad(mode, missing)
    energy = mesh.integrate((np.abs(mode) ** 2).sum(axis=0))
    if not energy > _NOISE**2 * mesh.mass.sum():
        raise NekboostError("it moves no fluid.")
    densities = {
        "production": np.einsum("i...,ij...,j...", mode.conj(), shear, mode).real,
        "dissipation": viscosity * (np.abs(gradient) ** 2).sum(axis=(0, 1)),
        "outflow": np.einsum("i...,ij...,j...", mode.conj(), gradient, base).real,
    }
    return {name: -mesh.integrate(density) / energy for name, density in densities.items()}


def energy_terms_of_files(
    base: Path, real: Path, imaginary: Path, viscosity: float
) -> dict[str, float]:
    flow, parts = load_flow(base), []
    for path in (real, imaginary):
        field = read_field(path).subset(np.arange(flow.mesh.element_count))
        swirl = [field.temperature] * flow.fluid.swirl
        parts.append(np.array([*np.asarray(field.velocity), *swirl]))
    return energy_terms(flow.mesh, flow.full_velocity, parts[0] + 1j * parts[1], viscosity)
