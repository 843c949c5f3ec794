"""The command, through the real shim. The host's line has u = 0 at x = 0, and v is free there."""

import numpy as np
import pytest
from host_checks import read_field, table
from scipy import linalg

from nekboost.outcomes import Status
from nekboost.storage.tables import read_modes

#: So short that every mode feels the plane.
B, ELEMENTS, LENGTH = 1.5, 8, 0.3
SETTINGS = {"feature": "elements", "mirrored": True, "b": B, "length": LENGTH}
FLAG, FOLDER = ("--antisymmetric", "x=0"), "antisymmetric_x=0"


@pytest.fixture
def case(case):
    case.configure(**SETTINGS)
    return case


def dense_modes(base, fixed):
    """The host's equations, written again, with u or v fixed at x = 0. Each pair once."""
    nodes, gap = 3 * ELEMENTS + 1, LENGTH / (3 * ELEMENTS)
    u, v = (np.append(own.reshape(-1, 4)[:, :3], own[-1]) for own in read_field(base)[:2])
    mass, slope = np.diag(gap * np.r_[0.5, np.ones(nodes - 2), 0.5]), np.diff(np.eye(nodes), axis=0)
    loss, grown = 0.002 / gap * slope.T @ slope, mass * (2 * u * v - B)
    matrix = np.block([[grown - mass - loss, mass * u * u], [-grown, -mass * u * u - loss]])
    equal = np.kron(np.eye(2), slope[1::3])
    basis = linalg.null_space(np.vstack([equal, np.eye(2 * nodes)["uv".index(fixed) * nodes]]))
    values = linalg.eigvals(basis.T @ matrix @ basis, basis.T @ np.kron(np.eye(2), mass) @ basis)
    return sorted(values[values.imag >= 0], key=lambda value: -value.real)


def values(path):
    return [complex(float(r["growth_rate"]), float(r["angular_frequency"])) for r in table(path)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_both_kinds_of_modes_are_found_and_kept_apart(case):
    process = case.run("--disturb", 0.1, command="eig")
    assert "SYM at x=0 admits only symmetric disturbances" in process.text, process.text
    base, even = case.folder / "BF_host0.f00001", contents(case.out / "modes")

    process = case.run(*FLAG, ranks=2, command="eig")
    assert process.returncode == 0, process.text
    assert "For disturbances antisymmetric about x=0: The flow is" in process.text
    assert "have not checked them" in process.text and case.summary["antisymmetric"] == ["x=0"]
    assert "Continue it with --resume" in case.run(*FLAG, command="eig").text
    flags = "--antisymmetric", "X = 0.0", "--count", 3, "--adjoint", "--resume"
    assert case.run(*flags, command="eig").returncode == 0

    odd = values(case.out / FOLDER / "eigenvalues.csv")
    assert odd == pytest.approx(dense_modes(base, "v")[:3], abs=1e-6)
    assert values(case.out / "eigenvalues.csv") == pytest.approx(
        dense_modes(base, "u")[:1], abs=1e-6
    )
    assert contents(case.out / "modes") == even and abs(odd[0] - dense_modes(base, "u")[0]) > 1e-4
    for folder, planes in (("modes", [[], ["x=0"]]), (FOLDER, [["x=0"], []])):
        index = read_modes(case.out, folder)
        assert [index["antisymmetric"], index["symmetric"]] == planes
    for stem in ("direct_re", "adjoint_re"):
        u, v, _ = read_field(case.out / FOLDER / f"{stem}0.f00003")
        assert u[0] != 0 and v[0] == 0
    assert (case.out / FOLDER / "wavemaker0.f00003").exists()


def test_a_finished_search_gives_its_adjoints_later(case):
    assert case.run(*FLAG, command="eig").returncode == 0
    first = values(case.out / FOLDER / "eigenvalues.csv")
    assert not (case.out / FOLDER / "adjoint_re0.f00001").exists()
    assert case.run(*FLAG, "--adjoint", "--resume", command="eig").returncode == 0
    assert values(case.out / FOLDER / "eigenvalues.csv") == first
    assert (case.out / FOLDER / "adjoint_re0.f00001").exists()
    assert not (case.out / "eigenvalues.csv").exists() and not (case.out / "modes").exists()


@pytest.mark.parametrize(
    ("settings", "flags", "status", "words"),
    [
        ({"feature": " "}, [], Status.UNSUPPORTED, "cyclic faces"),
        ({"feature": "swirl", "heated": True}, [], Status.UNSUPPORTED, "is axisymmetric"),
        ({"far_pull": 0.1}, [], Status.UNSUPPORTED, "terms that join elements"),
        ({"held_drag": 0.1}, [], Status.UNSUPPORTED, "userchk computes terms"),
        ({}, ["--stepping", "strides"], Status.UNSUPPORTED, "they need the Jacobian"),
        ({"mirrored": False}, [], Status.BAD_INPUT, "This mesh has none"),
        ({}, ["--antisymmetric", "x=1"], Status.BAD_INPUT, "This mesh has x=0."),
        ({}, ["--antisymmetric", "x"], Status.BAD_INPUT, "write it like z=0"),
        ({}, ["--disturb", 0], Status.BAD_INPUT, "--antisymmetric takes no"),
        ({}, ["--wavenumber", 1], Status.BAD_INPUT, "--antisymmetric takes no"),
    ],
)
def test_a_refusal_leaves_no_modes(case, settings, flags, status, words):
    case.configure(**SETTINGS | settings)
    process = case.run(*FLAG, *flags, command="eig")
    assert process.returncode == status.value and words in process.text, process.text
    assert not list(case.out.glob("antisymmetric*"))


def test_an_old_binary_is_told_to_be_rebuilt(workplaces, second_released_host):
    process = workplaces(host=second_released_host).run(*FLAG, command="eig")
    assert process.returncode == Status.UNSUPPORTED.value and "nekboost init" in process.text
