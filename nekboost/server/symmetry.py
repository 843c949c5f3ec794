"""Asks a session's solver for its symmetry planes."""

from nekboost.maps.symmetry import Symmetry
from nekboost.server.factors import mesh_points
from nekboost.server.session import Session
from nekboost.state.messages import Order


def symmetry_of(session: Session) -> Symmetry | None:
    """None where it cannot be told, or where no plane could take the opposite condition."""
    layout, description = session.layout, session.layout.description
    has_flow = layout.core[0].of == "velocity"
    if not (description.offers_jacobian and description.writes_fields and has_flow):
        return None
    if description.axisymmetric or session.shards.count > 1:
        return None
    answer = session.driver.inquire(Order(numbering=True))
    return Symmetry(layout, answer[0], answer[1:], mesh_points(session))
