"""What a released version stored must open whole in this one. Never regenerate these folders."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from model_solver import ModelSolver, run

from nekboost.coupling.outcomes import Status
from nekboost.coupling.records import read_history, read_summary

RELEASED = sorted((Path(__file__).parent / "released").iterdir())


@pytest.mark.parametrize("stored", RELEASED, ids=lambda path: path.name)
def test_a_stored_run_resumes_with_its_history(stored, tmp_path):
    out = shutil.copytree(stored, tmp_path / "out")
    summary, before = read_summary(out), read_history(out)
    assert (summary["status"], summary["steps"]) == ("max_steps", len(before["step"]))

    one_more = run(ModelSolver(), out, resume=True, max_steps=summary["steps"] + 1)
    assert one_more.figures["columns"] == summary["columns"] > 0
    solver = ModelSolver()
    assert run(solver, out, resume=True).end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
    after = read_history(out)["residual"]
    assert after[: summary["steps"]].tolist() == before["residual"].tolist()
    assert after[summary["steps"]] == pytest.approx(summary["residual"], rel=0.1)
