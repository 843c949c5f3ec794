import json
import re
from pathlib import Path

import pytest
from click.testing import CliRunner

from nekboost.cli import main
from nekboost.nek import blasius
from nekboost.nek.mesh_reader import read_mesh
from nekboost.nek.par import read_par
from nekboost.resources import SHIM_NAME, shim


def nekboost(*words):
    return CliRunner().invoke(main, [str(word) for word in words], catch_exceptions=False)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(
    ("name", "option"),
    [
        ("cylinder", "--size=quick"),
        ("cylinder", "--size=accurate"),
        ("roughness", "--size=coarse"),
        ("roughness", "--size=laptop"),
        ("cavity", "--elements=5"),
        ("convection", "--ra=1e5"),
        ("channel", "--alpha=1.02"),
        ("benard", "--ra=1500"),
        ("expansion", "--re=90"),
    ],
)
def test_case_is_complete_and_consistent(tmp_path, name, option):
    folder = tmp_path / "a $case" / "für dich"
    assert nekboost("case", name, folder, option).exit_code == 0

    files = contents(folder)
    assert {f"{name}.ma2", "README.md"} < set(files)
    assert files[SHIM_NAME] == shim()
    assert files["SESSION.NAME"].split() == [name.encode(), b"./"]
    mesh = read_mesh(folder / f"{name}.re2")
    sizes = dict(re.findall(r"(\w+)=(\d+)", files["SIZE"].decode()))
    assert (int(sizes["ldim"]), int(sizes["lelg"])) == (mesh.dimension, mesh.element_count)
    described = json.loads(files["nekboost_case.json"])
    assert described["points"] == mesh.element_count * int(sizes["lx1"]) ** mesh.dimension
    viscosity = float(read_par(folder / f"{name}.par")["velocity"]["viscosity"])
    assert max(viscosity, -1 / viscosity) == pytest.approx(described["viscosity"], rel=1e-10)
    for fortran in ("SIZE", f"{name}.usr"):
        assert max(map(len, files[fortran].splitlines())) <= 72


@pytest.mark.parametrize(
    "name", ["cylinder", "roughness", "cavity", "convection", "channel", "benard"]
)
def test_init_finds_nothing_to_add(tmp_path, name):
    nekboost("case", name, tmp_path)
    before = contents(tmp_path)
    assert nekboost("init", tmp_path).exit_code == 0
    assert contents(tmp_path) == before


@pytest.mark.parametrize(("re_k", "k_over_delta"), [(500, 2.5), (120, 2.0), (800, 0.7)])
def test_par_gives_the_roughness_parameters_asked_for(tmp_path, re_k, k_over_delta):
    done = nekboost("case", "roughness", tmp_path, "--re-k", re_k, "--k-over-delta", k_over_delta)
    par = read_par(tmp_path / "roughness.par")
    viscosity = -1 / float(par["velocity"]["viscosity"])
    thickness = float(par["general"]["userparam01"])
    distance = blasius.leading_edge_distance(thickness, viscosity)
    assert 1 / thickness == pytest.approx(k_over_delta)
    assert blasius.velocity(distance, 1.0, viscosity)[0] / viscosity == pytest.approx(re_k)
    assert f"{1 / viscosity:.6g}" in done.output
    assert f"Re_k is {re_k * viscosity:.5f} times" in (tmp_path / "README.md").read_text("utf-8")

    x, y, _ = read_mesh(tmp_path / "roughness.re2").corners
    assert x.min() > -distance
    assert blasius.velocity(distance + x.max(), y.max(), viscosity)[0] > 1 - 1e-5


def test_domain_options_reach_the_mesh(tmp_path):
    options = "--upstream 8 --downstream 9 --height 5 --half-width 3 --full-span"
    nekboost("case", "roughness", tmp_path, *options.split())
    corners = read_mesh(tmp_path / "roughness.re2").corners.reshape(3, -1)
    assert (list(corners.min(axis=1)), list(corners.max(axis=1))) == ([-8, 0, -3], [9, 5, 3])


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("cylinder --re 0", "must be positive"),
        ("cylinder --re nan", "must be positive"),
        ("roughness --re-k nan", "--re-k must lie between"),
        ("roughness --re-k 30", "no room for a Blasius inflow"),
        ("roughness --k-over-delta 0", "--k-over-delta must lie between"),
        ("roughness --upstream 30", "plate begins 27.8 k upstream"),
        ("roughness --downstream inf", "--downstream must lie between"),
        ("roughness --k-over-delta 0.5 --height 4", "free stream"),
        ("roughness --half-width 1", "--half-width must lie between"),
        ("roughness --lx1 2", "--lx1 must lie between"),
    ],
)
def test_bad_options_are_named_and_write_nothing(tmp_path, options, cause):
    done = nekboost("case", *options.split(), tmp_path / "case")
    assert done.exit_code == 2 and cause in done.output
    assert not (tmp_path / "case").exists()


def test_existing_files_are_never_replaced(tmp_path):
    (tmp_path / "SIZE").write_text("mine")
    assert "already holds SIZE" in nekboost("case", "cylinder", tmp_path).output
    assert "is a file" in nekboost("case", "cylinder", tmp_path / "SIZE").output
    assert contents(tmp_path) == {"SIZE": b"mine"}


def test_a_failed_write_leaves_no_half_case(tmp_path, monkeypatch):
    real_open = Path.open

    def full_disk(path, *arguments, **options):
        if path.suffix == ".ma2":
            raise OSError(28, "No space left on device", str(path))
        return real_open(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", full_disk)
    assert "No space left" in nekboost("case", "cylinder", tmp_path).output
    assert contents(tmp_path) == {}


def test_the_cylinders_time_step_shrinks_above_re_100(tmp_path):
    steps = []
    for reynolds in ("50", "100", "200"):
        nekboost("case", "cylinder", tmp_path / reynolds, "--re", reynolds)
        steps.append(float(read_par(tmp_path / reynolds / "cylinder.par")["general"]["dt"]))
    assert steps[0] == steps[1] > 1.5 * steps[2]
