"""Modes and branches on real Nek5000, held against plain runs. See docs/supported.md."""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from host_checks import table
from real.ready import CASES, MARKS, ROOT, execute, launcher

from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.storage.records import read_summary

pytestmark = MARKS
AMPLITUDE = 1e-4


def named(key):
    return [name for name, expect in CASES.items() if key in expect] if ROOT else [None]


def nekboost(folder, name, *arguments):
    server = [sys.executable, "-m", "nekboost", *map(str, arguments), "--"]
    return execute(server + launcher(name, "nek5000"), folder)


def marched(source, folder, field):
    """After the short plain run of `restart/`, and how long that was."""
    shutil.copytree(source, folder)
    shutil.copytree(source / "restart", folder, dirs_exist_ok=True)
    write_field(folder / "start.f00001", replace(field, time=0.0))
    execute(launcher(source.name, "nek5000-plain"), folder)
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
    if method := expect.get("method"):
        assert (
            json.loads((folder / "nekboost.out/modes/modes.json").read_text())["method"] == method
        )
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


@pytest.mark.parametrize("name", named("adjoint_by_steps"))
def test_the_linear_solvers_adjoint_is_the_jacobians(name, nek_cases, tmp_path):
    adjoints = []
    for stepping in ("auto", "stokes"):
        folder = shutil.copytree(nek_cases / name, tmp_path / stepping)
        done = nekboost(folder, name, "eig", "--adjoint", "--stepping", stepping)
        assert done.returncode == 0, done.stdout
        direct, adjoint = (
            values(read_field(folder / f"nekboost.out/modes/{kind}_re0.f00001"))
            for kind in ("direct", "adjoint")
        )
        adjoints.append((direct, adjoint))
    (direct, exact), (other, adjoint) = adjoints
    adjoint = adjoint * np.sign(np.vdot(direct, other))
    assert np.linalg.norm(adjoint - exact) < 0.02 * np.linalg.norm(exact)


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
