"""A conforming mesh of quadrilaterals or hexahedra, in Nek5000's numbering.

Corners run anticlockwise around the bottom of an element and then around its top. In the
element's own coordinates (r, s, t) the faces are s-, r+, s+, r-, t-, t+.

    mesh = box_mesh(np.linspace(0, 1, 5), np.linspace(0, 1, 5))
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y: y > 0.999)
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from nekboost.errors import NekboostError

CORNER_OFFSETS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)
FACE_CORNERS = {
    2: np.array([[0, 1], [1, 2], [2, 3], [3, 0]]),
    3: np.array(
        [[0, 1, 5, 4], [1, 2, 6, 5], [2, 3, 7, 6], [3, 0, 4, 7], [0, 3, 2, 1], [4, 5, 6, 7]]
    ),
}
# Points closer than this share of the shortest edge are the same point.
_SAME_POINT = 1e-4

Selector = Callable[..., ArrayLike]
"""Takes arrays x, y (and z) and says which of those points are meant."""


class Curve(NamedTuple):
    """A curved side: "C" (radius) or "m" (midpoint) on an edge, "s" (centre, radius) on a face."""

    element: int
    side: int
    kind: str
    values: tuple[float, ...]


class Mesh:
    """Element corners, curved sides and boundary codes. Every index counts from 0.

    Field 0 is the velocity, 1 the temperature, and the passive scalars follow. For conjugate heat
    transfer `solid` selects elements by their centres; they move to the end, as Nek5000 requires.
    """

    def __init__(self, corners: ArrayLike, fields: int = 1, solid: Selector | None = None) -> None:
        points = np.array(corners, dtype=float)
        if points.shape[1:] not in ((4, 2), (8, 3)) or not len(points):
            raise ValueError(f"corners must have shape (n, 4, 2) or (n, 8, 3), not {points.shape}")
        is_solid = np.zeros(len(points), dtype=bool)
        if solid is not None:
            is_solid |= np.asarray(solid(*points.mean(axis=1).T))
        self.corners: NDArray[np.float64] = points[np.argsort(is_solid, kind="stable")]
        self.dimension: int = points.shape[2]
        self.fluid_elements = int(np.count_nonzero(~is_solid))
        self.curves: list[Curve] = []
        faces = (len(points), 2 * self.dimension)
        self.codes = np.full((fields, *faces), "", dtype="U3")
        # For a periodic face, the element and the face that it is joined to.
        self.partners = np.full((*faces, 2), -1)

        sides = self.face_corners() - np.roll(self.face_corners(), 1, axis=2)
        self._tolerance = _SAME_POINT * float(np.linalg.norm(sides, axis=-1).min())
        flat = self.corners.reshape(-1, self.dimension)
        same = KDTree(flat).query_pairs(self._tolerance, output_type="ndarray")
        self._same_corners = [same]
        self._vertices = self.vertices()

    def __len__(self) -> int:
        return len(self.corners)

    def face_corners(self) -> NDArray[np.float64]:
        """Coordinates, indexed by element, face, corner and axis."""
        return self.corners[:, FACE_CORNERS[self.dimension]]

    def vertices(self) -> NDArray[np.int64]:
        """A number for each corner, equal where elements meet, also across periodic faces."""
        first, second = np.concatenate(self._same_corners).T
        count = self.corners.shape[0] * self.corners.shape[1]
        links = coo_matrix((np.ones(len(first)), (first, second)), shape=(count, count))
        labels = connected_components(links, directed=False)[1]
        return labels.astype(np.int64).reshape(self.corners.shape[:2])

    def exterior(self, field: int = 0) -> NDArray[np.bool_]:
        """Which faces bound the field's domain. The velocity's domain ends at the solid."""
        count = self.fluid_elements if field == 0 else len(self)
        faces = np.sort(self._vertices[:count, FACE_CORNERS[self.dimension]], axis=2)
        _, which, uses = np.unique(
            faces.reshape(-1, faces.shape[2]), axis=0, return_inverse=True, return_counts=True
        )
        exterior = np.zeros(self.codes.shape[1:], dtype=bool)
        exterior[:count] = (uses[which] == 1).reshape(count, -1)
        return exterior

    def set_boundary(self, code: str, where: Selector | None = None, field: int = 0) -> None:
        """Give `code` to the exterior faces whose centres `where` selects, or to all of them.

        A later call overrides an earlier one, but periodic faces stay periodic.
        """
        chosen = self.exterior(field) & (self.codes[field] != "P")
        if where is not None:
            chosen &= np.asarray(where(*np.moveaxis(self.face_corners().mean(axis=2), -1, 0)))
        if not chosen.any():
            raise ValueError(f"no exterior face of field {field} is selected for code {code!r}")
        self.codes[field][chosen] = code

    def set_periodic(self, shift: Sequence[float]) -> None:
        """In every field, join the exterior faces that `shift` carries onto each other."""
        faces = np.argwhere(self.exterior(field=len(self.codes) - 1))
        centres = self.face_corners().mean(axis=2)[tuple(faces.T)]
        distance, image = KDTree(centres).query(centres + shift)
        matched = distance < self._tolerance
        if not matched.any():
            raise ValueError(f"no two exterior faces lie {tuple(shift)} apart")
        near, far = faces[matched], faces[image[matched]]
        for own, other in ((near, far), (far, near)):
            self.partners[tuple(own.T)] = other
            self.codes[:, own[:, 0], own[:, 1]] = "P"
        self.codes[0, self.fluid_elements :] = ""

        flat = self.corners.reshape(-1, self.dimension)
        corners = near[:, :1] * 2**self.dimension + FACE_CORNERS[self.dimension][near[:, 1]]
        twins = KDTree(flat).query(flat[corners.ravel()] + shift)[1]
        self._same_corners.append(np.column_stack([corners.ravel(), twins]))

    def check(self) -> None:
        """Refuse a mesh on which Nek5000 would fail, or silently solve another problem."""
        for field, codes in enumerate(self.codes):
            if bare := np.count_nonzero(self.exterior(field) & (codes == "")):
                raise NekboostError(
                    f"{bare} exterior faces of field {field} have no boundary code. "
                    "Set one, or close the gap between the elements."
                )
        if inverted := np.count_nonzero((np.linalg.det(self.corner_edges()) <= 0).any(axis=1)):
            raise NekboostError(
                f"{inverted} elements are inverted or not convex. "
                "List the corners of each anticlockwise, bottom before top."
            )
        faces = np.sort(self.vertices()[:, FACE_CORNERS[self.dimension]], axis=2)
        uses = np.unique(faces.reshape(-1, faces.shape[2]), axis=0, return_counts=True)[1]
        if uses.max() > 2 or (np.diff(faces, axis=2) == 0).any():
            raise NekboostError(
                "Some faces cannot be told apart by their corners. "
                "Use at least three elements across a periodic direction."
            )

    def corner_edges(self) -> NDArray[np.float64]:
        """For each element and corner, a matrix whose columns are the edges along r, s (and t)."""
        offsets = CORNER_OFFSETS[: 2**self.dimension, : self.dimension]
        edges = []
        for axis, step in enumerate(np.eye(self.dimension, dtype=int)):
            across = ((offsets ^ step)[:, None] == offsets).all(axis=2).argmax(axis=1)
            forward = 1 - 2 * offsets[:, axis, None]
            edges.append((self.corners[:, across] - self.corners) * forward)
        return np.stack(edges, axis=-1)


def block_corners(nodes: ArrayLike) -> NDArray[np.float64]:
    """The elements of a structured block whose `nodes` are indexed by i, j (, k) and axis."""
    grid = np.asarray(nodes, dtype=float)
    dimension = grid.ndim - 1
    corners = [
        grid[tuple(slice(1, None) if high else slice(-1) for high in offset)]
        for offset in CORNER_OFFSETS[: 2**dimension, :dimension]
    ]
    return np.stack(corners, axis=-2).reshape(-1, 2**dimension, dimension)


def box_corners(*lines: ArrayLike) -> NDArray[np.float64]:
    """The elements between ascending grid lines in x, y (and z)."""
    return block_corners(np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))


def box_mesh(*lines: ArrayLike, fields: int = 1, solid: Selector | None = None) -> Mesh:
    """A box between ascending grid lines in x, y (and z), as yet without boundary codes."""
    return Mesh(box_corners(*lines), fields, solid)
