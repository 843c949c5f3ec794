"""The mesh's points, from a field file that the solver has just written."""

import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from nekboost.state.messages import Vector
from nekboost.storage.field_files import HEADER_BYTES, parse_header


def read_coordinates(path: Path, elements: NDArray[np.int64]) -> Vector:
    """With the axes element, direction and point, for the elements of these numbers."""
    data = np.memmap(path, np.uint8, "r")
    width, shape, count, components = parse_header(data[:HEADER_BYTES].tobytes())
    body = data[HEADER_BYTES + 4 :]
    ends = "<" if 1 < data[HEADER_BYTES:][:4].view("<f4")[0] < 10 else ">"
    numbers, size = body[: 4 * count].view(f"{ends}i4"), components[0] * math.prod(shape)
    points = body[4 * count :][: width * size * count].view(f"{ends}f{width}")
    order = np.argsort(numbers)
    rows = order[np.searchsorted(numbers, elements, sorter=order)]
    return np.array(points.reshape(count, components[0], -1)[rows], float)
