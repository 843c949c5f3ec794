"""Extra unknowns, such as a parameter or a period, each tied by one linear condition."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from nekboost.state.messages import Vector


class Constraints:
    """Coordinates on the plane through `origin`, so that the corrector sees a square problem.

    A vector is a state followed by the extra unknowns, each in a unit of its own size. Householder
    reflections turn the plane of fixed extra unknowns into this one, so a step keeps its full rank
    at a fold. `inner` is the inner product of two states.
    """

    def __init__(
        self, origin: Vector, normals: Sequence[Vector], inner: Callable[[Vector, Vector], float]
    ) -> None:
        self._origin, self._inner, self._size = origin, inner, origin.size - len(normals)
        self._mirrors: list[Vector] = []
        for axis, normal in enumerate(normals, self._size):
            mirror = self._reflect(normal.copy(), self._mirrors)
            mirror[self._size : axis] = 0.0
            mirror[axis] += math.copysign(math.sqrt(self._dot(mirror, mirror)), mirror[axis])
            self._mirrors.append(mirror / math.sqrt(self._dot(mirror, mirror)))

    def unknowns(self, coordinates: Vector) -> Vector:
        """The origin's own state is its coordinates."""
        move = np.zeros_like(self._origin)
        move[: self._size] = coordinates - self._origin[: self._size]
        return self._origin + self._reflect(move, self._mirrors[::-1])

    def coordinates(self, move: Vector) -> Vector:
        """The change of the coordinates that makes this move within the plane."""
        return self._reflect(move.copy(), self._mirrors)[: self._size]

    def _dot(self, first: Vector, second: Vector) -> float:
        return self._inner(first, second) + float(first[self._size :] @ second[self._size :])

    def _reflect(self, vector: Vector, mirrors: Sequence[Vector]) -> Vector:
        for mirror in mirrors:
            vector -= 2 * self._dot(mirror, vector) * mirror
        return vector
