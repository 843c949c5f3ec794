"""The mocks and the demo, through real servers."""

import subprocess
import sys

import matplotlib.image
import numpy as np
import pytest
import scipy.io
from click.testing import CliRunner

from nekboost.cli import main
from nekboost.mocks.burgers import Burgers
from nekboost.mocks.demo import unused_folder
from nekboost.mocks.driver import run_alone
from nekboost.mocks.linear import read_system
from nekboost.server.local import local_server
from nekboost.settings import Settings
from nekboost.storage.records import read_history, read_summary

A = np.array([[1, 0.8, 0.7, 0], [0.8, 1, 0.8, 0.1], [0.7, 0.8, 1, 0.2], [0, 0.1, 0.2, 2]])


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NEKBOOST_CONNECTION", raising=False)
    scipy.io.mmwrite("a.mtx", A)


def nekboost(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


@pytest.mark.parametrize(
    ("scheme", "method", "expected"),
    [
        ("richardson", "none", [9.003e-04, 6.817e-04, 5.287e-04, 1.528e-04]),
        ("richardson", "robust", [1.415e-04, 2.752e-05, 1.022e-05, 4.674e-08]),
        ("jacobi", "none", [6.963e-05, 5.681e-05, 6.791e-05, 1.381e-03]),
        ("jacobi", "robust", [1.873e-05, 2.925e-07, 6.620e-09]),
    ],
)
def test_the_papers_linear_experiment(outside_data, scheme, method, expected):
    matrix, rhs = (outside_data / f"matrices/fidap029{end}.mtx" for end in ("", "_rhs1"))
    options = "--scheme", scheme, "--method", method, "--max-steps", 50
    result = nekboost("mock", "linear", matrix, "--rhs", rhs, *options)
    history = read_history("nekboost.out")
    converges = len(expected) == 3
    assert result.exit_code == (0 if converges else 3)
    assert history["step"].tolist() == list(range(16 if converges else 51))
    assert history["residual"][0] == 1
    listed = history["residual"][[5, 10, 15, 50][: len(expected)]]
    assert listed == pytest.approx(expected, rel=0.01)


def test_a_complex_system_is_solved(tmp_path):
    scipy.io.mmwrite("b.mtx", np.array([[1j, 2, 3, 4 - 1j]]))
    system = read_system(tmp_path / "a.mtx", tmp_path / "b.mtx", "jacobi")
    outcome = run_alone(system, {"window": 8})
    assert outcome.status == "converged"
    assert outcome.state == pytest.approx(np.linalg.solve(A, [1j, 2, 3, 4 - 1j]), abs=1e-6)


def test_a_resumed_mock_keeps_its_window_and_repeats_the_unbroken_history():
    burgers = "mock", "burgers", "--points", 40
    assert nekboost(*burgers, "--window", 7, "--max-steps", 40, "--out", "whole").exit_code == 3
    assert nekboost(*burgers, "--window", 7, "--max-steps", 17).exit_code == 3
    assert nekboost(*burgers, "--max-steps", 40, "--resume").exit_code == 3
    assert np.array_equal(*(read_history(out)["residual"] for out in ("whole", "nekboost.out")))


def test_a_mock_joins_the_server_of_nekboost_run():
    program = [sys.executable, "-m", "nekboost"]
    run = [*program, "run", "--out", "joint", "--", *program, "mock", "linear", "a.mtx"]
    assert subprocess.run(run, capture_output=True, timeout=120).returncode == 0
    assert read_summary("joint")["status"] == "converged"


def test_a_mock_joins_a_server_it_is_pointed_at_and_names_its_right_hand_side():
    with local_server(Settings(out="served", method="none", max_steps=20)):
        refused = nekboost("mock", "linear", "a.mtx", "--connect", "served", "--window", 4)
        result = nekboost("mock", "linear", "a.mtx", "--connect", "served")
    assert refused.exit_code == 2
    assert "Give --window to" in refused.output
    assert result.exit_code == 3
    assert "solution is all ones" in result.output
    assert read_history("served")["residual"][-1] > 100  # plain Jacobi diverges here


@pytest.mark.parametrize("option", [("--nu", "0"), ("--dt", "nan"), ("--points", "2")])
def test_bad_burgers_parameters_are_named(option):
    result = nekboost("mock", "burgers", *option)
    assert result.exit_code == 2
    assert f"{option[0]} must be" in result.output


def test_the_burgers_residual_is_of_second_order():
    def error(points):
        burgers = Burgers(0.05, points)
        angle = 2 * np.pi * burgers.grid
        exact = -np.pi * np.sin(2 * angle) - 0.05 * 4 * np.pi**2 * np.sin(angle)
        return np.abs(burgers.residual(burgers.start()) - exact).max()

    assert error(101) / error(201) == pytest.approx(4, rel=0.01)


def test_the_demo(tmp_path):
    result = nekboost("demo")
    assert result.exit_code == 0
    rows = {tuple(row[:2]): row[2:] for row in map(str.split, result.output.splitlines())}
    assert float(rows["Jacobi", "plain"][2]) > 100
    assert float(rows["Richardson", "robust"][2]) < 0.1 * float(rows["Richardson", "plain"][2])
    assert rows["Burgers", "plain"][:3] == ["max_steps", "20000", "1.4e-03"]
    for method in ("classical", "robust"):
        assert rows["Jacobi", method][0] == "converged"
        residuals = read_history(f"nekboost-demo/burgers-{method}")["residual"]
        assert residuals[-1] < 1e-8
        assert len(residuals) - 1 == int(rows["Burgers", method][1]) <= 3000
    for name in ("linear.png", "burgers.png"):
        assert matplotlib.image.imread(tmp_path / "nekboost-demo" / name).std() > 0.05


def test_the_demo_never_writes_among_other_files(tmp_path):
    assert unused_folder(tmp_path / "new") == tmp_path / "new"
    assert [unused_folder(tmp_path).name for _ in range(2)] == ["demo-2", "demo-3"]
    result = nekboost("demo", "--out", "a.mtx")
    assert result.exit_code == 2
    assert "is a file" in result.output


def test_overflow_in_the_server_is_divergence(tmp_path):
    entries = [f"{k} {k} 2e3" for k in range(1, 21)] + [f"{k + 1} {k} -1e3" for k in range(1, 20)]
    header = "%%MatrixMarket matrix coordinate real symmetric\n20 20 39\n"
    (tmp_path / "stiff.mtx").write_text(header + "\n".join(entries))
    assert nekboost("mock", "linear", "stiff.mtx", "--scheme", "richardson").exit_code == 8
    assert read_summary("nekboost.out")["status"] == "diverged"
