"""The velocity along straight lines."""

import numpy as np

from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.tables import Table
from nekboost.post.quantities.walls import Walls
from nekboost.post.reading.flow import Flow


def velocity_profiles(
    flow: Flow, walls: Walls, z: float | None, stretch: tuple[float, float] | None
) -> Table:
    """The velocity across the flow, behind the body or else all along the domain."""
    lower, upper = flow.mesh.lower, flow.mesh.upper
    start, stop = stretch or (lower[0], upper[0])
    stations = np.linspace(start, stop, 7)[1:-1]
    bottom, top = lower[1], upper[1]
    if walls.bodies and walls.stream is not None:
        body = walls.bodies[0]
        size = min(body.height, (upper[0] - body.upper[0]) / 8.5)
        stations = body.upper[0] + size * np.array([0.5, 1, 2, 4, 8])
        bottom = max(bottom, body.lower[1] - 3 * body.height)
        top = min(top, body.upper[1] + 3 * body.height)
    points = grid_points(stations, np.linspace(bottom, top, 301), *([] if z is None else [z]))
    velocity = Probe(flow.mesh, points).sample(flow.velocity)
    columns = [*zip("xyz", points, strict=False), *zip("uvw", velocity, strict=False)]
    return {name: values.ravel() for name, values in columns}


def centre_lines(flow: Flow, z: float | None) -> Table:
    """u up the middle of the domain and v across it, by which enclosed flows are compared."""
    x, y = np.linspace(flow.mesh.lower[:2], flow.mesh.upper[:2], 401).T
    plane = [] if z is None else [z]
    u = Probe(flow.mesh, grid_points(x[200], y, *plane)).sample(flow.velocity[0])
    v = Probe(flow.mesh, grid_points(x, y[200], *plane)).sample(flow.velocity[1])
    return {"y": y, "u": u, "x": x, "v": v}
