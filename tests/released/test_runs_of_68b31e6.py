"""What the second release stored must open whole, and resume. Never regenerate these archives.

Each holds a case folder of the Fortran host. `runs.json` has the command that made it, and the
steps that the release needed for that command without a stop.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from host_checks import exact_modes, needs_mpi4py, read_field, sharded, steady_state, table
from scipy.optimize import brentq

from nekboost.storage import tables
from nekboost.storage.records import read_history, read_summary

HERE = Path(__file__).parent / "68b31e6"
RUNS = json.loads((HERE / "runs.json").read_text())
STOPPED = [name for name in RUNS if "stopped" in name]


def unpacked(name, place):
    shutil.unpack_archive(HERE / "runs" / f"{name}.zip", place.folder)
    return place


def assert_steady(path, b):
    np.testing.assert_allclose(read_field(path)[:2], steady_state(b), atol=1e-6)


def resume_and_check(name, case, launch):
    (command, *flags), b = RUNS[name]["command"], RUNS[name]["b"]
    before, history = case.summary, (case.out / "history.csv").read_text()
    process = launch(command, *flags, "--resume")
    assert process.returncode == 0, process.text
    summary = case.summary
    assert summary.keys() >= before.keys() - {"progress"}
    # Its crossings stand, but are marked as estimates.
    crossings = [event for event in before.get("events", ()) if command == "branch"]
    assert len(summary["warnings"]) == len(crossings)
    assert all("earlier release" in warning for warning in summary["warnings"])
    assert (case.out / "history.csv").read_text().startswith(history)
    # A run that had lost its history, its basis or its points would need far more. A search
    # also repeats a stride and its reference, and measures its error in Δt.
    # A branch now solves for its crossings, and an onset for its tangents and its event's mode.
    allowance = {"run": 1.15, "eig": 1.25, "onset": 1.45, "branch": 3.2}[command]
    assert before["steps"] <= summary["steps"] <= allowance * RUNS[name]["steps_in_all"]
    assert summary["corrections"] >= before["corrections"]
    assert summary["stokes_steps"] >= before["stokes_steps"]
    if command == "run":
        assert_steady(Path(summary["base_flow"]), b)
    if command == "eig":
        (mode,) = summary["modes"]
        found = complex(mode["growth_rate"], mode["angular_frequency"])
        assert found == pytest.approx(exact_modes(b)[0][0], abs=2e-5)
    if command in ("branch", "onset"):
        now = {point["parameter"]: point for point in summary["points"]}
        for point in before["points"]:
            assert all(now[point["parameter"]][key] == point[key] for key in ("steps", "residual"))
        for point in summary["points"]:
            assert_steady(case.out / point["field"], point["parameter"])
        hopf = brentq(lambda b: exact_modes(b)[0][0].real, 1.5, 2.6, xtol=1e-9)
        event = summary["events"][0]
        assert abs(event["parameter"] - hopf) <= event["uncertainty"] < 0.05


@pytest.mark.parametrize("name", RUNS)
def test_its_tables_open_whole(name, place):
    out = unpacked(name, place).out
    assert read_summary(out) == place.summary and place.summary["status"] == RUNS[name]["status"]
    for path in out.glob("**/history.csv"):
        rows, history = table(path), read_history(path.parent)
        for column in rows[0]:
            np.testing.assert_array_equal(history[column], [float(row[column]) for row in rows])
    for read, path in ((tables.read_modes, "modes/modes"), (tables.read_branch, "branch/branch")):
        stored = out / f"{path}.json"
        assert read(out) == (json.loads(stored.read_text()) if stored.exists() else None)


@pytest.mark.parametrize("name", RUNS)
def test_it_resumes_on_its_own_binary(name, workplaces, second_released_host):
    case = unpacked(name, workplaces(host=second_released_host))
    resume_and_check(name, case, lambda command, *flags: case.run(*flags, command=command))


@needs_mpi4py
@pytest.mark.parametrize("name", [name for name in STOPPED if name.endswith("sharded")])
def test_shards_resume_it_on_a_new_binary(name, case):
    def launch(command, *flags):
        return sharded(case, *flags, command="serve" if command == "run" else command)

    resume_and_check(name, unpacked(name, case), launch)


@pytest.mark.parametrize(
    "command", [["eig"], ["branch", "--param", "viscosity", "--to", 2.5]], ids=["eig", "branch"]
)
def test_a_finished_run_is_the_start_of_what_follows(command, case):
    unpacked("run-finished", case)
    rows = len(table(case.out / "history.csv"))
    assert case.run(*command[1:], command=command[0]).returncode == 0
    assert len(table(case.out / "history.csv")) < rows + 20
