"""How far the reversed flow behind a body reaches."""

import numpy as np
from scipy import ndimage

from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.separation import plate_stretches
from nekboost.post.quantities.wall_lines import wall_lines
from nekboost.post.quantities.walls import Body, Walls
from nekboost.post.reading.flow import Flow

_REVERSED = 1e-5  # of the top speed
_STATIONS = 200
_ZOOMS = 3


def recirculation_length(flow: Flow, walls: Walls, body: Body) -> float | None:
    """From the rear of the body to the end of its own reversed flow.

    None if that reaches the outlet or another wall, and so has no end of its own.
    """
    # What lies beyond the next body in line belongs to that one.
    in_line = [
        float(other.lower[0])
        for other in walls.bodies
        if other.lower[0] > body.upper[0]
        and ((other.lower < body.centre) & (body.centre < other.upper))[1 + body.on_plate :].all()
        and other.on_plate >= body.on_plate
    ]
    stop = min([float(flow.mesh.upper[0]), *in_line])
    end = _end_on_plate(flow, walls, body, stop) if body.on_plate else _end(flow, body, stop)
    return None if end is None else end - float(body.upper[0])


def _end_on_plate(flow: Flow, walls: Walls, body: Body, stop: float) -> float | None:
    """Where the longest stretch of reversed wall shear ends."""
    rear, level = float(body.upper[0]), float(body.lower[1])
    lines = wall_lines(flow, walls.faces, float(body.centre[2]) if len(body.centre) == 3 else None)
    stretches = [s for line in lines for s in plate_stretches(line, level, rear, stop)]
    if not stretches:
        return rear
    end = max(stretches, key=lambda stretch: stretch[1] - stretch[0])[1]
    return None if end >= stop - flow.mesh.tolerance[0] else end


def _end(flow: Flow, body: Body, stop: float) -> float | None:
    """The tip of the largest connected region of u < 0 in the body's shadow.

    A neighbour or a spin bends the wake, so the tip need not lie on the body's axis.
    """
    rear = float(body.upper[0])
    x = rear + np.geomspace(1e-3 * body.height, stop - rear, _STATIONS)
    across = [_across(flow, body, axis) for axis in range(1, flow.mesh.dimension)]
    u = _u(flow, [x, *across])
    labels, _ = ndimage.label(u < -_REVERSED * flow.top_speed)
    shadow = [(c >= body.lower[k]) & (c <= body.upper[k]) for k, c in enumerate(across, start=1)]
    shaded = labels[np.ix_(np.ones(len(x), bool), *shadow)]
    lengths = np.broadcast_to(np.gradient(x), shaded.T.shape).T
    sizes = np.bincount(shaded.ravel(), lengths.ravel())[1:]
    if not sizes.any():
        return rear
    bubble = labels == 1 + sizes.argmax()
    foreign = np.isnan(u)
    foreign[-1] = True
    for axis, line in enumerate(across, start=1):
        for side in (0, -1):  # where the body itself reaches the side, it is a mirror
            if not body.lower[axis] <= line[side] <= body.upper[axis]:
                np.moveaxis(foreign, axis, 0)[side] = True
    if (ndimage.binary_dilation(bubble) & foreign).any():
        return None
    return _tip(flow, [x, *across], np.where(ndimage.binary_dilation(bubble, iterations=2), u, 1))


def _across(flow: Flow, body: Body, axis: int) -> np.ndarray:
    """Positions up to one and a half sizes beside the body; its centre if it ends on a side."""
    mesh, centre, size = flow.mesh, body.centre[axis], body.upper[axis] - body.lower[axis]
    low, high, slack = mesh.lower[axis], mesh.upper[axis], mesh.tolerance[axis]
    if min(abs(body.lower[axis] - low), abs(body.upper[axis] - high)) <= slack:
        return np.array([centre])
    line = centre + size * np.linspace(-2, 2, 81 if mesh.dimension == 2 else 25)
    return np.unique(line.clip(low, high))


def _tip(flow: Flow, axes: list[np.ndarray], u: np.ndarray) -> float:
    """The greatest x at which u rises through zero, on ever finer rasters around it."""
    for zoom in range(_ZOOMS + 1):
        rising = np.nonzero((u[:-1] < 0) & (u[1:] >= 0))
        before, after = u[:-1][rising], u[1:][rising]
        zeros = axes[0][rising[0]] + np.diff(axes[0])[rising[0]] * before / (before - after)
        best = int(zeros.argmax())
        if zoom == _ZOOMS:
            break
        # The new raster holds the two points that bracket this zero, so it has one too.
        axes = [
            np.union1d(np.linspace(line[max(i - 1, 0)], line[: i + 3][-1], 12), line[i : i + 2])
            for line, i in zip(axes, (index[best] for index in rising), strict=True)
        ]
        u = _u(flow, axes)
    return float(zeros[best])


def _u(flow: Flow, axes: list[np.ndarray]) -> np.ndarray:
    return Probe(flow.mesh, grid_points(*axes)).sample(flow.velocity[0])
