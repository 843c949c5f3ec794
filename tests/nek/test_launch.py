"""The solver gets the connection through its launcher, or the run says that it did not."""

from pathlib import Path

import pytest
from processes import NEKBOOST

from nekboost.outcomes import Status
from nekboost.wire.connection import export_warning, solver_environment


@pytest.fixture(autouse=True)
def outside_a_job(monkeypatch):
    for name in ("SLURM_EXPORT_ENV", "SRUN_EXPORT_ENV", "NEKBOOST_WAIT"):
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize("variable", ["SLURM_EXPORT_ENV", "SRUN_EXPORT_ENV"])
@pytest.mark.parametrize(
    ("given", "passed", "warns"),
    [
        ("NONE", "NEKBOOST_CONNECTION", True),
        ("NIL", "NEKBOOST_CONNECTION", True),
        ("PATH,A=1", "PATH,A=1,NEKBOOST_CONNECTION", True),
        ("NEKBOOST_CONNECTION=stale,A", "A,NEKBOOST_CONNECTION", False),
        ("ALL", "ALL", False),
        ("ALL,A=1", "ALL,A=1", False),
    ],
)
def test_slurm_passes_on_our_variable_and_no_other(monkeypatch, variable, given, passed, warns):
    monkeypatch.setenv(variable, given)
    environment = solver_environment(Path("here"), {})
    assert (environment[variable], environment["NEKBOOST_CONNECTION"]) == (passed, "here")
    assert bool(export_warning()) == warns


@pytest.mark.parametrize("settings", [{"step_ms": 20}, {"steps": 2000}], ids=["marching", "ended"])
def test_a_launcher_that_drops_the_variable_is_named(case, settings):
    case.configure(**settings)
    process = case.nekboost("run", "--", "env", "-u", "NEKBOOST_CONNECTION", *case.solver())
    assert process.returncode == Status.NO_SOLVER.value
    assert "did not get NEKBOOST_CONNECTION" in case.summary["message"]
    assert "nekboost init" not in process.text


def test_the_shims_own_complaint_is_the_remedy(case):
    command = "env", "NEKBOOST_CONNECTION=nowhere", "NEKBOOST_WAIT=0", *case.solver()
    assert case.finish(case.start(*NEKBOOST, "run", "--", *command)).returncode == 15
    assert "cannot read the connection file" in case.summary["message"].splitlines()[0]
