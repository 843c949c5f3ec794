"""Where the flow leaves a wall and returns to it, and how far reversed flow reaches."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nekboost.post.calculus.faces import Faces
from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.forces import wall_shear_rate
from nekboost.post.quantities.walls import Body
from nekboost.post.reading.flow import Flow

# A stretch of wall shear weaker than this, against the mean along the wall, is taken for noise.
_SHEAR_NOISE = 0.005


@dataclass(frozen=True, eq=False)
class WallLine:
    """A connected wall in the x-y plane, walked with the fluid on the left."""

    points: np.ndarray  # (2, n)
    shear_rate: np.ndarray  # (2, n): the wall shear stress over the viscosity
    tangents: np.ndarray  # (2, n)
    closed: bool

    @property
    def arc(self) -> np.ndarray:
        return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(self.points), axis=0))])

    @property
    def shear_along(self) -> np.ndarray:
        return (self.shear_rate * self.tangents).sum(axis=0)

    def on_plate(self, level: float) -> np.ndarray:
        """Which points lie on a flat wall y = `level` that has the fluid above it."""
        return (np.abs(self.points[1] - level) < 1e-6 * self.arc[-1]) & (self.tangents[0] > 0.999)

    @property
    def noise(self) -> float:
        arc = self.arc
        return _SHEAR_NOISE * float(np.abs(self.shear_along[1:]) @ np.diff(arc) / arc[-1])


def wall_lines(flow: Flow, walls: Faces, z: float | None) -> list[WallLine]:
    """The walls of a 2D flow, or their cut by the plane at `z`. The longest comes first."""
    if z is not None:
        walls = walls.crossing(2, z)
    if not len(walls):
        return []
    shear = wall_shear_rate(walls, flow.velocity)
    nodal = np.concatenate([walls.coordinates[:2], shear[:2], walls.normals[:2]])
    pieces = walls.curves(nodal, 2, z)
    lines = _join([_with_fluid_on_left(piece) for piece in pieces])
    return sorted(lines, key=lambda line: (-round(line.arc[-1], 6), *line.points.mean(axis=1)))


def separation_points(line: WallLine) -> list[dict[str, Any]]:
    """Zeros of the wall shear. It converges on a separation and spreads from an attachment."""
    arc, shear = line.arc, line.shear_along
    if line.closed:  # start at a peak, so that no zero falls on the seam
        start = int(np.argmax(np.abs(shear)))
        positions = np.concatenate([arc[start:], arc[: start + 1] + arc[-1]])
        shear = np.concatenate([shear[start:], shear[: start + 1]])
    else:
        positions = arc
    found = []
    for position, rising in sign_changes(positions, shear, line.noise):
        along = position % arc[-1]
        x, y = (np.interp(along, arc, axis) for axis in line.points)
        kind = "attachment" if rising else "separation"
        found.append({"kind": kind, "x": x, "y": y, "arc": along})
    return sorted(found, key=lambda point: (round(point["x"], 4), point["y"]))


def sign_changes(
    positions: np.ndarray, values: np.ndarray, noise: float
) -> list[tuple[float, bool]]:
    """Each zero between values beyond ±`noise`, and whether the values rise through it."""
    clear = np.flatnonzero(np.abs(values) > noise)
    changes = []
    for k in np.flatnonzero(np.diff(np.sign(values[clear]))):
        start, stop = clear[k], clear[k + 1]
        crossings = start + np.flatnonzero(np.diff(values[start : stop + 1] > 0))
        i = crossings[len(crossings) // 2]
        share = values[i] / (values[i] - values[i + 1])
        position = positions[i] + share * (positions[i + 1] - positions[i])
        changes.append((float(position), bool(values[stop] > 0)))
    return changes


def reversed_stretches(x: np.ndarray, values: np.ndarray, noise: float) -> list[list[float]]:
    """The intervals of x where the values are negative. One may end where the samples do."""
    changes = sign_changes(x, values, noise)
    ends = [position for position, _ in changes]
    starts_negative = changes[0][1] if changes else bool((values < -noise).any())
    ends = [float(x[0])] * starts_negative + ends
    ends += [float(x[-1])] * (len(ends) % 2)
    return [ends[i : i + 2] for i in range(0, len(ends), 2)]


def plate_stretches(line: WallLine, level: float, start: float, stop: float) -> list[list[float]]:
    """Reversed wall shear on the flat wall y = `level`, between two values of x."""
    x = line.points[0]
    on_plate = line.on_plate(level) & (x >= start) & (x <= stop)
    if on_plate.sum() < 2:
        return []
    return reversed_stretches(x[on_plate], line.shear_rate[0, on_plate], line.noise)


def recirculation_length(flow: Flow, body: Body, lines: list[WallLine]) -> float | None:
    """From the rear of the body to the end of the reversed flow; None if it never ends.

    It is measured on the body's axis or, for a body on a plate, by the wall shear behind it.
    """
    rear, outlet = float(body.upper[0]), float(flow.mesh.upper[0])
    if body.on_plate:
        level = float(body.lower[1])
        stretches = [s for line in lines for s in plate_stretches(line, level, rear, outlet)]
        if not stretches:
            return 0.0
        end = max(stretches, key=lambda stretch: stretch[1] - stretch[0])[1]
        return None if end >= outlet - flow.mesh.tolerance[0] else end - rear

    def axial_velocity(x: np.ndarray) -> np.ndarray:
        return Probe(flow.mesh, grid_points(x, *body.centre[1:])).sample(flow.velocity[0])

    x = rear + np.geomspace(1e-3 * body.height, outlet - rear, 1500)
    u = axial_velocity(x)
    unobstructed = np.cumsum(np.isnan(u)) == 0
    x, u = x[unobstructed], u[unobstructed]
    if not len(x):
        return None
    stretches = reversed_stretches(x, u, 1e-5 * flow.top_speed)
    if not stretches:
        return 0.0
    end = stretches[0][1]
    if end == x[-1]:
        return None
    after = int(np.searchsorted(x, end))
    x = np.linspace(x[after - 1], x[after], 50)
    refined = sign_changes(x, axial_velocity(x), 0.0)
    return (refined[0][0] if refined else end) - rear


def _with_fluid_on_left(piece: np.ndarray) -> np.ndarray:
    """Rows x, y, shear, normal become x, y, shear, tangent."""
    tangents = np.array([-piece[5], piece[4]])
    tangents /= np.maximum(np.linalg.norm(tangents, axis=0), 1e-300)
    piece = np.concatenate([piece[:4], tangents])
    return piece if np.vdot(np.diff(piece[:2]), tangents[:, 1:]) > 0 else piece[:, ::-1]


def _join(pieces: list[np.ndarray]) -> list[WallLine]:
    if not pieces:
        return []
    starts, ends = (np.array([piece[:2, end] for piece in pieces]) for end in (0, -1))
    gaps, nearest = KDTree(starts).query(ends)
    lengths = np.linalg.norm(ends - starts, axis=1)
    linked = gaps < 0.05 * np.maximum(lengths, lengths[nearest])
    following = {int(i): int(nearest[i]) for i in np.flatnonzero(linked) if nearest[i] != i}
    followers = set(following.values())
    unused = set(range(len(pieces)))
    lines = []
    # Open walls are walked from their first piece; whatever remains is a loop.
    for first in sorted(unused, key=lambda i: (i in followers, *starts[i])):
        chain, current = [], first
        while current in unused:
            unused.remove(current)
            chain.append(pieces[current])
            current = following.get(current, -1)
        if chain:
            rows = np.concatenate(chain, axis=1)
            lines.append(WallLine(rows[:2], rows[2:4], rows[4:], closed=current == first))
    return lines
