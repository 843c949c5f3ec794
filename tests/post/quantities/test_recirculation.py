import numpy as np
import pytest
from post import shapes

from nekboost.post import analyse


def lengths(corners, bubbles):
    """Unit squares in a stream with u < 0 in the ellipses (x, y, half length, half height)."""
    grid = x, y = shapes.around_squares(corners)
    u = np.ones_like(x)
    for at_x, at_y, a, b in bubbles:
        u -= 2 * 0.5 ** (((x - at_x) / a) ** 2 + ((y - at_y) / b) ** 2) * (abs(y - at_y) < 2.4)
    for left, bottom in corners:
        u[np.maximum(abs(x - left - 0.5), abs(y - bottom - 0.5)) < 0.5 + 1e-9] = 0
    bodies = analyse(shapes.flow(grid, [u, 0 * u])).quantities["bodies"]
    return [body["recirculation_length"] for body in bodies]


def test_each_of_two_bodies_side_by_side_has_its_own_bent_bubble():
    found = lengths([(0, -2), (0, 1)], [(2, -1.7, 1.5, 0.6), (2.5, 1.95, 2.3, 0.5)])
    assert found == pytest.approx([2.5, 3.8], abs=5e-3)


def test_a_bubble_that_reaches_the_next_body_has_no_length():
    assert lengths([(0, 0), (3, 0)], [(3, 0.5, 2.5, 0.45)]) == [None, pytest.approx(1.5, abs=5e-3)]


def test_the_next_bodys_bubble_is_not_the_firsts():
    assert lengths([(0, 0), (3, 0)], [(5, 0.5, 0.9, 0.5)]) == [0, pytest.approx(1.9, abs=5e-3)]


def test_a_bubble_that_two_bodies_share_is_neithers():
    assert lengths([(0, -1), (0, 1)], [(1.5, 0.5, 3, 2)]) == [None, None]


def test_on_a_plate_each_bump_has_its_own():
    x, above = shapes.box([np.arange(-3, 15.5, 0.5), [0, 0.3, 1, 3]], 7)
    bumps = sum(np.cos(np.pi / 2 * (x - at).clip(-1, 1)) ** 2 for at in (0, 6))
    u = above * (1 - 2 * 0.5 ** (((x - 2) / 0.5) ** 2) - 2 * 0.5 ** ((x - 9) ** 2))
    flow = shapes.flow(np.array([x, above + bumps * (1 - above / 3)]), [u, 0 * u])
    bodies = analyse(flow, roughness=False).quantities["bodies"]
    assert [body["recirculation_length"] for body in bodies] == pytest.approx([1.5, 3], abs=1e-3)
