"""`nekboost eig` on the Fortran host, against the dense Jacobian of its equations."""

import json

import numpy as np
import pytest
from host_checks import exact_modes, needs_mpi4py, read_field, sharded, table
from processes import NEKBOOST, wait_until

from nekboost.mocks.ginzburg_landau import GinzburgLandau
from nekboost.outcomes import Status

#: The third-order scheme at Δt = 0.01 errs by less.
NEAR = 2e-5


def eig(case, *flags, **options):
    return case.run(*flags, command="eig", **options)


def eigenvalues(case):
    rows = table(case.out / "eigenvalues.csv")
    return [complex(float(row["growth_rate"]), float(row["angular_frequency"])) for row in rows]


def mode(case, kind, number):
    real, imaginary = (
        np.concatenate(read_field(case.out / f"modes/{kind}_{part}0.f{number:05d}")[:2])
        for part in ("re", "im")
    )
    return real + 1j * imaginary


def assert_parallel(ours, exact):
    assert abs(np.vdot(ours, exact)) / np.linalg.norm(ours) == pytest.approx(1, abs=1e-6)


def test_direct_and_adjoint_modes_are_those_of_the_jacobian(case):
    process = eig(case, "--count", 3, "--adjoint", ranks=2)
    assert process.returncode == 0, process.text
    values, direct, adjoint = exact_modes()
    assert eigenvalues(case) == pytest.approx(values[:3], abs=NEAR)
    for row in table(case.out / "eigenvalues.csv"):
        assert float(row["residual"]) <= float(row["uncertainty"]) < 1e-2
        assert f"{float(row['uncertainty']):.1e}" in process.text
    for k in range(3):
        ours, dual = mode(case, "direct", k + 1), mode(case, "adjoint", k + 1)
        assert_parallel(ours, direct[k])
        assert_parallel(dual, adjoint[k])
        assert np.vdot(dual, ours) / 32 == pytest.approx(1)
    assert process.text.rstrip().splitlines()[-1].startswith("The flow is unstable")
    assert (case.out / "modes/direct_re.nek5000").read_text().endswith("numtimesteps: 3\n")
    speeds = (np.linalg.norm(side.reshape(2, -1), axis=0) for side in (direct[0], adjoint[0]))
    expected = 32 * next(speeds) * next(speeds) / abs(np.vdot(adjoint[0], direct[0]))
    written = read_field(case.out / "modes/wavemaker0.f00001")[2]
    np.testing.assert_allclose(written, expected, atol=1e-3 * expected.max())


def test_it_follows_a_finished_run_and_then_adds_only_what_is_asked(case):
    case.configure(b=1.5, steps=200)
    case.run("--run-past-end")
    base, history = case.summary, (case.out / "history.csv").read_text()
    assert "The flow is stable" in eig(case).text
    assert case.summary["steps"] - case.summary["mode_steps"] < base["steps"] + 20
    assert (case.out / "history.csv").read_text().startswith(history)
    assert [str(path) for path in case.folder.glob("BF_*")] == [base["base_flow"]]
    first, steps = (case.out / "eigenvalues.csv").read_text(), case.summary["steps"]

    again = eig(case)
    assert again.returncode == 2 and "--resume" in again.text
    assert eig(case, "--resume").returncode == 0 and case.summary["steps"] == steps
    assert (case.out / "eigenvalues.csv").read_text() == first
    assert eig(case, "--resume", "--count", 2, "--tol", 1e-8).returncode == 0
    assert eigenvalues(case) == pytest.approx(exact_modes(1.5)[0][:2], abs=NEAR)
    assert case.summary["residual"] <= 2e-10

    case.configure(b=1.6)
    assert "viscosity changed" in eig(case, "--resume").text
    case.configure(b=1.5, length=2.0)
    assert eig(case, "--resume").returncode == Status.BAD_CHECKPOINT.value
    assert len(eigenvalues(case)) == 2


def test_a_stopped_search_is_marked_and_resumes_to_the_same_digits(case, workplaces):
    unbroken = workplaces("unbroken", case.host)
    eig(unbroken)
    limit = unbroken.summary["steps"] - unbroken.summary["mode_steps"] // 2
    stopped = eig(case, "--max-steps", limit)
    assert stopped.returncode == Status.MAX_STEPS.value and case.summary["steps"] <= limit
    assert "NOT converged" in stopped.text and "not known" in stopped.text
    assert [row["converged"] for row in table(case.out / "eigenvalues.csv")] == ["0"]
    assert not list(case.out.glob("modes/direct*"))
    assert eig(case, "--resume").returncode == 0
    assert eigenvalues(case) == pytest.approx(eigenvalues(unbroken), abs=1e-9)


def test_a_killed_solver_loses_one_stride_at_most(case):
    case.configure(step_ms=1)
    running = case.start_run(command="eig")
    history = case.out / "modes/history.csv"
    wait_until(lambda: history.exists() and len(table(history)) > 2, "a few products")
    case.ranks(running)[0].kill()
    assert case.finish(running).returncode == Status.SOLVER_LOST.value
    rows = table(history)
    case.configure()
    assert eig(case, "--resume").returncode == 0
    assert table(history)[: len(rows)] == rows
    assert eigenvalues(case) == pytest.approx(exact_modes()[0][:1], abs=NEAR)


@needs_mpi4py
def test_a_search_passes_between_shards_and_one_server(case):
    assert eig(case, "--max-steps", 1500, "--basis", 16, "--count", 2).returncode == 3
    assert sharded(case, "--resume", "--adjoint", ranks=3, command="eig").returncode == 0
    assert eigenvalues(case) == pytest.approx(exact_modes()[0][:2], abs=NEAR)
    assert_parallel(mode(case, "adjoint", 1), exact_modes()[2][0])


def test_the_first_shim_gives_direct_modes_and_refuses_the_rest(workplaces, released_host):
    case = workplaces(host=released_host)
    refused = eig(case, "--adjoint")
    assert refused.returncode == Status.UNSUPPORTED.value and "rebuild" in refused.text
    assert eig(case).returncode == 0
    assert eigenvalues(case) == pytest.approx(exact_modes()[0][:1], abs=NEAR)
    branch = case.run("--param", "re", "--to", 1, command="branch")
    assert branch.returncode == 2 and "rebuild" in branch.text


def test_a_case_that_imposes_its_first_steps_is_not_taken_for_another(case):
    case.configure(b=1.5, imposed_steps=12)
    assert eig(case, "--max-steps", 600).returncode == Status.MAX_STEPS.value
    assert eig(case, "--resume").returncode == 0
    assert eigenvalues(case) == pytest.approx(exact_modes(1.5)[0][:1], abs=NEAR)


def test_pnpn_is_refused_an_adjoint_before_any_step(case):
    case.configure(feature="pnpn")
    assert "lx2=lx1-2" in eig(case, "--adjoint").text
    assert (case.summary["status"], case.summary["steps"]) == ("unsupported", 0)


@pytest.mark.parametrize("sponge", [0.3, 0.02])
def test_forcing_that_the_adjoint_lacks_gives_no_adjoint_mode(case, sponge):
    case.configure(sponge=sponge)
    process = eig(case, "--adjoint")
    assert process.returncode == Status.UNSUPPORTED.value and "jp > 0" in process.text
    assert table(case.out / "eigenvalues.csv")[0]["converged"] == "1"
    assert not list(case.out.glob("modes/adjoint*")) + list(case.out.glob("modes/wavemaker*"))


def test_a_scalar_of_another_size_brings_its_own_modes(case):
    case.configure(b=1.2, heated=True, t_decay=0.05)
    assert eig(case).returncode == 0
    assert eigenvalues(case) == pytest.approx([-0.05], abs=NEAR)


def test_a_python_solver_has_its_exact_spectrum(place):
    process = place.nekboost("eig", "--count", 2, "--", *NEKBOOST, "mock", "ginzburg-landau")
    assert process.returncode == 0, process.text
    exact = [GinzburgLandau().eigenvalue(n).conjugate() for n in range(2)]
    assert eigenvalues(place) == pytest.approx(exact, abs=NEAR)
    index = json.loads((place.out / "modes/modes.json").read_text())
    assert np.load(place.out / "modes" / index["modes"][0]["files"]["direct_re"]).size == 320


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--tol", "0"], "not positive"),
        (["--count", "0"], "--count"),
        (["--count", "5", "--basis", "10"], "28 or more"),
        (["--memory", "10k"], "fewer modes"),
        (["--sharded"], "launches no solver"),
    ],
)
def test_bad_input_is_named(case, flags, words):
    process = eig(case, *flags)
    assert process.returncode and words in process.text


def test_a_table_of_the_users_is_not_replaced(case):
    case.out.mkdir()
    (case.out / "eigenvalues.csv").write_text("mine")
    assert eig(case).returncode == eig(case, "--resume").returncode == 2
    assert (case.out / "eigenvalues.csv").read_text() == "mine"


@pytest.mark.parametrize("is_released", [False, True])
def test_a_uniform_pressure_is_no_mode(workplaces, host, second_released_host, is_released):
    case = workplaces(host=second_released_host if is_released else host)
    case.configure(b=1.2, closed=True)
    assert eig(case, "--count", 4).returncode == 0
    assert eigenvalues(case) == pytest.approx(exact_modes(1.2)[0][:4], abs=10 * NEAR)


def test_fewer_modes_leave_no_stale_file(case):
    assert eig(case, "--count", 2, "--adjoint").returncode == 0
    assert eig(case, "--resume", "--count", 1).returncode == 0
    assert {path.name[-6:] for path in case.out.glob("modes/**/*0.f*")} == {"f00001"}
    assert (case.out / "modes/wavemaker.nek5000").read_text().endswith("numtimesteps: 1\n")


def test_the_disturbed_base_flow_is_written_for_a_restart(case):
    assert case.run(command="eig").returncode == 0
    assert case.run("--resume", "--disturb", -0.01, command="eig").returncode == 0
    base, mode, disturbed = (
        np.array(read_field(path)[:2])
        for path in (
            case.folder / "BF_host0.f00001",
            case.out / "modes/direct_re0.f00001",
            case.out / "modes/disturbed0.f00001",
        )
    )
    np.testing.assert_allclose(disturbed - base, -0.01 * mode, atol=1e-7)
