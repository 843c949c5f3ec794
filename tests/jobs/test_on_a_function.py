"""The steady job needs only a map and a journal: no solver, socket or file."""

import json

import numpy as np
import pytest

from nekboost.jobs.steady.job import Steady
from nekboost.maps.map import Steps
from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.saved import Saved
from nekboost.state.shards import Shards

RATES = np.array([3.2, 3.5, 3.8])


class Function(Saved):
    step: int = 0
    done: bool = False
    stride, offset, dt, check_steps = 1, 0, 1.0, 0
    exhausted, settling, corrected = False, False, False

    def __init__(self, function, start):
        self.function, self.anchor, self.image = function, start, start

    @property
    def at_milestone(self):
        return self.done

    def advance(self, most_steps, tolerances, wary):
        self.image, self.step, self.done = self.function(self.anchor), self.step + 1, True
        change = np.linalg.norm(self.image - self.anchor)
        return Steps(self.step, np.array([[self.step, 1.0, 0.0, change]]))

    def state(self):
        return self.image

    result = state

    def renew(self):
        pass

    def begin(self, state, corrected):
        self.anchor, self.corrected, self.done = state, corrected, False


class Notebook:
    def __init__(self, stop_after=None):
        self.residuals, self.stop_after = [], stop_after

    def note(self, text):
        pass

    def add_steps(self, steps, residuals):
        self.residuals += residuals.tolist()

    def most_steps(self):
        return 1

    def pause(self):
        if len(self.residuals) == self.stop_after:
            return RunEnded(Status.INTERRUPTED, "enough")


def logistic_job(journal, **given):
    description = Description("python", (Block("x", "field", "state", RATES.size),))
    layout = Layout(description, np.ones(1, int), np.ones(1, bool), np.zeros((1, 3)), np.empty(0))
    logistic = Function(lambda x: RATES * x * (1 - x), np.full(RATES.size, 0.7))
    job = Steady(logistic, layout, Settings(stride=1, **given), Shards(), journal)
    job.start(-1.0)
    return job


def test_it_finds_the_fixed_point_that_plain_iteration_leaves():
    job = logistic_job(Notebook(), tol=1e-11)
    assert job.run().status is Status.CONVERGED
    assert job.map.state() == pytest.approx(1 - 1 / RATES, abs=1e-10)
    assert logistic_job(Notebook(), method="none", max_steps=500).run().status is Status.MAX_STEPS


def test_the_journal_can_stop_it():
    job = logistic_job(Notebook(stop_after=3))
    assert (job.run().status, job.map.step) == (Status.INTERRUPTED, 3)


def test_its_parts_restore_what_they_saved_through_json():
    stopped, fresh = logistic_job(Notebook(stop_after=4)), logistic_job(Notebook())
    stopped.run()
    values = json.loads(json.dumps(stopped.save()))
    assert values["corrections"] > 0
    fresh.restore(values)
    assert json.loads(json.dumps(fresh.save())) == values
