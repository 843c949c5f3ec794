"""A 2D field, or a wave on it, as a 3D field: along z, or around the x axis."""

import math
from dataclasses import dataclass

import numpy as np

from nekboost.nek.field import Field
from nekboost.state.basis import lobatto_points


@dataclass(frozen=True)
class Amplitudes:
    """Of exp(iβz) or exp(imθ), at the points of a 2D field. They may be complex."""

    wavenumber: float
    #: u, v and w; about an axis, the axial, radial and azimuthal velocity.
    velocity: np.ndarray
    pressure: np.ndarray
    #: The temperature first.
    scalars: tuple[np.ndarray, ...]


@dataclass(frozen=True)
class Extrusion:
    """Layer after layer, as n2to3 numbers them; but Nek5000 wants all solid elements last."""

    #: Of the 2D field.
    coordinates: np.ndarray
    fluid_elements: int
    axisymmetric: bool
    #: Along z, or the angle.
    length: float
    layers: int

    def field(self, *parts: tuple[float, Amplitudes]) -> Field:
        """The real part of a sum of waves, each with its factor."""
        places = self._places()

        def total(values: list[np.ndarray]) -> np.ndarray:
            terms = (
                (factor * own[:, None] * np.exp(1j * part.wavenumber * places)).real
                for (factor, part), own in zip(parts, values, strict=True)
            )
            return np.asarray(sum(terms))

        waves = [part for _, part in parts]
        u, v, w = (total([wave.velocity[k] for wave in waves]) for k in range(3))
        x, y = (np.broadcast_to(axis[:, None], u.shape) for axis in self.coordinates)
        z = np.broadcast_to(places, u.shape)
        if self.axisymmetric:
            cos, sin = np.cos(places), np.sin(places)
            y, z, v, w = y * cos, y * sin, v * cos - w * sin, v * sin + w * cos
        scalars = [total(list(own)) for own in zip(*(wave.scalars for wave in waves), strict=True)]
        return Field(
            np.arange(1, self.layers * len(self.coordinates[0]) + 1),
            np.array([*map(self._in_order, (x, y, z))]),
            np.array([*map(self._in_order, (u, v, w))]),
            self._in_order(total([wave.pressure for wave in waves])),
            self._in_order(scalars[0]) if scalars else None,
            tuple(map(self._in_order, scalars[1:])),
        )

    def _places(self) -> np.ndarray:
        """Indexed by layer, 2D element, t, s and r."""
        within = (1 + lobatto_points(self.coordinates.shape[-1])) / 2
        places = (np.arange(self.layers)[:, None] + within) * self.length / self.layers
        return places[:, None, :, None, None]

    def _in_order(self, values: np.ndarray) -> np.ndarray:
        regions = np.split(values, [self.fluid_elements], axis=1)
        return np.concatenate([own.reshape(-1, *values.shape[2:]) for own in regions])


def span_of(wavenumber: float, axisymmetric: bool) -> float:
    """One wavelength, or a whole turn."""
    return 2 * math.pi / (1 if axisymmetric else wavenumber)
