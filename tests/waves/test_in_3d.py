"""3D modes in a report, and as 3D fields."""

from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner
from post import shapes

from nekboost.cli import main
from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.post import write_report
from nekboost.storage.records import write_summary
from nekboost.storage.waves import write_waves


def run_with_wave(folder, wavenumber, axisymmetric=False, solids=0):
    """The mode is (x, 1, i) with the pressure i y."""
    base = shapes.bubble_field()
    base = replace(base, pressure=0 * base.velocity[0])
    out, path, (x, y) = folder / "nekboost.out", folder / "BF_ring0.f00001", base.coordinates
    (out / "waves").mkdir(parents=True)
    write_field(path, base)
    parts = {"re": (x, 1 + 0 * x, 0 * x), "im": (0 * x, 0 * x, y), "w": (0 * x, 1 + 0 * x, 0 * x)}
    files = {f"direct_{part}": f"direct_{part}0.f00001" for part in parts}
    for name, (u, v, p) in zip(files.values(), parts.values(), strict=True):
        write_field(
            out / "waves" / name, Field(base.element_ids, base.coordinates, np.array([u, v]), p)
        )
    row = {"growth_rate": 0.01, "angular_frequency": 0.7, "converged": True, "uncertainty": 1e-6}
    rows = [row | {"wavenumber": wavenumber, "number": 1, "files": files}]
    rows.append(row | {"wavenumber": 5.0, "files": {}})
    about = {"base_flow": str(path), "verdict": "It is <unstable>.", "axisymmetric": axisymmetric}
    write_waves(out, about | {"swirl": False, "fluid_elements": len(x) - solids}, rows)
    summary = {"status": "converged", "steps": 9, "residual": 1e-9, "base_flow": str(path)}
    write_summary(out, summary | {"solver": {"case": "ring", "viscosity": 0.05, "density": 1.0}})
    return out, base


def extrude(*words):
    return CliRunner().invoke(main, ["extrude", *map(str, words)])


def test_a_plane_mode_fills_one_wavelength_with_the_solid_last(tmp_path):
    out, base = run_with_wave(tmp_path, 2.0, solids=1)
    assert extrude(out, "--layers", 3, "--disturb", 0.1).exit_code == 0
    mode, disturbed = (
        read_field(out / f"waves/extruded1/{n}0.f00001") for n in ("mode", "disturbed")
    )
    x, y, z = mode.coordinates
    assert (z.min(), z.max()) == (0, pytest.approx(np.pi))
    expected = [x * np.cos(2 * z), np.cos(2 * z), -np.sin(2 * z)]
    np.testing.assert_allclose(
        [*mode.velocity, mode.pressure], [*expected, -y * np.sin(2 * z)], atol=1e-13
    )
    order = [*range(len(base.element_ids) - 1)] * 3 + [-1] * 3
    flow = (disturbed.velocity - 0.1 * mode.velocity)[:2, :, 1]
    np.testing.assert_allclose(flow, base.velocity[:, order], atol=1e-13)
    assert (np.diff(z, axis=1) > 0).all()


def test_about_an_axis_the_velocity_is_cartesian(tmp_path):
    out, _ = run_with_wave(tmp_path, 1.0, axisymmetric=True)
    assert "8 layers around the x axis" in extrude(out).output
    _, v, w = read_field(out / "waves/extruded1/mode0.f00001").velocity
    np.testing.assert_allclose([v - 1, w], 0, atol=1e-13)


def test_nothing_is_overwritten_or_made_up(tmp_path):
    out, _ = run_with_wave(tmp_path, 2.0)
    assert "There is no 3D mode 2" in extrude(out, "--mode", 2).output
    assert "exists" in extrude(out, "--out", tmp_path).output
    (out / "waves/waves.json").unlink()
    assert "holds no 3D modes" in extrude(out).output


def test_a_report_shows_the_growth_rates_and_the_mode(tmp_path):
    report = write_report(run_with_wave(tmp_path, 2.0)[0], tmp_path / "post")
    assert {"growth_rates.png", "wave_mode_1.png"} <= set(report["files"])
    page = (tmp_path / "post/report.html").read_text()
    assert "0.01 ± 0.7i at β = 2 (wavelength 3.1416)" in page and "&lt;unstable&gt;" in page
