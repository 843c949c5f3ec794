"""Antisymmetric modes in a report, whose figures show both sides of a body's symmetry plane."""

from dataclasses import replace

import numpy as np
import pytest
from post import shapes

from nekboost.nek.field_writer import write_field
from nekboost.post import write_report
from nekboost.post.figures import modes
from nekboost.post.figures.isosurface import Surface
from nekboost.post.figures.view import View
from nekboost.post.figures.vortices import _mirrored
from nekboost.storage import tables
from nekboost.storage.records import write_summary


def half_run(folder, plane):
    """Its mode is (y, 1) above a half cylinder, and has no symmetric modes beside it."""
    points = shapes.annulus(6, angle=np.pi, sectors=6)
    base = shapes.field(points, shapes.bubble(points, 2.5))
    out, path, name = folder / "out", folder / "BF_ring0.f00001", f"antisymmetric_{plane}"
    (out / name).mkdir(parents=True)
    write_field(path, base)
    mode = replace(base, velocity=np.array([points[1], 1 + 0 * points[1]]))
    write_field(out / name / "direct_re0.f00001", mode)
    row = {"growth_rate": 0.01, "angular_frequency": 0.7, "converged": True, "residual": 1e-9}
    row |= {"checked_residual": None, "files": {"direct_re": "direct_re0.f00001"}}
    about = {"base_flow": str(path), "verdict": "It sheds.", "antisymmetric": [plane]}
    tables.write_modes(out, about, [row], name, f"{name}/{tables.EIGENVALUES}")
    summary = {"status": "converged", "steps": 9, "residual": 1e-9, "base_flow": str(path)}
    write_summary(out, summary | {"solver": {"case": "ring", "viscosity": 0.05, "density": 1.0}})
    return out


@pytest.mark.parametrize(("plane", "sign"), [("y=0", -1), ("y=8", 1)])
def test_the_image_is_reversed_in_the_named_plane_alone(plane, sign, tmp_path, monkeypatch):
    drawn, draw = [], modes.planes_picture
    monkeypatch.setattr(modes, "planes_picture", lambda *a: drawn.append(a[1]) or draw(*a))
    report = write_report(half_run(tmp_path, plane), tmp_path / "post")
    ((u, v),) = drawn
    assert u[0, 0] == pytest.approx(sign * u[-1, 0]) and v[0, 0] == pytest.approx(-sign)
    assert u[-1, 0] > 1 and f"antisymmetric_{plane}_mode_1.png" in report["files"]

    assert report["stability"]["modes"] == [] and "mode_1.png" not in report["files"]
    assert report["stability"]["antisymmetric"][0]["planes"] == [plane]
    page = (tmp_path / "post/report.html").read_text()
    assert f"Modes antisymmetric about {plane}" in page and "It sheds." in page
    assert "Its symmetric modes have not been sought." in page


def test_a_surface_changes_its_colour_in_the_named_plane_alone():
    view = View(np.full(3, -2.0), np.full(3, 2.0), {1: 0.0, 2: 0.0})
    whole = _mirrored(Surface(np.ones((3, 1, 3)), np.ones((3, 1, 3)), np.ones((1, 3))), view, [2])
    assert len(whole.values) == 4 and (whole.values == whole.points[2]).all()
