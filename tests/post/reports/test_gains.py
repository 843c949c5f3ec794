import numpy as np
import pytest
from post import shapes

from nekboost.jobs.gains.gain import Gain
from nekboost.nek.field_writer import write_field
from nekboost.post import write_report
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.quantities.budget import energy_terms
from nekboost.state.basis import lobatto_points
from nekboost.storage.gains import write_gains
from nekboost.storage.records import write_summary
from nekboost.storage.sensitivity import write_sensitivities


def test_a_report_shows_gains_and_sensitivities(tmp_path):
    out, base, field = tmp_path / "out", tmp_path / "BF_ring0.f00001", shapes.bubble_field()
    where = field.coordinates
    bump = np.exp(-((where[0] - 2) ** 2) - (where[1] - 0.8) ** 2)
    for name in ("growth/input", "modes/growth_by_force"):
        (out / name).parent.mkdir(parents=True)
        write_field(out / f"{name}0.f00001", shapes.field(where, [bump, 0 * bump]))
    write_field(base, field)
    solver = {"case": "ring", "viscosity": 0.05, "density": 1.0}
    summary = {"status": "converged", "steps": 9, "residual": 1e-9, "base_flow": str(base)}
    write_summary(out, summary | {"solver": solver})
    files = {"input": "input0.f00001", "response": "lost0.f00001"}
    gains = [Gain(2, 1, 31.5, 1e-5, is_peak=True, files=files), Gain(3, 1, 99.0, 0.1, doubt="no")]
    index = {"base_flow": str(base), "variable": "time", "verdict": "It <grows>."}
    index |= {"axisymmetric": False, "scalar_weights": {"temperature": 2}, "warnings": ["beware."]}
    index |= {"input_box": [0, 1], "response_box": None}
    write_gains(out / "growth", index | {"gains": [gain.to_json("time") for gain in gains]})
    mode = {"mode": 1, "growth_rate": 0.1, "energy_budget": {"production": 0.25}}
    mode["files"] = {"growth_by_force": "growth_by_force0.f00001"}
    write_sensitivities(out, {"base_flow": str(base), "modes": [mode]})

    report = write_report(out, tmp_path / "post")
    assert {"growth.png", "growth_input.png", "growth_by_force.png"} <= set(report["files"])
    peak = report["sensitivities"][0]["growth_by_force"]
    assert peak["max_at"] == pytest.approx([2, 0.8], abs=0.3)
    page = (tmp_path / "post/report.html").read_text()
    for words in ("31.5, the peak", "99, NOT converged", "&lt;grows&gt;", "0 ≤ x ≤ 1", "beware"):
        assert words in page
    assert "production 0.25" in page and "response is not drawn" in page


def test_the_energy_budget_of_a_tilted_wave_in_uniform_shear():
    line = np.pi * (1 + lobatto_points(20))
    x, y = coordinates = np.array(np.meshgrid(line, line))[:, None]
    mode = np.array([np.exp(1j * (x + y)), -np.exp(1j * (x + y))]) * np.exp(x / 10)
    terms = energy_terms(SpectralMesh(coordinates), np.array([3 * y, 0 * y]), mode, 0.1)
    exact = {"production": 1.5, "dissipation": -0.1 * 2.01, "outflow": -0.3 * np.pi}
    assert terms == pytest.approx(exact, rel=1e-6)
