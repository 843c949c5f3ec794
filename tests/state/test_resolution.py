import numpy as np
import pytest
from numpy.polynomial import legendre

from nekboost.jobs.modes.mode import Mode, doubts, verdict
from nekboost.state.basis import lobatto_points
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.resolution import unresolved_share
from nekboost.state.shards import Shards


@pytest.mark.parametrize(("dimensions", "axis"), [(2, 0), (2, 1), (3, 0), (3, 1), (3, 2)])
@pytest.mark.parametrize(("degree", "share"), [(5, 0.0), (6, 1.0), (7, 1.0)])
def test_only_the_highest_degrees_count_along_any_axis(dimensions, axis, degree, share):
    points = 8**dimensions
    blocks = (Block("u", "field", "velocity", points),)
    description = Description("nek5000", blocks, dimensions=dimensions, mass_points=points)
    layout = Layout(
        description, np.ones(1), np.ones(1, bool), np.zeros((1, 3)), np.ones((1, points))
    )
    grid = np.meshgrid(*[lobatto_points(8)] * dimensions, indexing="ij")
    field = legendre.Legendre.basis(degree)(grid[axis]) * (1 + 1j * grid[axis - 1])
    found = unresolved_share(layout, field.ravel(), np.ones(points), Shards())
    assert found == pytest.approx(share, abs=1e-10)


def test_a_mode_of_the_mesh_is_not_passed_off_as_the_flows():
    fine, rough = (Mode(0.03 + 14j, 1e-6, True, unresolved=share) for share in (0.02, 0.7))
    assert "not resolved" in verdict([rough]) and "not resolved" not in verdict([fine, rough])
    (doubt,) = doubts([fine, rough])
    assert doubt.startswith("mode 2 is not resolved: 70%")
