from dataclasses import replace

import pytest

from nekboost import NekboostError
from nekboost.state.description import Description
from nekboost.state.parameter import Parameter

OLD = Description(
    "nek5000",
    (),
    capabilities=["set"],
    adjoint_obstacle="axisymmetric",
    parameters={"viscosity": 0.01, "conductivity": 0.01},
)


def test_swirl_takes_the_new_viscosity_too():
    swirling = replace(OLD, capabilities=["set", "jacobian"], swirl=True)
    changed = Parameter.of(swirling, "re").set_in(swirling, 200)
    assert changed.parameters == {"viscosity": 0.005, "conductivity": 0.005}
    with pytest.raises(NekboostError, match="swirl diffuses"):
        Parameter.of(swirling, "conductivity")


def test_a_shim_that_would_leave_swirl_behind_is_refused():
    with pytest.raises(NekboostError, match="rebuild"):
        Parameter.of(OLD, "re")
