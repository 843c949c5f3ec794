import numpy as np
import pytest

from nekboost.state import recycling

SIZE = 100_003


def address(array):
    return array.__array_interface__["data"][0]


@pytest.mark.parametrize("keep", [lambda a: a, lambda a: a[5:][::2], lambda a: memoryview(a[5:])])
def test_memory_returns_only_when_its_last_view_is_gone(keep):
    first = recycling.empty(SIZE)
    first[:] = 1.0
    where, view = address(first), keep(first)
    del first
    second = recycling.empty(SIZE)
    second[:] = 2.0
    assert (np.asarray(view) == 1.0).all()
    del view
    # Were the memory freed, the allocator would give it to this array.
    rival = np.zeros(SIZE)
    assert address(recycling.empty(SIZE)) == where != address(rival)


def test_a_spare_of_another_size_is_not_handed_out():
    recycling.empty(SIZE)
    assert recycling.empty(SIZE - 1).shape == (SIZE - 1,)
