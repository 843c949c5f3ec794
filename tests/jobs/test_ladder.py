"""A further method needs its class and one entry in the ladder, and nothing else."""

import numpy as np
import pytest
from model_solver import SIZE, WITH_STOKES, ModelSolver, run

from nekboost.jobs.solving import ladder
from nekboost.jobs.solving.method import Method
from nekboost.maps.steps import Steps
from nekboost.outcomes import Status


class Halving(Method):
    """Knows the answer, and halves the way to it with each step."""

    KEY, NAME = "halving", "halvings"
    count: int = 0
    gives_up_after = np.inf

    def __init__(self, context):
        super().__init__(context, window=1)

    def bytes_needed(self, window):
        return 0

    def begin(self, state):
        self.context.corrector.begin(state[:SIZE], self.window)
        self.count += 1

    def advance(self):
        corrector, scheme = self.context.corrector, self.context.scheme
        corrector.lowest = (corrector.lowest + 1) / 2
        self.count, scheme.step = self.count + 1, scheme.step + 1
        steps = Steps(scheme.step, np.array([[0.0, 1.0, 0.0, 0.5**self.count]]))
        self.context.journal.add_steps(steps, steps.records[:, -1])
        return steps

    def is_ready(self):
        return self.count % 10 == 0

    def hand_over(self):
        self.context.scheme.adopt(self.context.layout.whole(self.context.corrector.lowest))

    def failure(self):
        return "enough" * (self.count > self.gives_up_after)


@pytest.fixture(autouse=True)
def with_halving(monkeypatch):
    monkeypatch.setattr(ladder, "METHODS", (Halving, *ladder.METHODS))


def test_it_gets_the_first_turn_and_the_scheme_has_the_last_word(tmp_path):
    solver = ModelSolver(capabilities=WITH_STOKES)
    result = run(solver, tmp_path)
    assert result.end.status is Status.CONVERGED and np.abs(solver.state[0] - 1).max() < 1e-8
    assert result.figures["halving_steps"] == 27 and result.figures["stokes_steps"] == 0


def test_the_next_method_goes_on_from_where_it_gives_up(tmp_path, monkeypatch):
    monkeypatch.setattr(Halving, "gives_up_after", 12)
    result = run(ModelSolver(capabilities=WITH_STOKES), tmp_path)
    assert result.end.status is Status.CONVERGED and result.figures["stokes_steps"] > 0
    assert any("leaving halvings for Stokes steps: enough" in note for note in result.notes)


@pytest.mark.parametrize("stop", [7, 15, 22])
def test_its_state_is_checkpointed(tmp_path, stop):
    run(ModelSolver(), tmp_path / "whole")
    run(ModelSolver(), tmp_path / "parts", max_steps=stop)
    run(ModelSolver(), tmp_path / "parts", resume=True)
    whole, parts = ((tmp_path / name / "history.csv").read_text() for name in ("whole", "parts"))
    assert parts == whole
