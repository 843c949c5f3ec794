"""How much of a field lies at the scale of the mesh."""

import math

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from nekboost.state.basis import apply_everywhere, lobatto_points, modal_matrix
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

_FEWEST_POINTS = 4


def unresolved_share(
    layout: Layout, vector: NDArray[np.complex128], weights: Vector, shards: Shards
) -> float:
    """Of its norm, in the top quarter of each element's degrees. 0 without spectral elements."""
    description, dimensions = layout.description, layout.description.dimensions
    count = round(description.mass_points ** (1 / dimensions)) if dimensions > 1 else 0
    if count < _FEWEST_POINTS or count**dimensions != description.mass_points:
        return 0.0
    nodes, kept = lobatto_points(count), math.ceil(0.75 * (count - 1))
    low_pass = legendre.legvander(nodes, kept - 1) @ modal_matrix(nodes)[:kept]
    fields = vector[: weights.size]
    smooth = apply_everywhere(low_pass, fields.reshape(-1, *[count] * dimensions), dimensions)
    parts = fields - smooth.ravel(), fields
    fine, whole = shards.sum([weights @ np.abs(part) ** 2 for part in parts])
    return math.sqrt(fine / whole)
