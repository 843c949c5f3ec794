"""The steady job needs only a step function and a journal: no socket and no file."""

import json

import numpy as np
import pytest

from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.strides import Strides
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Report
from nekboost.state.shards import Shards

RATES = np.array([3.2, 3.5, 3.8])


class Logistic:
    state = np.full(RATES.size, 0.7)

    def execute(self, order):
        self.state, records = self.state if order.state is None else order.state, []
        for _ in range(order.steps):
            before, self.state = self.state, RATES * self.state * (1 - self.state)
            records.append([0.0, 1.0, 0.0, np.linalg.norm(self.state - before)])
        return Report(np.reshape(records, (-1, 4)), state=self.state)


class Notebook:
    def __init__(self, stop_after=None):
        self.residuals, self.stop_after = [], stop_after

    def note(self, text):
        pass

    def add_steps(self, steps, residuals):
        self.residuals += residuals.tolist()

    def steps_left(self):
        return np.inf

    def most_steps(self):
        return 1

    def pause(self):
        if len(self.residuals) == self.stop_after:
            return RunEnded(Status.INTERRUPTED, "enough")


def logistic_job(journal, **given):
    description = Description("python", (Block("x", "field", "state", RATES.size),))
    layout = Layout(description, np.ones(1, int), np.ones(1, bool), np.zeros((1, 3)), np.empty(0))
    logistic = Strides(Driver(Logistic()), description)
    job = Steady(logistic, layout, Settings(stride=1, **given), Shards(), journal)
    job.start(-1.0)
    return job


def test_it_finds_the_fixed_point_that_plain_iteration_leaves():
    job = logistic_job(Notebook(), tol=1e-11)
    assert job.run().status is Status.CONVERGED
    assert job.scheme.state() == pytest.approx(1 - 1 / RATES, abs=1e-10)
    assert logistic_job(Notebook(500), method="none").run().status is Status.INTERRUPTED


def test_the_journal_can_stop_it():
    job = logistic_job(Notebook(stop_after=3))
    assert (job.run().status, job.scheme.step) == (Status.INTERRUPTED, 3)


def test_its_parts_restore_what_they_saved_through_json():
    stopped, fresh = logistic_job(Notebook(stop_after=4)), logistic_job(Notebook())
    stopped.run()
    values = json.loads(json.dumps(stopped.save()))
    assert values["history"]["corrections"] > 0
    fresh.restore(values)
    assert json.loads(json.dumps(fresh.save())) == values
