import math

import numpy as np
import pytest

from nekboost.cases.sphere import sphere_mesh
from nekboost.errors import NekboostError
from nekboost.jobs.waves.secant import find_zero
from nekboost.state.description import Description
from nekboost.state.wavenumbers import Wavenumbers

PLANE, AXIS = Description("nek5000", ()), Description("nek5000", (), axisymmetric=True)


@pytest.mark.parametrize(
    ("text", "description", "values"),
    [
        ("0.91", PLANE, [0.91]),
        ("2,1,1", AXIS, [1, 2]),
        ("0.5:1.5:3", PLANE, [0.5, 1, 1.5]),
        ("0:3", AXIS, [0, 1, 2, 3]),
    ],
)
def test_wavenumbers_are_read_and_stored_as_typed(text, description, values):
    asked = Wavenumbers.parse(text)
    assert asked.values(description) == values and Wavenumbers.parse(str(asked)) == asked


@pytest.mark.parametrize("text", ["", "x", "-1", "2:1", "1:", "1:2:1", "1:2:3:4", "nan", "1:2:2.5"])
def test_what_is_no_wavenumber_is_refused(text):
    with pytest.raises(ValueError, match="^is "):
        Wavenumbers.parse(text)


def test_m_is_whole():
    with pytest.raises(NekboostError, match="whole numbers"):
        Wavenumbers.parse("0.5:2").values(AXIS)


@pytest.mark.parametrize(
    "function", [math.atan, math.sinh, lambda x: np.cbrt(x), lambda x: max(x, x / 50)]
)
@pytest.mark.parametrize("start", [-7.0, 5.0])
def test_a_zero_is_found_where_plain_secants_would_stray(function, start):
    zero = find_zero(function, (start, function(start)), -start / 9, (-10, 10), 1e-6)
    assert abs(zero.place) <= 2 * zero.error


def test_a_zero_beyond_the_bounds_is_not_found():
    assert find_zero(math.exp, (0, 1), -0.1, (-3, 1), 1e-6)[:2] == (-3, None)


def test_the_spheres_mesh_has_the_axis_on_first_faces():
    mesh = sphere_mesh()
    mesh.check()
    assert set(np.nonzero(mesh.codes[0] == "A")[1]) == {0} and mesh.corners[..., 1].min() == 0
    for curve in mesh.curves:
        ends = mesh.face_corners()[curve.element, curve.side]
        np.testing.assert_allclose(np.hypot(*ends.T), abs(curve.values[0]))
    assert np.allclose(np.hypot(*mesh.face_corners()[mesh.codes[0] == "W"].T), 0.5)
