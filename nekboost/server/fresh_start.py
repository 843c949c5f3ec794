"""Holds a running solver, whose parameter was changed, against one that starts with that value."""

import math
from collections.abc import Mapping

import numpy as np

from nekboost.errors import NekboostError
from nekboost.jobs.branch.response import Response
from nekboost.maps.driver import Driver
from nekboost.maps.spans import Spans
from nekboost.maps.strides import Strides
from nekboost.server.analysis import Afresh, NoLimit
from nekboost.server.session import Session


def steps_otherwise(
    afresh: Afresh, changes: Mapping[str, float], session: Session, response: Response
) -> bool:
    """Raises NekboostError if the two cannot be compared."""
    with afresh(changes) as (solver, layout):
        description = layout.description
        if not all(math.isclose(description.parameters.get(k, 0), v) for k, v in changes.items()):
            raise NekboostError("the case does not take that value from its input file")
        if not np.array_equal(layout.elements, session.layout.elements):
            raise NekboostError("the solver shares its elements out in another way")
        strides = Strides(Driver(solver), description)
        strides.driver.ask(endless=description.can("endless"))
        strides.restore(session.strides.save() | {"flat": False})
        strides.resume(response.start, None, response.tolerances)
        return response.differs_from(Spans(strides, description, NoLimit()))
