"""A flow: a velocity field on its mesh, with the fluid and whatever else is known about it."""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.nek.field import Field
from nekboost.nek.mesh_reader import MeshFile
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.reading.case_files import Run
from nekboost.post.reading.fluid import Fluid


@dataclass(frozen=True, eq=False)
class Flow:
    """`stored` is the field as read; `field` leaves out its solid elements."""

    stored: Field
    fluid: Fluid = Fluid()
    path: Path | None = None
    run: Run | None = None
    mesh_file: MeshFile | None = None
    case: dict[str, Any] = dataclasses.field(default_factory=dict)
    inputs: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @cached_property
    def field(self) -> Field:
        # Nek5000 numbers solid elements last, and writes zero velocity there.
        assert self.stored.velocity is not None
        ids = self.stored.element_ids
        if self.mesh_file is not None:
            count = int(np.searchsorted(ids, self.mesh_file.fluid_elements, side="right"))
        else:
            moving = self.stored.velocity.reshape(self.stored.dimension, len(ids), -1).any((0, 2))
            if self.fluid.swirl and self.stored.temperature is not None:
                moving |= self.stored.temperature.reshape(len(ids), -1).any(1)
            count = len(ids) - int(np.argmax(np.flip(moving)))
        return self.stored if count in (0, len(ids)) else self.stored.subset(np.arange(count))

    @cached_property
    def mesh(self) -> SpectralMesh:
        assert self.field.coordinates is not None
        return SpectralMesh(self.field.coordinates, self.fluid.axisymmetric)

    @property
    def velocity(self) -> np.ndarray:
        assert self.field.velocity is not None
        return self.field.velocity

    @cached_property
    def full_velocity(self) -> np.ndarray:
        """The velocity with the swirl, if there is any, as a third component."""
        swirl = self.swirl
        return self.velocity if swirl is None else np.concatenate([self.velocity, swirl[None]])

    @property
    def swirl(self) -> np.ndarray | None:
        """The azimuthal velocity, which Nek5000 stores in the place of the temperature."""
        return self.field.temperature if self.fluid.swirl else None

    @property
    def temperature(self) -> np.ndarray | None:
        return None if self.fluid.swirl else self.field.temperature

    @cached_property
    def top_speed(self) -> float:
        velocity = self.full_velocity
        return math.sqrt(np.einsum("i...,i...", velocity, velocity, dtype=float).max())

    @property
    def kinematic_viscosity(self) -> float | None:
        return self.fluid.viscosity and self.fluid.viscosity / self.fluid.density
