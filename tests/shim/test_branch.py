"""`nekboost branch` and `onset` on the Fortran host, whose b stands in the viscosity's place."""

import numpy as np
import pytest
from host_checks import exact_modes, needs_mpi4py, read_field, sharded, steady_state, table
from processes import NEKBOOST, wait_until
from scipy.optimize import brentq

from nekboost.outcomes import Status

UP = ("--param", "Viscosity", "--to", 2.8, "--at", "1.6, 2.25")


@pytest.fixture(scope="module")
def hopf():
    return brentq(lambda b: exact_modes(b)[0][0].real, 1.5, 2.6, xtol=1e-9)


@pytest.fixture
def case(case):
    case.configure(b=1.4)
    return case


def branch(case, *flags, **options):
    return case.run(*flags, command="branch", **options)


def onset(case, *flags):
    return case.run("--param", "viscosity", "--between", *flags, command="onset")


def column(case, name):
    return [float(row[name] or "nan") for row in table(case.out / "branch.csv")]


def assert_on_branch(case, to_b=float):
    for row in table(case.out / "branch.csv"):
        exact = steady_state(to_b(float(row["parameter"])))
        np.testing.assert_allclose(read_field(case.out / row["field"])[:2], exact, atol=1e-6)
        assert float(row["kinetic_energy"]) == pytest.approx((exact**2).sum() / 64, rel=1e-6)
        assert float(row["residual"]) <= 1e-8


@pytest.mark.parametrize("stepping", ["auto", "strides"])
def test_every_point_is_steady_and_the_hopf_bifurcation_is_found(case, hopf, stepping):
    process = branch(case, *UP, "--eig", "--stepping", stepping, ranks=2)
    assert process.returncode == 0, process.text
    values = column(case, "parameter")
    assert {1.4, 1.6, 2.25} < set(values) and values[-1] == 2.8 and (np.diff(values) > 0).all()
    assert_on_branch(case)
    exact = [exact_modes(b)[0][0].real for b in values]
    assert column(case, "growth_rate") == pytest.approx(exact, abs=3e-5)
    first, *later = case.summary["events"]
    assert first["kind"] == "hopf" and abs(first["parameter"] - hopf) <= first["uncertainty"] < 2e-3
    np.testing.assert_allclose(
        read_field(case.out / first["field"])[:2], steady_state(hopf), atol=1e-4
    )
    (files,) = first["modes"]
    real, imaginary = (np.ravel(read_field(case.out / files[part])[:2]) for part in ("re", "im"))
    shape = real + 1j * imaginary
    assert abs(np.vdot(exact_modes(hopf)[1][0], shape)) > 0.999 * np.linalg.norm(shape)
    unstable = sum(exact_modes(2.8)[0].real > 0)
    assert len(later) == unstable - 1 > 0
    assert "Stability changes at viscosity = " in process.text
    assert case.nekboost("plot").text.strip().endswith("branch.png")


def test_re_is_the_reciprocal_and_a_start_elsewhere_leaves_no_field_beside_the_case(case):
    assert branch(case, "--param", "RE", "--from", 0.6, "--to", 0.4).returncode == 0
    assert_on_branch(case, lambda re: 1 / re)
    assert not list(case.folder.glob("BF_*"))


def test_a_parameter_that_is_read_once_gives_no_branch(case):
    case.configure(b=1.4, reads_once=True)
    for name in ("viscosity", "userparam3"):
        process = branch(case, "--param", name, "--to", 2)
        assert process.returncode == 2 and "has no effect" in process.text
    assert not (case.out / "branch.csv").exists()


def test_a_killed_branch_resumes_with_no_point_lost_or_repeated(case, workplaces):
    unbroken = workplaces("unbroken", case.host)
    unbroken.configure(b=1.4)
    branch(unbroken, *UP, "--eig")
    case.configure(b=1.4, step_ms=1)
    running, path = case.start_run(*UP, "--eig", command="branch"), case.out / "branch.csv"
    wait_until(lambda: path.exists() and len(table(path)) >= 3, "three points")
    for process in [running, *case.descendants(running)]:
        process.kill()
    running.wait()
    before = column(case, "parameter")
    case.configure(b=1.4)
    assert (
        branch(case, *UP, "--resume", "--max-steps", case.summary["steps"] + 3000).returncode == 3
    )
    assert branch(case, *UP, "--resume").returncode == 0
    assert column(case, "parameter") == column(unbroken, "parameter")
    assert column(case, "parameter")[: len(before)] == before
    assert column(case, "growth_rate") == pytest.approx(column(unbroken, "growth_rate"), abs=3e-5)


@needs_mpi4py
def test_a_branch_passes_between_shards_and_goes_further(case):
    assert branch(case, "--param", "viscosity", "--to", 1.7).returncode == 0
    flags = "--param", "viscosity", "--to", 2.4, "--resume"
    limit = "--max-steps", case.summary["steps"] + 25
    assert sharded(case, *flags, *limit, command="branch").returncode == Status.MAX_STEPS.value
    assert sharded(case, *flags, ranks=3, command="branch").returncode == 0
    assert column(case, "parameter")[-1] == 2.4
    assert_on_branch(case)
    back = branch(case, "--param", "viscosity", "--to", 2, "--resume")
    assert back.returncode == 2 and "already passed" in back.text


@pytest.mark.parametrize("follows_run", [False, True])
def test_the_onset_lies_within_its_uncertainty(case, hopf, follows_run):
    case.configure(b=2.0)
    if follows_run:
        case.run()
    assert onset(case, 1.5, 2.6, "--max-steps", 5000).returncode == Status.MAX_STEPS.value
    assert case.summary["critical_value"] is None
    assert onset(case, 1.5, 2.6, "--resume").returncode == 0
    summary = case.summary
    assert abs(summary["critical_value"] - hopf) <= summary["uncertainty"] < 2e-3
    assert summary["angular_frequency"] == pytest.approx(exact_modes(hopf)[0][0].imag, abs=1e-3)
    assert (summary["kind"], summary["eigenvalue_solves"] <= 6) == ("hopf", True)
    assert_on_branch(case)
    assert "onset --between 1.5 2.6" in branch(case, *UP, "--resume").text


def test_two_stable_ends_are_reported_with_their_growth_rates(case):
    process = onset(case, 1.2, 1.4)
    assert process.returncode == Status.NO_CROSSING.value and "both ends are stable" in process.text
    exact = [exact_modes(b)[0][0].real for b in (1.2, 1.4)]
    rates = [rate for rate in column(case, "growth_rate") if not np.isnan(rate)]
    assert rates == pytest.approx(exact, rel=0.03)
    assert all(f"{rate:.6g}" in process.text for rate in rates)


def test_bratu_turns_back_at_its_fold(place):
    process = place.nekboost(
        "branch", "--param", "LAMBDA", "--to", 4, "--", *NEKBOOST, "mock", "bratu"
    )
    assert process.returncode == Status.TURNED_BACK.value, process.text
    (fold,) = (row for row in table(place.out / "branch.csv") if row["fold"] == "1")
    assert float(fold["parameter"]) == pytest.approx(3.5138, abs=3e-4)
    assert np.load(place.out / table(place.out / "branch.csv")[-1]["field"]).max() > 4


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--param", "reynolds", "--to", 2], "userParam01 to userParam20"),
        (["--param", "userParam21", "--to", 2], "no parameter"),
        (["--param", "conductivity", "--to", 2], "no temperature"),
        (["--param", "re", "--to", -2], "must be positive"),
        (["--param", "re", "--to", "nan"], "not a finite number"),
        (["--param", "viscosity", "--to", 2, "--at", 1], "--from"),
        (["--param", "viscosity", "--to", 2, "--at", "1.5 and 1.6"], "list of numbers"),
    ],
)
def test_bad_input_is_named_before_any_step(case, flags, words):
    process = branch(case, *flags)
    assert process.returncode == 2 and words in process.text
    assert not (case.out / "history.csv").exists()


@pytest.mark.parametrize("stale", [0.0, 0.02])
def test_a_fresh_start_shows_what_the_case_derives_only_once(case, stale):
    case.configure(sponge_of_b=stale)
    (case.folder / "host.par").write_text("[VELOCITY]\nviscosity = 1.4\n")
    before = {path: path.read_bytes() for path in case.folder.iterdir()}
    process = case.run("--param", "viscosity", "--between", 1.4, 2.6, command="onset", ranks=2)
    assert process.returncode == (2 if stale else 0), process.text
    assert ("confirms viscosity = 2.6" in process.text) == (not stale)
    assert (case.summary["critical_value"] is None) == ("Hopf" not in process.text) == bool(stale)
    assert all(path.read_bytes() == content for path, content in before.items())
    assert not list(case.out.glob("fresh*"))


def test_swirl_follows_the_viscosity_and_counts_in_the_energy(case):
    case.configure(feature="swirl", heated=True, b=1.2, t0=1.0, t_feed=1.0)
    assert branch(case, "--param", "viscosity", "--to", 1.5).returncode == 0
    last = table(case.out / "branch.csv")[-1]
    u, v, swirl = read_field(case.out / last["field"])
    np.testing.assert_allclose(swirl, u / 1.5, atol=1e-6)
    assert float(last["kinetic_energy"]) == pytest.approx(np.mean(u**2 + v**2 + swirl**2) / 2)
