"""Whether a march has come back to where it was, told from short sketches of its states."""

from typing import NamedTuple

import numpy as np

from nekboost.state.messages import Vector
from nekboost.state.noise import uniform
from nekboost.state.scales import Scales

#: A sketch of so many numbers keeps distances within about a tenth.
_WIDTH = 64
_LENGTH = 256
#: A trail that turns by less at a typical sample, in radians, needs only every other.
_SMOOTH = 0.1


class Return(NamedTuple):
    lapse: float
    #: How far the march now is from where it was then, and how far it has been in between.
    gap: float
    reach: float


class Trail:
    """A CountSketch of each state. It depends on the mesh alone, not on how that is shared out."""

    def __init__(self, norms: Scales, sizes: Vector) -> None:
        layout, blocks = norms.layout, norms.layout.description.with_role("field")
        keys = np.concatenate(
            [
                ((layout.elements_of(block) * len(blocks) + k)[:, None] * block.points)
                + np.arange(block.points)
                for k, block in enumerate(blocks)
            ],
            axis=None,
        )
        self.sizes, self._shards, self._places = sizes, norms.shards, keys % _WIDTH
        self._factors = (
            np.sign(uniform(keys + 1)) * np.sqrt(norms.weights(sizes.tolist())) / sizes[0]
        )
        self._times, self._sketches = np.empty(0), np.empty((0, _WIDTH))
        #: The steps from one sample to the next.
        self.spacing = 1

    @property
    def is_full(self) -> bool:
        return self._times.size >= _LENGTH

    @property
    def speed(self) -> float:
        if self._times.size < 2:
            return np.inf
        way = np.linalg.norm(self._sketches[-1] - self._sketches[-2])
        return float(way / (self._times[-1] - self._times[-2]))

    @property
    def recent_reach(self) -> float:
        """How far from here its later half has been."""
        later = self._sketches[self._times.size // 2 :]
        return float(np.linalg.norm(later - later[-1], axis=1).max())

    def add(self, time: float, state: Vector) -> None:
        if self.is_full:
            self._thin()
        sketch = np.bincount(self._places, self._factors * state[: self._factors.size], _WIDTH)
        self._times = np.append(self._times, time)
        self._sketches = np.vstack([self._sketches, self._shards.sum(sketch)])

    def returns(self, least_reach: float) -> list[Return]:
        """Each earlier pass that was nearer to here than before and after it, the latest first."""
        offsets, lapses = (
            self._sketches[::-1] - self._sketches[-1],
            self._times[-1] - self._times[::-1],
        )
        distances = np.linalg.norm(offsets, axis=1)
        reaches, inner = np.maximum.accumulate(distances), distances[1:-1]
        found = []
        counts = reaches > least_reach
        for k in 1 + np.flatnonzero(
            (inner < distances[:-2]) & (inner <= distances[2:]) & counts[1:-1]
        ):
            # The nearest point lies between the samples.
            heading = offsets[k + 1] - offsets[k - 1]
            share = float(np.clip(-(offsets[k] @ heading) / (heading @ heading or 1.0), -0.5, 0.5))
            lapse = lapses[k] + share * (lapses[k + 1] - lapses[k - 1])
            gap = np.linalg.norm(offsets[k] + share * heading)
            found.append(Return(float(lapse), float(gap), float(reaches[k])))
        return found

    def _thin(self) -> None:
        moves = np.diff(self._sketches, axis=0)
        turns = np.linalg.norm(np.diff(moves, axis=0), axis=1)
        is_smooth = np.mean(turns <= _SMOOTH * np.linalg.norm(moves[1:], axis=1)) > 0.5
        kept = slice(1, None, 2) if is_smooth else slice(_LENGTH // 2, None)
        self._times, self._sketches = self._times[kept], self._sketches[kept]
        self.spacing *= 2 if is_smooth else 1
