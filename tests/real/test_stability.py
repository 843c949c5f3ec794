"""Modes and branches on real Nek5000, held against plain runs. See docs/supported.md."""

import json
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from host_checks import table

from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.storage.records import read_summary

_ROOT = os.environ.get("NEKBOOST_NEK_CASES")
_UNSET = "NEKBOOST_NEK_CASES is unset: it names the folder of ready-built Nek5000 cases"
pytestmark = [pytest.mark.nek, pytest.mark.skipif(not _ROOT, reason=_UNSET)]
CASES = {
    path.parent.name: json.loads(path.read_text())
    for path in (sorted(Path(_ROOT).glob("*/expect.json")) if _ROOT else [])
}
AMPLITUDE = 1e-4
SECONDS_UNTIL_HUNG = 1200


def named(key):
    return [name for name, expect in CASES.items() if key in expect] if _ROOT else [None]


def execute(folder, name, *before, binary="./nek5000"):
    ranks = CASES[name]["ranks"]
    return subprocess.run(
        [*before, *["mpirun", "-np", str(ranks)] * (ranks > 1), binary],
        cwd=folder,
        env={k: v for k, v in os.environ.items() if k != "NEKBOOST_CONNECTION"},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        errors="replace",
        timeout=SECONDS_UNTIL_HUNG,
    )


def nekboost(folder, name, *arguments):
    return execute(folder, name, sys.executable, "-m", "nekboost", *map(str, arguments), "--")


def marched(source, folder, field):
    """After the short plain run of `restart/`, and how long that was."""
    shutil.copytree(source, folder)
    shutil.copytree(source / "restart", folder, dirs_exist_ok=True)
    write_field(folder / "start.f00001", replace(field, time=0.0))
    execute(folder, source.name, binary="./nek5000-plain")
    end = read_field(sorted(folder.glob("*0.f[0-9]*"))[-1])
    return values(end), end.time


def values(field):
    return np.array([array for name, array in field.variables().items() if name != "p"])


def plus(base, mode, share):
    def summed(ours, theirs):
        return None if ours is None else ours + share * theirs

    names = ("velocity", "pressure", "temperature")
    parts = {name: summed(getattr(base, name), getattr(mode, name)) for name in names}
    return replace(base, **parts, scalars=tuple(map(summed, base.scalars, mode.scalars)))


@pytest.mark.parametrize("name", named("eig"))
def test_a_plain_run_from_the_mode_evolves_by_its_eigenvalue(name, nek_cases, tmp_path):
    source, expect = nek_cases / name, CASES[name]["eig"]
    folder = shutil.copytree(source, tmp_path / "eig")
    done = nekboost(folder, name, "eig", *["--adjoint"] * expect.get("adjoint", False))
    assert done.returncode == 0, done.stdout
    summary = read_summary(folder / "nekboost.out")
    (mode,), base = summary["modes"], read_field(Path(summary["base_flow"]))
    assert ("adjoint" in mode) == expect.get("adjoint", False)
    real, imaginary = (
        read_field(folder / "nekboost.out/modes" / mode["files"][f"direct_{part}"])
        for part in ("re", "im")
    )
    calm, _ = marched(source, tmp_path / "calm", base)
    disturbed, span = marched(source, tmp_path / "disturbed", plus(base, real, AMPLITUDE))
    growth = np.exp(complex(mode["growth_rate"], mode["angular_frequency"]) * span)
    start = values(real)
    expected = (growth * (start + 1j * values(imaginary))).real
    error = (disturbed - calm) / AMPLITUDE - expected
    # A first-order restart errs by about this share of the change.
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(expected - start)


@pytest.mark.parametrize("name", named("branch"))
def test_a_branch_returns_to_the_marched_flow(name, nek_cases, tmp_path):
    folder = shutil.copytree(nek_cases / name, tmp_path / "branch")
    parameter, start, own = CASES[name]["branch"]
    done = nekboost(folder, name, "branch", "--param", parameter, "--from", start, "--to", own)
    assert done.returncode == 0, done.stdout
    first, *_, last = table(folder / "nekboost.out/branch.csv")
    reference = values(read_field(folder / "marched.f00001"))
    distances = (
        np.abs(values(read_field(folder / "nekboost.out" / row["field"])) - reference).max()
        for row in (first, last)
    )
    assert next(distances) > 1e-3 * np.abs(reference).max() > 100 * next(distances)
