"""Walls as curves in the x-y plane, with the shear along them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from nekboost.post.calculus.faces import Faces
from nekboost.post.quantities.tables import Table
from nekboost.post.reading.flow import Flow

# A stretch of wall shear weaker than this, against the mean along the wall, is taken for noise.
_SHEAR_NOISE = 0.005


@dataclass(frozen=True, eq=False)
class WallLine:
    """A connected wall in the x-y plane, walked with the fluid on the left."""

    points: np.ndarray  # (2, n)
    shear_rate: np.ndarray  # (2, n): the wall shear stress over the viscosity
    tangents: np.ndarray  # (2, n)
    carried: np.ndarray  # (k, n): other values that were asked for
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


def wall_lines(
    flow: Flow, walls: Faces, z: float | None, carried: np.ndarray | None = None
) -> list[WallLine]:
    """The walls of a 2D flow, or their cut by the plane at `z`. The longest comes first."""
    chosen = np.ones(len(walls), bool) if z is None else walls.among([walls.crossing(2, z)])
    if not chosen.any():
        return []
    walls = walls[chosen]
    nodal = [walls.coordinates[:2], walls.shear_rate(flow.velocity)[:2], walls.normals[:2]]
    nodal += [] if carried is None else [carried[:, chosen]]
    pieces = walls.curves(np.concatenate(nodal), 2, z)
    lines = _join([_with_fluid_on_left(piece) for piece in pieces])
    return sorted(lines, key=lambda line: (-round(line.arc[-1], 6), *line.points.mean(axis=1)))


def line_table(numbered: list[tuple[int, WallLine]]) -> Table:
    """The columns that say where each point of the lines is."""
    rows = [[np.full(len(line.arc), number), line.arc, *line.points] for number, line in numbered]
    return dict(zip(("wall", "arc", "x", "y"), np.hstack(rows), strict=True))


def _with_fluid_on_left(piece: np.ndarray) -> np.ndarray:
    """Rows x, y, shear, normal become x, y, shear, tangent."""
    tangents = np.array([-piece[5], piece[4]])
    tangents /= np.maximum(np.linalg.norm(tangents, axis=0), 1e-300)
    piece = np.concatenate([piece[:4], tangents, piece[6:]])
    return piece if np.vdot(np.diff(piece[:2]), tangents[:, 1:]) > 0 else piece[:, ::-1]


def _join(pieces: list[np.ndarray]) -> list[WallLine]:
    if not pieces:
        return []
    starts, ends = (np.array([piece[:2, end] for piece in pieces]) for end in (0, -1))
    gaps, nearest = KDTree(starts).query(ends)
    lengths = np.linalg.norm(ends - starts, axis=1)
    # A cut leaves gaps where it clips a face; the wall across a thin channel runs the other way.
    onwards = [pieces[i][4:6, -1] @ pieces[j][4:6, 0] > -0.5 for i, j in enumerate(nearest)]
    linked = gaps < np.where(onwards, 0.05, 1e-4) * np.maximum(lengths, lengths[nearest])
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
            lines.append(
                WallLine(rows[:2], rows[2:4], rows[4:6], rows[6:], closed=current == first)
            )
    return lines
