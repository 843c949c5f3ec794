"""What the analyses that rest on the Jacobian's factors need of a session."""

from collections.abc import Callable

from nekboost.maps.jacobian import Jacobian
from nekboost.maps.newton import NewtonSteps
from nekboost.maps.unknowns import NoJacobian
from nekboost.quantities import format_size
from nekboost.server import memory
from nekboost.server.session import Session
from nekboost.state.description import REBUILD
from nekboost.state.messages import Order, Vector
from nekboost.storage.coordinates import read_coordinates

_OBSTACLES = {
    "": f"the solver offers it only {REBUILD}",
    "3d": f"a 3D case has it only {REBUILD}",
    "cyclic": "a case with cyclic faces has none",
    "skew": "a case with skew-symmetric advection has none",
    "order": "a case with lx1 below 4 has none",
}


def fitting_factors(
    session: Session, bytes_needed: Callable[[Jacobian], int]
) -> tuple[NewtonSteps | None, str]:
    """Newton's map; or why there is none, and the memory that it would need."""
    description, settings = session.layout.description, session.settings
    if not description.offers_jacobian:
        word = description.jacobian_obstacle
        return None, _OBSTACLES.get(word, word)
    if session.shards.count > 1:
        return None, "a --sharded server has it only for base flows and modes"
    if not session.job.newton:
        return None, "--stepping or an option of the strides rules it out"
    try:
        need = bytes_needed(session.job.newton.jacobian)
    except NoJacobian as obstacle:
        return None, str(obstacle)
    if need > (room := memory.budget(settings, session.shards)):
        return None, f"that takes {format_size(need)}, and the server may use {format_size(room)}"
    return session.job.newton, ""


def mesh_points(session: Session) -> Vector:
    """With the axes element, direction and point. The solver tells them only in a field file."""
    session.driver.execute(Order(field_prefix=session.fields.prefix))
    path = session.shards.by_leader(session.fields.collect)
    points = read_coordinates(path, session.layout.elements)
    # No shard may still be reading when the file goes.
    session.shards.gather(None)
    session.shards.by_leader(session.fields.discard)
    return points
