"""Where in a long domain the flow does something."""

import numpy as np

from nekboost.post.reading.flow import Flow

_LONG = 5  # length over height
_TURNING = 0.05  # of the greatest velocity across the stream


def active_stretch(flow: Flow, landmarks: list[float]) -> tuple[float, float]:
    """The range of x in which the flow is not yet, or no longer, parallel.

    It holds the `landmarks`, which are values of x. A short domain is taken whole.
    """
    mesh = flow.mesh
    start, stop, height = float(mesh.lower[0]), float(mesh.upper[0]), np.ptp(mesh.coordinates[1])
    across = flow.velocity[1].reshape(mesh.element_count, -1)
    across = np.maximum(across.max(axis=1), -across.min(axis=1))
    if stop - start <= _LONG * height or across.max() <= 1e-4 * flow.top_speed:
        return start, stop
    turning = across >= _TURNING * across.max()
    low = min([mesh.element_lower[0, turning].min(), *landmarks])
    high = max([mesh.element_upper[0, turning].max(), *landmarks])
    margin = max(height, 0.08 * (high - low))
    return max(start, float(low - margin)), min(stop, float(high + margin))
