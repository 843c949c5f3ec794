import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.figure import Figure
from post import shapes

from nekboost.cli import main
from nekboost.nek.field import Field
from nekboost.nek.field_writer import write_field
from nekboost.post import load_flow, write_report
from nekboost.post.figures.diagram import diagram, sections_of
from nekboost.post.quantities.diagram import Choice, measured
from nekboost.storage import tables
from nekboost.storage.records import read_summary, write_summary

SOLVER = {"case": "ring", "viscosity": 0.05, "density": 1.0}


def rated(growth_rate, omega=0.7, converged=True):
    figures = {"growth_rate": growth_rate, "angular_frequency": omega, "converged": converged}
    return figures | {"residual": 1e-6, "checked_residual": 2e-6, "tolerance": 1e-5}


def run_with_modes(folder, field, peak, status="converged"):
    out, base = folder / "nekboost.out", folder / "BF_ring0.f00001"
    (out / "modes").mkdir(parents=True)
    write_field(base, field)
    where = field.coordinates
    bump = np.exp(-sum((axis - at) ** 2 for axis, at in zip(where, peak, strict=True)))
    wave = shapes.field(where, [np.sin(2 * where[0]) * bump] * len(where))
    files = {"direct_re": wave, "adjoint_re": wave}
    files["wavemaker"] = Field(field.element_ids, where, temperature=bump)
    for stem, content in files.items():
        write_field(out / f"modes/{stem}0.f00001", content)
    first = rated(0.01) | {"adjoint": rated(0.0101), "files": {s: f"{s}0.f00001" for s in files}}
    about = {"base_flow": str(base), "verdict": "The flow is <unstable>."}
    tables.write_modes(out, about, [first, rated(-0.2, 0.0, False) | {"files": {}}])
    summary = {"status": status, "steps": 9, "residual": 1e-9, "base_flow": str(base)}
    write_summary(out, summary | {"solver": SOLVER, "modes": []})
    return out


@pytest.mark.parametrize("dimension", [2, 3])
def test_a_report_shows_the_spectrum_the_modes_and_the_wavemaker(tmp_path, dimension):
    field = shapes.bubble_field() if dimension == 2 else shapes.plate_with_bump(4, 0.002, -30)
    peak = (2.0, 0.8, 0.0)[:dimension]
    report = write_report(run_with_modes(tmp_path, field, peak), tmp_path / "post")
    first, second = report["stability"]["modes"]
    assert first["wavemaker"]["max_at"] == pytest.approx(peak, abs=0.5) and not second["converged"]
    names = ["eigenvalues", "mode_1", "adjoint_1", "wavemaker_1"]
    names += [f"{name}_surfaces" for name in names[1:] if dimension == 3]
    assert {f"{name}.png" for name in names} <= set(report["files"])
    assert "mode_2.png" not in report["files"]
    page = (tmp_path / "post/report.html").read_text()
    assert "0.01 ± 0.7i" in page and "NOT converged" in page and "&lt;unstable&gt;" in page


@pytest.mark.parametrize("has_mode", [True, False])
def test_panels_show_the_leading_mode_if_there_is_one(tmp_path, monkeypatch, has_mode):
    out = run_with_modes(tmp_path, shapes.plate_with_bump(4, 0.002, -30), (2, 0.8, 0))
    write_summary(out, read_summary(out) | {"settings": {"method": "robust", "window": 7}})
    (out / "history.csv").write_text("step,residual,time\n1,0.1,1\n2,0.01,2\n")
    if not has_mode:
        (out / "modes/modes.json").unlink()
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.extend(figure.axes))
    words = ["panels", tmp_path / "BF_ring0.f00001", out, out, "-o", tmp_path / "panels.png"]
    result = CliRunner().invoke(main, list(map(str, words)))
    assert result.exit_code == 0, result.output
    titles = [axes.get_title("left") for axes in drawn[2:]]
    with_mode = ["(c) Leading mode, λ = 0.01 ± 0.7i", "(d) Residual"]
    assert titles == (with_mode if has_mode else ["(c) Residual"])
    assert bool(drawn[2].artists) == has_mode
    assert list(drawn[-1].lines[0].get_ydata()) == [0.1, 0.01]


def test_a_mode_of_the_temperature_alone_has_no_wavemaker_drawn(tmp_path):
    field = shapes.bubble_field()
    out, where = run_with_modes(tmp_path, field, (2, 1)), field.coordinates
    thermal = shapes.field(where, 1e-8 * where, temperature=np.sin(where[0]))
    (out / "modes/direct_re0.f00001").unlink()
    write_field(out / "modes/direct_re0.f00001", thermal)
    report = write_report(out, tmp_path / "post")
    assert "mode_1.png" in report["files"] and "wavemaker_1.png" not in report["files"]
    assert any("moves no fluid" in note for note in report["notes"])


def test_a_base_flow_stays_converged_when_its_modes_are_cut_short(tmp_path):
    out = run_with_modes(tmp_path, shapes.bubble_field(), (2, 1), status="wall_time")
    assert write_report(out, tmp_path / "post", figures=False)["converged"]


@pytest.mark.parametrize("fault", ["other field", "damaged"])
def test_modes_that_may_not_be_this_flows_are_left_out_with_a_note(tmp_path, fault):
    out = run_with_modes(tmp_path, shapes.bubble_field(), (2, 1))
    index = out / "modes/modes.json"
    other = index.read_text().replace("BF_ring0.f00001", "BF_ring0.f00007")
    index.write_text(other if fault == "other field" else other[:50])
    report = write_report(out, tmp_path / "post", figures=False)
    assert "stability" not in report and any("left out" in note for note in report["notes"])


def point(value, growth_rate=None, fold=None):
    modes = None if growth_rate is None else [rated(growth_rate)]
    figures = {"parameter": value, "residual": 1e-9, "steps": 5, "kinetic_energy": value**2}
    return figures | {"modes": modes, "fold": fold, "field": "", "solver": {}}


def test_a_point_of_a_branch_has_its_own_parameter_and_its_cases_files(tmp_path, monkeypatch):
    out = tmp_path / "runs" / "sweep"
    (out / "branch").mkdir(parents=True)
    (tmp_path / "ring.par").write_text("[VELOCITY]\nviscosity = -20\n[TEMPERATURE]\nconductivity=3")
    points = []
    for number, re in enumerate((40, 80), 1):
        name = f"branch/point0.f{number:05d}"
        write_field(out / name, shapes.bubble_field())
        points.append(point(re) | {"field": name, "solver": {"viscosity": 1 / re}})
    solver = SOLVER | {"directory": str(tmp_path)}
    tables.write_branch(out, {"parameter": "re", "points": points, "events": [], "solver": solver})
    monkeypatch.chdir(out / "branch")
    for name, re in (("point0.f00001", 40), (out / "branch/point0.f00002", 80)):
        fluid = load_flow(name).fluid
        assert (fluid.viscosity, fluid.conductivity) == (1 / re, 3)
    result = CliRunner().invoke(main, ["post", "--no-figures", "point0.f00002"])
    assert result.exit_code == 0, result.output
    report = json.loads((out / "branch/point0.f00002.post/report.json").read_text())
    assert report["converged"] and report["fluid"]["reynolds_number"] == pytest.approx(80)


def test_a_diagram_changes_its_line_at_the_crossing_and_at_the_fold(tmp_path):
    hopf = {"kind": "hopf", "parameter": 2.5, "kinetic_energy": 6.0, "order": 1}
    points = [point(1, -1), point(2), point(3, 1), point(4, 0, fold=0.0), point(3.5), point(2.2)]
    branch = {"parameter": "$x_", "points": points, "events": [hopf]}
    parts = [([n["parameter"] for n in nodes], stable) for nodes, stable in sections_of(branch)]
    assert parts == [([1, 2, 2.5], True), ([2.5, 3, 4], False), ([4, 3.5, 2.2], None)]
    figure = diagram([(tmp_path, measured(tmp_path, branch, Choice()))])
    assert [line.get_linestyle() for line in figure.axes[0].lines[:3]] == ["-", "--", ":"]
    figure.savefig(tmp_path / "drawn.png", dpi=30)
