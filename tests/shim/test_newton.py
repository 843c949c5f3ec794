"""Every command on the factors of the host's Jacobian, against its equations written again."""

import functools
import json

import numpy as np
import pytest
from host_checks import needs_mpi4py, read_field, sharded, table
from scipy import linalg, optimize

from nekboost.outcomes import Status
from nekboost.storage.records import read_history

ELEMENTS = 8
NODES = 3 * ELEMENTS + 1
MASS = np.r_[0.5, np.ones(NODES - 2), 0.5] / (NODES - 1)
#: The two inner nodes of an element are one unknown.
JOINED = np.eye(2 * ELEMENTS + 1)[(2 * np.arange(NODES) + 1) // 3]
BASIS = linalg.block_diag(JOINED, JOINED)
#: The node of each point in a field file.
POINTS = (3 * np.arange(ELEMENTS)[:, None] + np.arange(4)).ravel()


def rates(unknowns, b, drag):
    u, v = (BASIS @ unknowns).reshape(2, -1)
    du, dv = (0.002 * (NODES - 1) * np.diff(np.pad(w, 1, "edge"), 2) / MASS for w in (u, v))
    feed = 1 + 0.2 * np.cos(np.pi * np.linspace(0, 1, NODES))
    both = np.r_[feed - (b + 1 + drag) * u + u * u * v + du, b * u - u * u * v + dv]
    weighted = BASIS.T * np.tile(MASS, 2)
    return weighted @ both / weighted.sum(axis=1)


@functools.cache
def exact(b=2.6, drag=0.0):
    """u and v at the points, and the eigenvalues with their modes there."""
    start = np.repeat([1.0, b], JOINED.shape[1])
    steady = optimize.fsolve(rates, start, (b, drag), xtol=1e-13)
    columns = [rates(steady + 1e-30j * unit, b, drag).imag for unit in np.eye(steady.size)]
    values, vectors = linalg.eig(1e30 * np.array(columns).T)
    order = [k for k in np.argsort(-values.real) if values[k].imag >= 0]
    at_points = BASIS[np.r_[POINTS, NODES + POINTS]]
    return at_points @ steady, values[order], (at_points @ vectors).T[order]


@pytest.fixture
def place(case):
    case.configure(feature="elements")
    return case


def flow(path):
    return np.concatenate(read_field(path)[:2])


def assert_steady(case, process, **equations):
    assert process.returncode == 0, process.text
    field = case.folder / case.summary["base_flow"]
    np.testing.assert_allclose(flow(field), exact(**equations)[0], atol=1e-7)


def eigenvalues(case):
    return [complex(m["growth_rate"], m["angular_frequency"]) for m in case.summary["modes"]]


def index(case):
    return json.loads((case.out / "modes/modes.json").read_text())


@pytest.mark.parametrize(("ranks", "u0", "v0"), [(1, 1.2, 2.6), (3, 0.3, 0.5), (2, 3.0, 4.0)])
def test_a_run_takes_newton_steps_and_ends_on_the_schemes_own(case, ranks, u0, v0):
    case.configure(feature="elements", heated=True, u0=u0, v0=v0)
    assert_steady(case, case.run(ranks=ranks))
    summary, history = case.summary, read_history(case.out)
    assert summary["newton_steps"] > 0 == summary["stokes_steps"]
    assert history["step"].tolist() == list(range(1, summary["steps"] + 1))
    assert set(history["dt"][-10:]) == {0.01}


@pytest.mark.parametrize("flags", [("--stepping", "stokes"), ("--memory", "70k")])
def test_the_other_methods_remain(place, flags):
    process = place.run(*flags)
    assert_steady(place, process)
    assert not place.summary["newton_steps"]
    assert ("going without the Jacobian: it needs" in process.text) == ("--memory" in flags)


@needs_mpi4py
def test_shards_without_mumps_take_up_a_run_that_was_stopped_amid_newton_steps(place):
    assert place.run("--max-steps", 8).returncode == Status.MAX_STEPS.value
    # `python -m` looks in its folder first.
    (place.folder / "mumps.py").write_text("raise ImportError('not here')")
    assert_steady(place, process := sharded(place, "--resume"))
    assert place.summary["newton_steps"] == 3 and not place.summary["warnings"]
    assert "(not here). Install nekboost with its `mumps` extra" in process.text


@pytest.mark.parametrize("drag", [0.0, 0.3])
def test_a_run_resumes_from_any_step(case, drag):
    case.configure(feature="elements", u0=0.3, v0=0.5, held_drag=drag)
    for limit in (7, 19, 33, 47):
        process = case.run("--resume", "--max-steps", limit)
        assert process.returncode in (0, Status.MAX_STEPS.value), process.text
    assert_steady(case, case.run("--resume"), drag=drag)
    assert not case.summary["stokes_steps"] and not case.summary["warnings"]


def test_a_resume_of_another_problem_is_noticed(place):
    place.run("--max-steps", 12)
    place.configure(feature="elements", sponge=0.5)
    assert place.run("--resume").returncode == 0
    assert "may solve another problem" in place.summary["warnings"][0]


def test_a_scalar_that_drifts_for_ever_is_not_called_steady(case):
    scalar = {"t0": 4e3, "t_feed": 0.0, "t_decay": 0.0, "t_source": 1.0}
    case.configure(feature="elements", heated=True, **scalar)
    assert case.run("--tol", 1e-5, "--max-steps", 6000).returncode != 0


def test_modes_and_adjoints_need_no_linear_solver(place):
    process = place.run("--count", 3, "--adjoint", command="eig", ranks=2)
    assert process.returncode == 0, process.text
    _, values, vectors = exact()
    assert eigenvalues(place) == pytest.approx(values[:3], abs=1e-7)

    def mode(kind, k):
        parts = (flow(place.out / f"modes/{kind}_{p}0.f{k + 1:05d}") for p in ("re", "im"))
        return next(parts) + 1j * next(parts)

    weights = np.tile([0.5, 1, 1, 0.5], 2 * ELEMENTS) / (NODES - 1)
    for k, vector in enumerate(vectors[:3]):
        ours = mode("direct", k)
        np.testing.assert_allclose(ours, vector * ours[0] / vector[0], atol=1e-6)
        pairings = [np.vdot(mode("adjoint", k), weights * other) for other in (ours, *vectors[3:])]
        np.testing.assert_allclose(pairings, np.eye(len(pairings))[0], atol=1e-6)
    searched = index(place)["searched"]
    assert index(place)["method"] == "jacobian"
    assert values[3].real <= searched["growth_rate_from"] < values[2].real + 1e-5
    assert searched["angular_frequency_to"] > values.imag.max()
    assert all(
        0 < float(row["time_step_error"]) < 1e-4 for row in table(place.out / "eigenvalues.csv")
    )


def test_a_finished_search_has_kept_its_adjoints(place):
    place.run(command="eig")
    before = place.summary
    assert "adjoint" not in before["modes"][0]
    assert place.run("--resume", "--adjoint", command="eig").returncode == 0
    assert place.summary["steps"] == before["steps"] and "adjoint" in place.summary["modes"][0]
    assert place.run("--resume", "--count", 2, command="eig").returncode == 0
    assert eigenvalues(place) == pytest.approx(exact()[1][:2], abs=1e-7)
    assert index(place)["method"] == "jacobian"


@pytest.mark.parametrize("drag", [0.3, 1e-6])
def test_a_force_from_userchk_is_named_and_time_steps_finish(case, drag):
    case.configure(feature="elements", held_drag=drag)
    process = case.run(command="eig")
    assert_steady(case, process, drag=drag)
    assert eigenvalues(case) == pytest.approx(exact(drag=drag)[1][:1], abs=2e-5)
    assert index(case)["method"] == "time_steps"
    assert "userchk" in index(case)["disagreement"] and index(case)["disagreement"] in process.text


def test_a_force_that_joins_elements_gives_the_modes_of_time_steps(case, workplaces):
    other = workplaces("other", case.host)
    for place, flags in ((case, ()), (other, ("--stepping", "stokes"))):
        place.configure(feature="elements", far_pull=0.05)
        assert place.run(*flags, command="eig").returncode == 0
    assert "join elements" in index(case)["disagreement"]
    assert eigenvalues(case) == pytest.approx(eigenvalues(other), abs=2e-5)


@pytest.mark.parametrize("drag", [0.0, 0.3])
def test_a_stopped_branch_goes_on_and_every_point_is_steady(case, drag):
    case.configure(feature="elements", held_drag=drag)
    flags = "--param", "viscosity", "--to", 1.2, "--resume"
    assert case.run(*flags, "--max-points", 3, command="branch").returncode == 3
    process = case.run(*flags, "--max-points", 50, command="branch")
    assert process.returncode == 0 and "leaving" not in process.text, process.text
    for row in table(case.out / "branch.csv"):
        expected = exact(float(row["parameter"]), drag)[0]
        np.testing.assert_allclose(flow(case.out / row["field"]), expected, atol=1e-7)


def test_the_onset_is_that_of_the_equations(place):
    process = place.run("--param", "viscosity", "--between", 2.6, 1.2, command="onset")
    assert process.returncode == 0, process.text
    hopf = optimize.brentq(lambda b: exact(b)[1][0].real, 1.2, 2.6)
    assert abs(place.summary["critical_value"] - hopf) <= place.summary["uncertainty"] < 2e-3
    assert {point["method"] for point in place.summary["points"] if point["modes"]} == {"jacobian"}


def test_a_branch_passes_a_fold(case):
    """The scalar obeys T' = λ exp(T) - T + u - 1, with its diffusion."""
    scalar = {"t0": 0.1, "t_feed": 1.0, "t_source": -1.0}
    case.configure(feature="elements", b=1.5, heated=True, **scalar)
    process = case.run("--param", "userParam01", "--from", 0.2, "--to", 0.5, command="branch")
    assert process.returncode == Status.TURNED_BACK.value and "leaving" not in process.text
    u = exact(1.5)[0][np.unique(POINTS, return_index=True)[1]]

    def balance(unknowns, first):
        t = unknowns[1:]
        diffusion = 0.002 * (NODES - 1) * np.diff(np.pad(t, 1, "edge"), 2)
        return [t[0] - first, *MASS * (unknowns[0] * np.exp(t) - t + u - 1) + diffusion]

    def parameter(first):
        return optimize.fsolve(balance, np.full(NODES + 1, 0.3), (first,), xtol=1e-11)[0]

    fold = -optimize.minimize_scalar(lambda first: -parameter(first), bounds=(0.8, 1.6)).fun
    assert case.summary["events"][0]["parameter"] == pytest.approx(fold, abs=1e-8)
