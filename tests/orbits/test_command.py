"""`nekboost orbit` on the Fortran host, against an integration of its equations."""

import functools
import json
import sys

import numpy as np
import pytest
from host_checks import POINTS, needs_mpi4py, read_field, sharded, table
from scipy.integrate import solve_ivp

from nekboost.outcomes import Status

#: The third-order scheme at Δt = 0.01 errs by less. On so short a line the cycle is stable.
NEAR, CYCLE = 1e-4, {"b": 3.0, "length": 0.3}
CLIENT = """
import numpy as np
from nekboost import Client
x = np.array([0.3, 0.0])
with Client(dt=0.01) as client:
    while client.running:
        x += client.update(0.01 * (np.array([-x[1], x[0]]) + 0.1 * (1 - x @ x) * x), state=x)
"""


@pytest.fixture
def case(case):
    case.configure(**CYCLE)
    return case


def orbit(case, *flags, **options):
    return case.run(*flags, command="orbit", **options)


def rates(t, states):
    """Of several states at once."""
    u, v = states.reshape(2, POINTS, -1)
    feed = 1 + 0.2 * np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)[:, None]
    du, dv = (
        0.002 * (POINTS / 0.3) ** 2 * np.diff(np.concatenate([w[:1], w, w[-1:]]), 2, axis=0)
        for w in (u, v)
    )
    return np.concatenate([feed - 4 * u + u * u * v + du, 3 * u - u * u * v + dv]).ravel()


def integrate(states, span, **options):
    return solve_ivp(rates, (0, span), states.ravel(), "DOP853", rtol=1e-9, atol=1e-9, **options)


@functools.cache
def exact():
    """The period, the multipliers and the mean of the cycle on which marching ends."""
    start = np.repeat([1.2, 2.6], POINTS)
    path = integrate(start, 100, events=lambda t, x: x[:POINTS].mean() - 1)
    period, start = np.diff(path.t_events[0])[-2:].sum(), path.y_events[0][-1]
    nudged = integrate(start[:, None] + 1e-20j * np.eye(2 * POINTS), period).y[:, -1]
    values = np.linalg.eigvals(nudged.imag.reshape(2 * POINTS, -1) / 1e-20)
    times = np.linspace(0, period, 200, endpoint=False)
    mean = integrate(start, period, t_eval=times).y.mean(axis=1)
    return period, sorted(values[values.imag >= 0], key=abs)[::-1], mean


def field(case, name):
    return np.concatenate(read_field(case.out / "orbit" / name)[:2])


def multipliers(case):
    rows = table(case.out / "multipliers.csv")
    return [complex(float(row["real"]), float(row["imag"])) for row in rows]


def assert_orbit(case, process, count=0):
    assert process.returncode == 0, process.text
    assert case.summary["period"] == pytest.approx(exact()[0], rel=NEAR)
    assert case.summary["residual"] <= 1e-6
    if count:
        assert multipliers(case) == pytest.approx(exact()[1][:count], abs=10 * NEAR)


def test_it_finds_the_cycle_its_mean_and_its_multipliers(case):
    process = orbit(case, "--floquet", 3, "--snapshots", 8, ranks=2)
    assert_orbit(case, process, 3)
    assert case.summary["frequency"] == pytest.approx(1 / exact()[0], rel=NEAR)
    np.testing.assert_allclose(field(case, "mean0.f00001"), exact()[2], atol=5 * NEAR)
    index = json.loads((case.out / "orbit/orbit.json").read_text())
    times = [own["time"] - index["snapshots"][0]["time"] for own in index["snapshots"]]
    written = np.array([field(case, own["file"]) for own in index["snapshots"]])
    followed = integrate(written[0], times[-1], t_eval=times).y.T
    np.testing.assert_allclose(written, followed, atol=20 * NEAR)
    assert (case.out / "orbit/snapshot.nek5000").read_text().endswith("numtimesteps: 8\n")
    mode = field(case, "mode_re0.f00002") + 1j * field(case, "mode_im0.f00002")
    images = [
        integrate(written[0] + 1e-20j * part, exact()[0]).y[:, -1].imag / 1e-20
        for part in (mode.real, mode.imag)
    ]
    np.testing.assert_allclose(images[0] + 1j * images[1], exact()[1][1] * mode, atol=50 * NEAR)
    assert table(case.out / "multipliers.csv")[0]["kind"] == "time_shift"
    assert process.text.rstrip().splitlines()[-1].startswith("The orbit is stable")
    assert "time shift" in case.nekboost("status").text


def test_it_starts_from_the_mode_of_eig_and_then_adds_only_what_is_asked(case):
    assert case.run(command="eig").returncode == 0
    base, modes = case.summary["base_flow"], (case.out / "eigenvalues.csv").read_text()
    residual = case.summary["residual"]
    assert_orbit(case, process := orbit(case))
    assert case.summary["of_base_flow"]["residual"] == residual
    assert "its mode 1" in process.text and case.summary["base_flow"] == base
    period, steps = case.summary["period"], case.summary["orbit_steps"]
    assert "--resume" in orbit(case).text
    assert "another --period" in orbit(case, "--resume", "--period", 3).text
    assert_orbit(case, orbit(case, "--resume", "--floquet", 2), 2)
    assert (case.summary["period"], case.summary["orbit_steps"]) == (period, steps)
    assert_orbit(case, orbit(case, "--resume", "--tol", 1e-9, "--snapshots", 3), 2)
    assert case.summary["residual"] <= 1e-9
    assert len(list(case.out.glob("orbit/snapshot0.f*"))) == 3
    assert (case.out / "eigenvalues.csv").read_text() == modes


def test_it_can_be_stopped_at_any_stage(case):
    stages = set()
    for limit in range(500, 40_000, 2000):
        process = orbit(case, "--resume", "--floquet", 2, "--max-steps", limit)
        if process.returncode != Status.MAX_STEPS.value:
            break
        stages.add(case.summary["progress"]["of"])
        assert "is stable" not in process.text
    assert stages >= {"marching", "orbit", "multipliers"}
    assert_orbit(case, process, 2)


@needs_mpi4py
def test_a_search_passes_between_shards_and_one_server(case):
    assert sharded(case, "--max-steps", 4000, ranks=3, command="orbit").returncode == 3
    assert case.summary["progress"]["of"] == "orbit"
    assert_orbit(case, orbit(case, "--resume"))
    assert_orbit(case, sharded(case, "--resume", "--floquet", 2, command="orbit"), 2)


def test_it_beats_marching_takes_back_a_blow_up_and_refuses_another_case(case, workplaces):
    plain, faulty = (workplaces(name, case.host) for name in ("plain", "faulty"))
    assert_orbit(case, orbit(case))
    plain.configure(**CYCLE)
    assert_orbit(plain, orbit(plain, "--method", "none"))
    assert plain.summary["steps"] > case.summary["steps"]
    faulty.configure(**CYCLE, nan_once=case.summary["steps"] - 1000)
    assert_orbit(faulty, process := orbit(faulty))
    assert "taking it back" in process.text
    for change in ({"b": 2.9}, {"sponge": 0.01}):
        case.configure(**CYCLE | change)
        assert orbit(case, "--resume").returncode == Status.BAD_CHECKPOINT.value


@pytest.mark.parametrize("flags", [(), ("--forced", "--period", 6)])
def test_a_steady_flow_is_no_orbit(case, flags):
    case.configure(b=1.2)
    process = orbit(case, *flags)
    assert process.returncode == Status.STALLED.value and "the flow is steady" in process.text
    assert "period" not in case.summary and not list(case.out.glob("orbit/*0.f*"))


def test_a_scalar_of_another_size_and_a_closed_pressure_bring_only_their_own(case):
    case.configure(**CYCLE, heated=True, t_decay=0.02, closed=True)
    assert_orbit(case, orbit(case, "--floquet", 2))
    assert multipliers(case) == pytest.approx([1, np.exp(-0.02 * exact()[0])], abs=10 * NEAR)


def test_the_first_shim_serves(workplaces, released_host):
    (case := workplaces(host=released_host)).configure(**CYCLE)
    assert_orbit(case, orbit(case, "--floquet", 2), 2)


def test_a_python_solver_has_the_orbit_of_its_euler_steps(place):
    solver = "--", sys.executable, "-c", CLIENT
    refused = place.nekboost("orbit", "--forced", "--period", 6, "--out", "forced", *solver)
    assert refused.returncode == Status.UNSUPPORTED.value and "forced=True" in refused.text
    assert place.nekboost("orbit", "--floquet", 2, *solver).returncode == 0
    # A step turns by asin Δt, on the circle where it keeps the radius.
    steps, along = 2 * np.pi / np.arcsin(0.01), (1 - 0.01**2) ** 0.5
    square = 1 + (1 - along) / 0.001
    assert place.summary["period"] == pytest.approx(0.01 * steps, rel=1e-7)
    assert multipliers(place) == pytest.approx([1, (1 - 0.002 * square * along) ** steps], abs=1e-5)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--forced"], "needs the period"),
        (["--period", "0"], "not positive"),
        (["--period", "0.02"], "Lower the time step"),
        (["--floquet", "5", "--basis", "10"], "28 or more"),
        (["--memory", "10k"], "more memory"),
    ],
)
def test_bad_input_is_named(case, flags, words):
    process = orbit(case, *flags)
    assert process.returncode and words in process.text


def test_a_table_of_the_users_is_not_replaced(case):
    case.out.mkdir()
    (case.out / "multipliers.csv").write_text("mine")
    assert orbit(case).returncode == orbit(case, "--resume").returncode == 2
    assert (case.out / "multipliers.csv").read_text() == "mine"
