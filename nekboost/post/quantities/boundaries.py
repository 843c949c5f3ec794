"""Sort the faces of the boundary into walls at rest, moving walls, slip walls and the inflow."""

from dataclasses import dataclass

import numpy as np

from nekboost.post.calculus.faces import Faces, boundary_faces
from nekboost.post.reading.flow import Flow

AT_REST = 1e-6  # of the top speed
_TIGHT = 0.01  # the share of a wall's speed that may seem to cross it, from the error of its shape
_SAMPLE = 200  # faces that are enough to tell whether a patch is sheared
_PRESCRIBED = [b"W", b"v", b"V"]  # the codes under which Nek5000 sets the velocity
_FREE = [b"P", b"p", b"SYM", b"O", b"o", b"ON", b"on"]


@dataclass(frozen=True, eq=False)
class Boundaries:
    resting: Faces
    source: str  # what told that they are walls
    moving: list[Faces]  # smooth patches that slide along themselves, and drag the fluid
    slip: list[Faces]  # smooth patches that nothing crosses, and that do not drag
    openings: Faces  # all but the resting and the moving walls
    inflow: Faces  # the openings at the lowest x
    stream: np.ndarray | None  # the velocity that enters there
    notes: list[str]


def sort_boundary(flow: Flow) -> Boundaries:
    mesh = flow.mesh
    boundary = boundary_faces(mesh)
    on_axis = boundary.on_plane(1, 0.0) & mesh.axisymmetric
    speed = np.linalg.norm(boundary.take(flow.full_velocity), axis=0)
    at_rest = boundary.inner(speed).max(axis=-1) <= AT_REST * flow.top_speed
    at_rest &= ~on_axis
    tight = [patch for patch in boundary[~at_rest & ~on_axis].patches() if _is_tight(flow, patch)]
    moving = [patch for patch in tight if _drags(flow, patch)]
    resting, source, notes = _resting_mask(flow, boundary, at_rest, boundary.among(moving))
    inflow, entering = _inflow(flow, boundary[~resting & ~boundary.among(moving)])
    stream = _stream(flow, entering)
    if stream is not None:
        moving = [patch for patch in moving if not _is_far_field(flow, patch, entering)]
    slip = [patch for patch in tight if patch not in moving]
    openings = boundary[~resting & ~boundary.among(moving)]
    return Boundaries(boundary[resting], source, moving, slip, openings, inflow, stream, notes)


def _codes(flow: Flow, faces: Faces) -> np.ndarray:
    if flow.mesh_file is None:
        return np.zeros(len(faces), "S3")
    rows = flow.field.element_ids[faces.elements] - 1
    return flow.mesh_file.velocity_conditions[rows, faces.sides]


def _is_tight(flow: Flow, patch: Faces) -> bool:
    velocity, areas = patch.take(flow.full_velocity), patch.area_vectors
    crossing = np.abs((velocity[: len(areas)] * areas).sum(axis=0)).sum()
    along = (np.linalg.norm(velocity, axis=0) * np.linalg.norm(areas, axis=0)).sum()
    return bool(crossing < _TIGHT * along)


def _drags(flow: Flow, patch: Faces) -> bool:
    """At a wall nearly all strain is shear. At a symmetry plane none is, but for the error."""
    if np.isin(_codes(flow, patch), _FREE).any():
        return False
    sample = patch[np.arange(0, len(patch), 1 + len(patch) // _SAMPLE)]
    shear, strain, speed = (
        np.sqrt(sample.integrate(values**2).sum())
        for values in (
            sample.shear_rate(flow.full_velocity),
            sample.strain_rate(flow.full_velocity),
            sample.take(flow.full_velocity),
        )
    )
    across_domain = speed / np.linalg.norm(flow.mesh.upper - flow.mesh.lower)
    return bool(shear > strain / 2 and shear > 0.01 * across_domain)


def _is_far_field(flow: Flow, patch: Faces, entering: np.ndarray) -> bool:
    """Whether the patch only repeats a uniform inflow."""
    velocity = np.hstack([patch.take(flow.velocity).reshape(len(entering), -1), entering])
    return bool(np.ptp(velocity, axis=1).max() < 1e-5 * flow.top_speed)


def _resting_mask(
    flow: Flow, boundary: Faces, at_rest: np.ndarray, moving: np.ndarray
) -> tuple[np.ndarray, str, list[str]]:
    fallback = at_rest & (flow.top_speed > 0), "no-slip faces"
    codes = _codes(flow, boundary)
    if flow.mesh_file is None or not (codes == b"W").any():  # gmsh and exodus give only numbers
        return *fallback, []
    name = flow.mesh_file.path.name
    if ((codes == b"W") & ~at_rest & ~moving).any():
        return *fallback, [
            f"The fluid moves on faces that {name} calls walls, so walls were "
            "taken from the no-slip faces instead."
        ]
    walls = at_rest & np.isin(codes, _PRESCRIBED)
    extra = int((at_rest & ~walls).sum()) if flow.top_speed > 0 else 0
    note = (
        f"{extra} boundary faces are at rest but are not walls in {name}; "
        "they are not counted as walls."
    )
    return walls, name, [note] if extra else []


def _inflow(flow: Flow, openings: Faces) -> tuple[Faces, np.ndarray]:
    """The openings at the lowest x, and the velocity at their nodes there."""
    mesh = flow.mesh
    # The margin catches the upstream tip of a round far field.
    upstream = openings.coordinates[0] <= mesh.lower[0] + 1e-3 * (mesh.upper[0] - mesh.lower[0])
    flat = openings.on_plane(0, mesh.lower[0])
    if flat.any():
        upstream[~flat] = False
    entering = openings.take(flow.velocity)[:, upstream].astype(float)
    return openings[~openings.all_nodes(~upstream)], entering


def _stream(flow: Flow, entering: np.ndarray) -> np.ndarray | None:
    """A uniform inflow as it is; of a profile, its largest x velocity."""
    if not entering.size or entering[0].max() <= 1e-3 * flow.top_speed:
        return None
    stream = np.zeros(flow.mesh.dimension)
    stream[0] = entering[0].max()
    uniform = np.ptp(entering, axis=1).max() < 1e-5 * stream[0]
    if uniform and abs(entering[1, 0]) > 1e-5 * stream[0]:
        stream[1] = entering[1].mean()
    return stream
