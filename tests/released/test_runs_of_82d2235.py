"""What the first release stored must open whole, and resume. Never regenerate these folders.

Beside a stopped run, `continued.csv` holds the steps that the release went on to take. One that
stopped amid long OIFS steps goes on with the case's own scheme instead.
"""

import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from host_checks import assert_base_flow, needs_mpi4py, sharded
from model_solver import ModelSolver, run

from nekboost import BoostConv
from nekboost.outcomes import Status
from nekboost.storage.records import read_history, read_summary

HERE = Path(__file__).parent / "82d2235"
RUNS = HERE / "runs"


def assert_goes_on_as_the_release_did(name, out):
    before, after = read_history(RUNS / name)["residual"], read_history(out)["residual"]
    assert after[: len(before)].tolist() == before.tolist()
    continued = np.loadtxt(RUNS / name / "continued.csv")
    np.testing.assert_allclose(after[len(before) :][: len(continued)], continued, rtol=1e-5)


@pytest.mark.parametrize("stored", sorted(RUNS.iterdir()), ids=lambda path: path.name)
def test_summary_and_history_open_whole(stored):
    assert read_summary(stored) == json.loads((stored / "summary.json").read_text())
    names, *rows = csv.reader((stored / "history.csv").read_text().splitlines())
    history = read_history(stored)
    assert np.array_equal([history[name] for name in names], np.array(rows, float).T)


@pytest.mark.parametrize("name", ["model", "model-long-steps"])
def test_a_run_of_the_model_resumes_with_its_history(name, tmp_path):
    def model():
        return ModelSolver() if name == "model" else ModelSolver(dt=0.004)

    out = shutil.copytree(RUNS / name, tmp_path / "out")
    summary = read_summary(out)
    one_more = run(model(), out, resume=True, max_steps=summary["steps"] + 1)
    assert one_more.figures["columns"] == summary["columns"] > 0
    solver = model()
    assert run(solver, out, resume=True).end.status is Status.CONVERGED
    assert np.abs(solver.state[0] - 1).max() < 1e-6
    if name == "model":
        assert_goes_on_as_the_release_did(name, out)
    else:
        assert set(read_history(out)["dt"][summary["steps"] :]) == {0.004}


@pytest.mark.parametrize("name", ["host", "host-sharded"])
@pytest.mark.parametrize("binary", ["released_host", "host"])
def test_a_run_of_the_host_resumes_on_the_old_binary_and_on_a_new_one(
    name, binary, workplaces, request
):
    case = workplaces(host=request.getfixturevalue(binary))
    shutil.copytree(RUNS / name, case.out)
    assert_base_flow(case, case.run("--resume"))
    assert_goes_on_as_the_release_did(name, case.out)
    assert case.summary["stokes_steps"] == 0
    stored = read_summary(RUNS / name)
    assert case.summary.keys() >= stored.keys()
    for part in ("settings", "solver", "versions"):
        assert case.summary[part].keys() >= stored[part].keys()
    assert read_history(case.out).keys() >= read_history(RUNS / name).keys()


@needs_mpi4py
def test_shards_resume_a_sharded_run(workplaces, released_host):
    case = workplaces(host=released_host)
    shutil.copytree(RUNS / "host-sharded", case.out)
    assert_base_flow(case, sharded(case, "--resume"))
    assert_goes_on_as_the_release_did("host-sharded", case.out)


def test_a_run_of_a_python_solver_resumes(place):
    shutil.copytree(RUNS / "burgers", place.out)
    assert place.nekboost("mock", "burgers", "--points", 20, "--resume").returncode == 0
    assert_goes_on_as_the_release_did("burgers", place.out)


@pytest.mark.parametrize("method", ["robust", "classical"])
def test_a_kernel_state_continues(method):
    stored = np.load(HERE / f"kernel-{method}.npz")
    small = {name[6:]: stored[name] for name in stored if name.startswith("small-")}
    kernel = BoostConv(4, method=method)
    kernel.import_state(
        json.loads(stored["scalars"].item()),
        small,
        lambda name, rows: np.copyto(rows, stored[f"rows-{name}"]),
    )
    for residual, xi in zip(stored["next_residuals"], stored["next_steps"], strict=True):
        np.testing.assert_allclose(kernel.update(residual), xi, rtol=1e-9, atol=1e-12)
