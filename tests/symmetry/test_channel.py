"""Half a closed, heated channel with a sponge and a fixed flow rate, against the whole of it."""

from dataclasses import replace

import numpy as np
import pytest
from waves import parallel_solver
from waves.parallel_solver import ALONG, N, Parallel, Solver, distance, line

from nekboost.jacobian.spectrum import Wanted
from nekboost.maps.driver import Driver
from nekboost.maps.jacobian import Jacobian
from nekboost.maps.symmetry import Symmetry
from nekboost.state.mirrors import Mirror

HALF = Parallel("half", 0, 3, 0.03, conductivity=0.04, t2=0.7, gx=0.8, drag=0.3)


def linearised(flow):
    solver = Solver(flow)
    layout = replace(solver.layout, description=replace(solver.layout.description, flow_axis=1))
    driver = Driver(solver)
    driver.has_stepped = True
    jacobian = Jacobian(driver, layout)
    return (
        solver,
        jacobian,
        jacobian.linearise(solver.vector(lambda k, own: solver.profiles(own.y))),
    )


def leading(linear, count):
    return [mode.value for mode in linear.modes(Wanted(count, 2.0)).modes]


@pytest.mark.parametrize("stress", [False, True])
def test_the_two_kinds_together_are_the_modes_of_the_whole(stress, monkeypatch):
    solver, jacobian, even = linearised(flow := replace(HALF, stress=stress))
    along = np.tile(line(False)[0], N) / 2
    points = np.array([[k % ALONG + along, own.y] for k, own in enumerate(solver.elements)])
    own = even.unknowns
    unknowns = Symmetry(own.layout, own.nodes, own.masks, points).antisymmetric([Mirror(1, 0)])
    odd = leading(jacobian.in_unknowns(even, unknowns), 4)
    both = sorted(odd + leading(even, 4), key=lambda value: -value.real)[:4]

    monkeypatch.setattr(parallel_solver, "ACROSS", 2 * parallel_solver.ACROSS)
    whole = leading(linearised(replace(flow, shape="channel", inner=-1))[2], 4)
    assert distance(both, whole) < 1e-6 and 0 < len({*odd} & {*both}) < 4
