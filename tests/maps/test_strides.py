import numpy as np
from model_solver import ModelSolver

from nekboost.maps.driver import Driver
from nekboost.maps.strides import Strides


def warmed_up(stride):
    solver = ModelSolver()
    strides = Strides(Driver(solver), solver.description)
    strides.start_over(stride)
    strides.advance(100, (), wary=False)
    return strides


def image(strides, state, piece):
    strides.begin(state, corrected=False)
    while not strides.done:
        strides.advance(piece, (), wary=False)
    return strides.result()


def test_a_stride_is_a_function_of_its_state_however_it_is_cut():
    strides = warmed_up(30)
    start = strides.result()
    whole = image(strides, start, 1000)
    assert not np.array_equal(whole, start)
    assert np.array_equal(image(strides, start, 7), whole)


def test_a_check_that_is_undone_counts_its_steps_and_leaves_the_state():
    strides = warmed_up(30)
    before, step = strides.result(), strides.step
    strides.begin_check()
    assert len(strides.check(4, ()).records) == strides.step - step > 0
    strides.undo_check()
    assert strides.state() is before
