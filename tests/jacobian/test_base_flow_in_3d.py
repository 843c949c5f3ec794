"""Newton steps on large factors, and the choice between them and time steps."""

from dataclasses import replace

import numpy as np
import pytest
from jacobian.solid_solver import Box, SolidSolver
from jobs.test_on_a_function import Notebook

from nekboost.jacobian.ordering import Ordering
from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.strides import Strides
from nekboost.outcomes import Status
from nekboost.settings import Settings
from nekboost.state.messages import Report
from nekboost.state.shards import Shards

DT = 0.05


class Stirred(SolidSolver):
    """A force drives it. It marches with explicit advection."""

    def __init__(self):
        self.force = 0.0
        super().__init__(Box(count=4, dealiasing=6, viscosity=0.02, bend=0.03))
        self.own_jacobian, self.time = self.jacobian(), 0.0
        self.now = 0 * self.stirred()
        self.step = self.own_jacobian.linearise(self.now).factorise(1 / DT).step
        self.force = self.mass * self.stirred()[: 4 * self.mass.size].reshape(4, *self.mass.shape)

    def field_terms(self, fields):
        return super().field_terms(fields) + self.force

    def execute(self, order):
        if order.answers(self.layout.description):
            return super().execute(order)
        self.now, records = self.now if order.state is None else order.state, []
        for _ in range(order.steps):
            before, self.now = self.now, self.step(self.own_jacobian.residual(self.now))
            rates = ((self.now - before)[: 4 * self.mass.size].reshape(4, -1) / DT) ** 2
            rates, self.time = rates @ self.mass.ravel(), self.time + DT
            records.append([self.time, DT, 0.5, rates[:3].sum() ** 0.5, rates[3] ** 0.5])
        return Report(np.reshape(records, (-1, 5)), state=self.now, clock=(self.time, *[DT] * 4))


class Notes(Notebook):
    def __init__(self, stop_after=None):
        super().__init__(stop_after)
        self.notes = []

    def note(self, text):
        self.notes.append(text)


def steady(solver, journal, ranks=1, **given):
    layout = solver.layout
    layout = replace(layout, description=replace(layout.description, history_steps=1))
    scheme = Strides(Driver(solver, ranks), layout.description)
    job = Steady(scheme, layout, Settings(tol=1e-9, **given), Shards(), journal)
    job.start(-1.0)
    return job


def test_few_factors_reach_the_flow_that_marching_does(monkeypatch):
    solver, made, factorise = Stirred(), [], Ordering.factorise
    monkeypatch.setattr(Ordering, "factorise", lambda *a: made.append(a[2]) or factorise(*a))
    job = steady(solver, journal := Notes())
    assert job.run().status is Status.CONVERGED
    assert journal.notes[0].startswith("taking Newton steps, which should take about 0.")
    assert made[0] > 0.1 and len(made) <= 4 and job.ladder.turn == "newton"
    marched = Stirred()
    assert steady(marched, Notes(), method="none").run().status is Status.CONVERGED
    fields = slice(4 * solver.mass.size)
    assert np.abs(solver.now[fields]).max() > 0.3
    np.testing.assert_allclose(solver.now[fields], marched.now[fields], atol=1e-7)


@pytest.mark.parametrize("stepping", ["auto", "newton"])
def test_many_ranks_beside_one_server_take_time_steps_unless_told(stepping):
    job = steady(Stirred(), journal := Notes(stop_after=6), ranks=10**6, stepping=stepping)
    job.run()
    if stepping == "auto":
        assert journal.notes[0].startswith("going without Newton steps, which should take about")
        assert "--stepping newton" in journal.notes[0] and not job.ladder.steps["newton"]
    else:
        assert job.ladder.steps["newton"] > 0
