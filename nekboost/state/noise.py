"""Random fields that depend on the mesh alone, and not on how it is shared out."""

import numpy as np
from numpy.typing import NDArray

from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

#: The share of the noise that goes where the state is uniform.
_EVERYWHERE = 0.01


def uniform(keys: NDArray[np.int64]) -> Vector:
    """A number in (-1, 1) for each key, by the SplitMix64 finaliser."""
    bits = keys.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits ^ (bits >> np.uint64(31))).view(np.int64) / 2.0**63


def noise(
    layout: Layout, state: Vector, sizes: dict[str, float], shards: Shards, draw: int = 0
) -> Vector:
    """In the fields only, and mostly where the state has gradients, on which instabilities feed."""
    blocks, result = layout.description.with_role("field"), np.zeros_like(state)
    everything = slice(None)
    steepness = np.zeros(layout.elements.size)
    for block in blocks:
        values = state[layout.spans[block.name]].reshape(-1, block.points)
        steepness[layout.is_fluid if block.fluid_only else everything] += (
            values.std(axis=1) / sizes[block.of]
        )
    volumes = layout.mass.sum(axis=1) if layout.mass.size else np.ones_like(steepness)
    steepness /= volumes ** (1 / max(layout.description.dimensions, 1))
    total, volume = shards.sum([volumes @ steepness, volumes.sum()])
    strength = _EVERYWHERE + (steepness * volume / total if total else 1.0 + steepness)
    for number, block in enumerate(blocks):
        first = (layout.elements_of(block) * len(blocks) + number) * (block.points + 1)
        draws = uniform(first[:, None] + np.arange(block.points + 1) + (draw << 48))
        local = strength[layout.is_fluid if block.fluid_only else everything, None]
        values = sizes[block.of] * local * (draws[:, :1] + draws[:, 1:])
        result[layout.spans[block.name]] = values.ravel()
    return result
