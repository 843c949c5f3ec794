"""The commands, through the real shim. On the host a wavenumber only adds diffusion."""

import numpy as np
import pytest
from host_checks import table

from nekboost.outcomes import Status
from nekboost.storage.tables import read_branch

DIFFUSION = 0.002
BRACKET = "--param", "viscosity", "--between", 1.5, 3


@pytest.fixture
def case(case):
    case.configure(feature="elements")
    return case


def growth_rate(case, b):
    """Of the plain `eig`, which the host's own steps check."""
    case.configure(feature="elements", b=b)
    assert case.run("--out", f"at{b}", command="eig").returncode == 0
    return float(table(case.folder / f"at{b}/eigenvalues.csv")[0]["growth_rate"])


def column(path, name):
    return np.array([float(row[name]) for row in table(path)])


def test_modes_at_wavenumbers_join_those_in_2d_and_earlier_ones(case):
    assert "about 2D disturbances only" in case.run(command="eig").text
    plane = float(table(case.out / "eigenvalues.csv")[0]["growth_rate"])
    process = case.run("--wavenumber", "3", "--adjoint", ranks=2, command="eig")
    assert (
        process.returncode == 0
        and "At β = 3 (wavelength 2.0944): The flow is unstable" in process.text
    )
    first = (case.out / "waves/direct_re0.f00001").read_bytes()
    assert "Continue it with --resume" in case.run("--wavenumber", 5, command="eig").text
    process = case.run("--wavenumber", "4:6:3", "--resume", command="eig")
    assert process.returncode == 0 and "largest at an end of the range" in process.text
    path = case.out / "wavenumbers.csv"
    wavenumbers = column(path, "wavenumber")
    assert list(wavenumbers) == [3, 4, 5, 6]
    assert column(path, "growth_rate") == pytest.approx(plane - DIFFUSION * wavenumbers**2)
    assert column(path, "slope") == pytest.approx(-2 * DIFFUSION * wavenumbers)
    assert [row["number"] for row in table(path)] == ["1", "2", "", ""]
    assert (case.out / "waves/direct_re0.f00001").read_bytes() == first
    assert (case.out / "waves/adjoint_w0.f00002").exists()


def test_a_curve_over_the_wavenumber_goes_on_from_an_onset_and_from_a_stop(case):
    flags = *BRACKET, "--wavenumber", 4
    assert case.run(*flags, command="onset").returncode == 0
    onset = case.summary["critical_value"]
    flags += "--over", "wavenumber", "--to", 9, "--resume"
    assert (
        case.run(*flags, "--max-points", 4, command="neutral").returncode == Status.MAX_STEPS.value
    )
    process = case.run(*flags, command="neutral")
    assert process.returncode == 0 and (case.out / "neutral.png").exists(), process.text
    over, values = (column(case.out / "neutral.csv", name) for name in ("over", "parameter"))
    assert (over[0], over[-1], values[0]) == (4, 9, onset) and (np.diff(over) > 0).all()
    for k in (0, -1):
        assert growth_rate(case, float(values[k])) == pytest.approx(
            DIFFUSION * over[k] ** 2, abs=1e-5
        )


def test_a_further_mode_is_told_from_the_first(case):
    flags = "--param", "viscosity", "--between", 2.1, 1.5, "--wavenumber", 1
    first = case.run(*flags, command="onset")
    assert "Stability changes" in first.text and "Hopf" in first.text, first.text
    flags = "--param", "viscosity", "--between", case.summary["critical_value"] + 0.01, 3
    second = case.run(*flags, "--wavenumber", 1, "--out", "b", command="onset")
    assert second.returncode == 0 and "A further mode crosses" in second.text


def test_two_stable_ends_give_no_onset(case):
    flags = "--param", "viscosity", "--between", 1.2, 1.4, "--wavenumber", "1:2:2"
    process = case.run(*flags, command="onset")
    assert process.returncode == Status.NO_CROSSING.value and "is stable at" in process.text
    assert case.summary["critical_value"] is None


def test_a_fresh_start_refutes_an_onset_of_a_case_that_reads_its_parameter_only_once(case):
    case.configure(feature="elements", sponge_of_b=0.02)
    (case.folder / "host.par").write_text("[VELOCITY]\nviscosity = 1.5\n")
    process = case.run(*BRACKET, "--wavenumber", 1, command="onset")
    assert process.returncode == 2 and "started afresh" in process.text, process.text
    assert case.summary["critical_value"] is None and not table(case.out / "neutral.csv")


def test_a_fold_is_followed_to_where_a_branch_finds_it(case):
    settings = {"feature": "elements", "heated": True, "t_feed": 0.5, "t0": 0.1}
    case.configure(b=1.2, **settings)
    flags = "--param", "userParam01", "--between", 0.1, 0.5, "--over", "viscosity", "--to", 1.4
    process = case.run(*flags, command="neutral")
    assert process.returncode == 0 and "The branch folds at" in process.text, process.text
    first, *_, last = column(case.out / "neutral.csv", "parameter")
    case.configure(b=1.4, **settings)
    case.run("--param", "userParam01", "--from", 0.1, "--to", 0.5, "--out", "b", command="branch")
    (fold,) = read_branch(case.folder / "b")["events"]
    assert last == pytest.approx(fold["parameter"], abs=abs(last - first) / 100)


@pytest.mark.parametrize(
    ("settings", "flags", "words"),
    [
        ({"feature": " "}, [], "cyclic faces"),
        ({"far_pull": 0.1}, [], "terms that join elements"),
        ({"held_drag": 0.1}, [], "userchk computes terms"),
        ({}, ["--stepping", "strides"], "they need the Jacobian"),
    ],
)
def test_what_no_jacobian_holds_is_refused(case, settings, flags, words):
    case.configure(**{"feature": "elements", "b": 1.5, **settings})
    process = case.run("--wavenumber", 1, *flags, command="eig")
    assert process.returncode == Status.UNSUPPORTED.value and words in process.text
    assert not (case.out / "wavenumbers.csv").exists()


def test_an_old_binary_is_told_to_be_rebuilt(workplaces, second_released_host):
    process = workplaces(host=second_released_host).run("--wavenumber", 1, command="eig")
    assert process.returncode == Status.UNSUPPORTED.value and "nekboost init" in process.text


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--over", "re", "--to", 2], "is what --param changes"),
        (["--over", "wavenumber", "--to", 2], "goes from one --wavenumber"),
        (["--over", "userParam03", "--to", 0], "Give another --to"),
        (["--over", "userParam03", "--to", 1], "has no effect"),
    ],
)
def test_a_curve_that_cannot_be_had_is_named(case, flags, words):
    process = case.run(*BRACKET, *flags, command="neutral")
    assert process.returncode == 2 and words in process.text
    assert not (case.out / "neutral.csv").exists()
