"""A Nek5000 field in memory."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np


@dataclass(frozen=True, eq=False)
class Field:
    """Nodal values on the Gauss-Lobatto-Legendre points, elements sorted by global number.

    A scalar has the shape (elements, [t,] s, r); a vector has a leading axis of components.
    What the file does not hold is None.
    """

    element_ids: np.ndarray
    coordinates: np.ndarray | None = None
    velocity: np.ndarray | None = None
    pressure: np.ndarray | None = None
    temperature: np.ndarray | None = None
    scalars: tuple[np.ndarray, ...] = field(default=())
    time: float = 0.0
    step: int = 0
    thermodynamic_pressure: float = 1.0  # low-Mach runs restart from it

    def variables(self) -> dict[str, np.ndarray]:
        """Every solution variable as a scalar array: u, v, w, p, T, s01, ..."""
        named = {} if self.velocity is None else dict(zip("uvw", self.velocity, strict=False))
        if self.pressure is not None:
            named["p"] = self.pressure
        if self.temperature is not None:
            named["T"] = self.temperature
        named.update({f"s{i:02d}": scalar for i, scalar in enumerate(self.scalars, start=1)})
        return named

    @property
    def _any_scalar(self) -> np.ndarray:
        if self.coordinates is not None:
            return self.coordinates[0]
        return next(iter(self.variables().values()))

    @property
    def dimension(self) -> int:
        return self._any_scalar.ndim - 1

    @property
    def points_per_edge(self) -> int:
        """Nek5000's lx1."""
        return self._any_scalar.shape[-1]

    @property
    def word_size(self) -> int:
        return self._any_scalar.itemsize

    def transformed(self, change: Callable[[np.ndarray], np.ndarray]) -> "Field":
        """The field with `change` applied to each scalar array and vector component."""

        def scalar(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else change(values)

        def vector(values: np.ndarray | None) -> np.ndarray | None:
            return None if values is None else np.stack([change(part) for part in values])

        return replace(
            self,
            coordinates=vector(self.coordinates),
            velocity=vector(self.velocity),
            pressure=scalar(self.pressure),
            temperature=scalar(self.temperature),
            scalars=tuple(change(values) for values in self.scalars),
        )

    def subset(self, elements: np.ndarray) -> "Field":
        """The field on the elements that an index array or a mask selects."""
        chosen = self.transformed(lambda values: values[elements])
        return replace(chosen, element_ids=self.element_ids[elements])
