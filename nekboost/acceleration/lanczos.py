"""Band Lanczos on AᴴA: the largest squared singular values of a linear map, in bounded memory."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nekboost.acceleration.space import Reduce

#: Real or complex.
Array = NDArray[Any]

#: A vector that lies within the basis up to this share of its length adds nothing to it.
_INVARIANT = 1e-13


class Triplet(NamedTuple):
    #: |A v|² for the unit vector v. It comes from A alone, so an inexact Aᴴ cannot raise it.
    gain: float
    #: The parts of AᴴA v - gain v outside the basis and within it, as shares of the gain. The
    #: second is zero if Aᴴ is the adjoint of A.
    residual: float
    defect: float
    coefficients: Array


class BandLanczos:
    """Asks for A and AᴴA times `vector`. It finds a value as often as it was given starts."""

    def __init__(self, size: int, window: int, kind: type, reduce: Reduce) -> None:
        self._window, self._reduce = window, reduce
        # Only the rows that are used take memory.
        self._inputs: Array = np.empty((window + 1, size), kind)
        self._images: Array = np.empty((window + 1, size), kind)
        #: AᴴA takes the inputs that have an image to `projection.T` times all inputs.
        self.projection: Array = np.zeros((0, 0), kind)
        self._gram: Array = np.zeros((0, 0), kind)

    @property
    def inputs(self) -> Array:
        return self._inputs[: len(self.projection)]

    @property
    def images(self) -> Array:
        return self._images[: self.projection.shape[1]]

    @property
    def waiting(self) -> int:
        """Inputs without an image. With none, the basis holds all that its starts lead to."""
        return len(self.inputs) - len(self.images)

    @property
    def vector(self) -> Array:
        return self._inputs[len(self.images)]

    def add(self, vector: Array) -> Array:
        """What is new in it waits for its image. Returns its parts along the inputs."""
        known, rest = self.inputs, vector.astype(self._inputs.dtype)
        parts = np.zeros(len(known), rest.dtype)
        for _ in range(2):
            part = self._products(known, rest)
            rest -= part @ known
            parts += part
        length = np.sqrt(self._products(rest[None], rest)[0].real)
        if not length > _INVARIANT * np.linalg.norm(parts):
            return parts
        self._inputs[len(known)] = rest / length
        self.projection = np.pad(self.projection, ((0, 1), (0, 0)))
        return np.append(parts, length)

    def tell(self, image: Array, returned: Array) -> None:
        self._images[len(self.images)] = image
        parts = self.add(returned)
        self.projection = np.column_stack([self.projection, parts])
        if len(self.inputs) > self._window:
            self._restart()

    def triplets(self) -> list[Triplet]:
        """By falling gain, and none of zero."""
        gains, vectors = self._ritz()
        count, found = len(gains), []
        for gain, vector in zip(gains, vectors.T, strict=True):
            if gain > 0:
                returned = self.projection @ vector / gain
                errors = np.linalg.norm(returned[count:]), np.linalg.norm(returned[:count] - vector)
                found.append(Triplet(float(gain), float(errors[0]), float(errors[1]), vector))
        return found

    def combine(self, triplet: Triplet) -> Array:
        return triplet.coefficients @ self._inputs[: len(self.images)]

    def _ritz(self) -> tuple[Array, Array]:
        images, known = self.images, len(self._gram)
        gram = self._gram = np.pad(self._gram, (0, len(images) - known))
        for k in range(known, len(images)):
            gram[: k + 1, k] = self._products(images[: k + 1], images[k])
        gains, vectors = np.linalg.eigh(gram, "U")
        return gains[::-1], vectors[:, ::-1]

    def _restart(self) -> None:
        """Keeps the better half of the Ritz vectors, and the inputs that wait."""
        (gains, vectors), count, kept = self._ritz(), len(self.images), self._window // 2
        best, waiting = vectors[:, :kept], self.inputs[count:].copy()
        self._inputs[:kept] = best.T @ self._inputs[:count]
        self._images[:kept] = best.T @ self.images
        self._inputs[kept : kept + len(waiting)] = waiting
        returned = self.projection @ best
        self.projection = np.vstack([best.conj().T @ returned[:count], returned[count:]])
        self._gram = np.diag(gains[:kept]).astype(self._gram.dtype)

    def _products(self, rows: Array, vector: Array) -> Array:
        own = np.ascontiguousarray((rows @ vector.conj()).conj())
        return self._reduce(own.view(float)).view(own.dtype)
