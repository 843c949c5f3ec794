import csv
import json
import os
import re
import shutil
from dataclasses import replace

import meshio
import numpy as np
import pytest
from click.testing import CliRunner
from post import shapes

from nekboost.cli import main
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.post import load_flow, write_report
from nekboost.storage.records import write_summary


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def post(*arguments):
    return run("post", "--no-figures", *arguments)


def report_in(folder):
    return json.loads((folder / "report.json").read_text())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "case" / "BF_ring0.f00001"
    path.parent.mkdir()
    write_field(path, shapes.bubble_field())
    return path


def finished_run(field, status="converged"):
    out = field.parent / "nekboost.out"
    out.mkdir()
    summary = {"status": status, "steps": 20, "residual": 1e-3, "base_flow": None}
    summary["base_flow" if status == "converged" else "best_field"] = str(field)
    write_summary(out, summary | {"solver": {"case": "ring", "viscosity": 0.05, "density": 2.0}})
    (out / "history.csv").write_text("step,residual\n10,0.1\n20,0.001\n")
    return out


def test_an_unconverged_run_gets_a_whole_report_that_says_so(field):
    field = field.rename(field.with_name("$^<b>&[red] é0.f00001"))
    out = finished_run(field, "max_steps")
    result = run("post", out)
    report, page = report_in(out / "post"), (out / "post/report.html").read_text(encoding="utf-8")
    assert result.exit_code == 0 and field.name in result.output
    assert report["converged"] is False
    assert "NOT CONVERGED" in result.output and 'role="alert">NOT CONVERGED' in page
    assert {"convergence.pdf", "velocity.png", "wall_shear.png", "profiles.csv"} < {
        *report["files"]
    }
    assert {*report["files"], "report.json"} == {path.name for path in (out / "post").iterdir()}
    pictures = sum(name.endswith(".png") for name in report["files"])
    assert page.count("src=") == page.count('src="data:image/png') == pictures
    assert "$^&lt;b&gt;&amp;[red] é" in page and "$^<b>" not in page
    assert load_flow(field).run.converged is False


@pytest.mark.parametrize("transfer", [shutil.move, shutil.copytree])
def test_a_moved_or_copied_run_uses_the_field_beside_it(field, tmp_path, transfer):
    finished_run(field)
    (field.parent / "ring.par").write_text("[VELOCITY]\nviscosity = -999\n")
    transfer(field.parent, tmp_path / "new")
    flow = load_flow(tmp_path / "new")
    assert flow.path.samefile(tmp_path / "new" / field.name) and flow.run.converged
    assert (flow.fluid.viscosity, flow.fluid.density) == (0.05, 2.0)


@pytest.mark.parametrize("dimension", [2, 3])
def test_exports_hold_the_field_and_its_vorticity(tmp_path, dimension):
    grid = shapes.box([[0, 1, 3], [0, 1], [0, 2]][:dimension], 4)
    velocity = [-grid[1], 2 * grid[0], 0 * grid[0]][:dimension]
    source = shapes.field(grid, velocity, grid[0] ** 2, scalars=(grid[1],), time=4.0)
    write_field(tmp_path / "a0.f00001", source, word_size=4)
    before, out = contents(tmp_path), tmp_path / "out"
    fractions = []
    write_report(
        tmp_path / "a0.f00001",
        out,
        exports="all",
        figures=False,
        progress=lambda _, done: fractions.append(done),
    )
    assert fractions == sorted(fractions) and fractions[-1] == 1
    assert before.items() < contents(tmp_path).items()

    restart = read_field(out / "restart0.f00001")
    assert (restart.word_size, restart.time) == (8, 4.0)
    assert run("diff", out / "restart0.f00001", tmp_path / "a0.f00001", "--tol", 0).exit_code == 0

    vortex = read_field(out / "vortex0.f00001")
    assert (out / "vortex.nek5000").read_text().split()[1] % (0, 1) == "vortex0.f00001"
    np.testing.assert_allclose(vortex.variables()["T" if dimension == 2 else "w"], 3, atol=1e-4)
    np.testing.assert_allclose(vortex.pressure, -2, atol=1e-4)

    with np.load(out / "field.npz") as arrays:
        assert arrays["version"] == 1 and np.array_equal(arrays["s01"], restart.scalars[0])
        volume = float(arrays["mass"].sum())
    assert volume == pytest.approx(3 * (dimension - 1))

    vtu = meshio.read(out / "field.vtu")
    np.testing.assert_allclose(vtu.point_data["velocity"][:, 1], 2 * vtu.points[:, 0])
    corners = vtu.points[vtu.cells[0].data][..., :dimension]
    edges = corners[:, [1, 3, 4][:dimension]] - corners[:, :1]
    assert np.linalg.det(edges).sum() == pytest.approx(volume, rel=1e-5)


def test_the_terminal_and_the_page_show_where_the_flow_separates(tmp_path):
    write_field(tmp_path / "a0.f00001", shapes.channel_with_bubble(length=12).field)
    output = post(tmp_path / "a0.f00001", "--out", tmp_path / "out").output
    for text in (output, (tmp_path / "out/report.html").read_text(encoding="utf-8")):
        assert re.search(r"Wall 1, separation\D*\(4\.3349, 0\)", text)
        assert re.search(r"Wall 1, attachment\D*\(7\.6651, 0\)", text)
        assert re.search(r"Vortex 1\D*at \(6, ", text)


def test_the_terminal_shows_moving_walls_and_heat(tmp_path):
    grid = shapes.annulus(10, outer=2, rings=2)
    temperature = 1 - np.log2(np.linalg.norm(grid, axis=0))
    source = shapes.field(grid, shapes.couette(grid, 1, 0)[0], 0 * grid[0], temperature=temperature)
    write_field(tmp_path / "a0.f00001", source)
    output = post(tmp_path / "a0.f00001", "--re", 1, "--out", tmp_path / "out").output
    assert re.search(r"angular velocity 1\n.*\n +Torque +-16\.7551. about \(0, 0\)", output)
    assert "1.4427, with L = 1, ΔT = 1" in output
    assert "wall_heat.csv" in report_in(tmp_path / "out")["files"]


def test_tables_are_plain_csv(field, tmp_path):
    post(field, "--re", 4)
    with (tmp_path / f"{field.name}.post/wall_shear.csv").open() as stream:
        rows = list(csv.DictReader(stream))
    x, y, stress = (
        np.array([float(row[key]) for row in rows]) for key in ("x", "y", "shear_stress")
    )
    np.testing.assert_allclose(stress, 2 * y * (1 - 2.5 * x) / 4, atol=5e-3)


def test_only_the_same_fields_report_is_replaced_unasked(field, tmp_path):
    out = tmp_path / "out"
    assert post(field, "--out", out, "--export", "npz").exit_code == 0
    assert post(field, "--out", out, "--re", 7).exit_code == 0
    assert report_in(out)["fluid"]["reynolds_number"] == pytest.approx(7)
    assert report_in(out)["earlier_files"] == ["field.npz"]
    assert post(field, "--out", out, "--export", "npz").exit_code == 0

    other = shutil.copy(field, tmp_path / "other0.f00001")
    (out / "field.vtu").write_text("mine")
    before = contents(out)
    assert "report on another field" in post(other, "--out", out).output
    assert "not from an earlier report" in post(field, "--out", out, "--export", "vtu").output
    assert contents(out) == before
    assert post(other, "--out", out, "--overwrite").exit_code == 0


def test_an_input_is_never_replaced(field):
    source = field.rename(field.with_name("restart0.f00001"))
    before = contents(source.parent)
    result = post(source, "--out", source.parent, "--export", "restart", "--overwrite")
    assert result.exit_code == 2 and "is an input" in result.output
    assert contents(source.parent) == before


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--re", "-40"], "positive"),
        (["--re", "nan"], "positive"),
        (["--ref-area", "0"], "--ref-area"),
        (["--ref-length", "-1"], "--ref-length"),
        (["--ref-delta-t", "inf"], "--ref-delta-t"),
        (["--axisymmetric"], "cannot be negative. Omit --axisymmetric"),
        (["--export", "vtk"], "no export 'vtk'"),
        (["--lambda2", "0.1"], "negative"),
        (["--view", 1, 0, 0, 1], "minimum below"),
        (["--view", 90, 99, 0, 1, "--figures"], "outside the mesh"),
        (["--mesh", "nowhere.re2"], "no mesh or field file"),
        (["--out", os.devnull], "is a file"),
    ],
)
def test_bad_options_are_explained_and_leave_nothing(field, tmp_path, options, cause):
    before = sorted(tmp_path.rglob("*"))
    result = post(field, *options)
    assert result.exit_code == 2 and cause in result.output
    assert sorted(tmp_path.rglob("*")) == before


def test_sources_without_a_flow_are_explained(field, tmp_path):
    assert "no summary.json" in post(field.parent).output
    out = finished_run(field)
    field.unlink()
    assert "no longer there" in post(out).output
    write_field(field, replace(shapes.bubble_field(), velocity=None))
    assert "holds no velocity" in post(field).output


def test_diff_finds_the_one_changed_node(field, tmp_path):
    changed = shapes.bubble_field()
    changed.velocity[1, 17, 2, 3] += 0.01
    changed.pressure[:] += 5
    other = tmp_path / "other"
    write_field(other, changed.subset(np.arange(72)[::-1]))
    result = run("diff", other, field, "--json", "--out", "delta0.f00001")
    found = json.loads(result.output)["variables"]
    assert (found["u"]["max"], found["v"]["element"]) == (0, 18)
    assert found["v"]["at"] == pytest.approx(changed.coordinates[:, 17, 2, 3])
    assert (found["p"]["rms"], found["p"]["max_about_mean"]) == pytest.approx((5, 0), abs=1e-9)
    assert read_field("delta0.f00001").velocity.sum() == pytest.approx(0.01)
    assert [run("diff", other, field, "--tol", tol).exit_code for tol in (0.02, 0.005)] == [0, 1]
    assert "exists" in run("diff", other, field, "--out", field).output


def test_diff_crosses_polynomial_orders_but_not_meshes(field, tmp_path):
    finer = shapes.bubble_field(count=9)
    write_field(tmp_path / "finer", finer)
    assert run("diff", field, "finer", "--tol", 1e-3).exit_code == 0
    write_field(tmp_path / "shifted", replace(finer, coordinates=finer.coordinates + 1))
    assert "different meshes" in run("diff", field, "shifted").output
    write_field(tmp_path / "smaller", finer.subset(np.arange(5)))
    assert "not the same ones" in run("diff", field, "smaller").output
