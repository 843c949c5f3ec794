import csv

import numpy as np
import pytest
from post import shapes

from nekboost.jobs.orbit.multiplier import Multiplier
from nekboost.nek.field_writer import write_field
from nekboost.post import write_report
from nekboost.storage import orbits
from nekboost.storage.records import write_summary

PERIOD = 8.0


def run_with_orbit(folder, count):
    """On the unit circle, p = -x - y sin(ωt + 0.1) gives the force π (1, sin(ωt + 0.1))."""
    out, base = folder / "nekboost.out", shapes.bubble_field()
    (out / "orbit").mkdir(parents=True)
    write_field(out / "orbit/mean0.f00001", base)
    (x, y), snapshots = base.coordinates, []
    for k in range(count):
        pressure = -x - y * np.sin(2 * np.pi * k / count + 0.1)
        snapshots.append({"time": PERIOD * k / count, "file": f"snapshot0.f{k + 1:05d}"})
        write_field(
            out / "orbit" / snapshots[-1]["file"],
            shapes.field(base.coordinates, base.velocity, pressure),
        )
    values = Multiplier(1.0, 0, 1e-5, True, True), Multiplier(0.2 + 0.5j, 0.1, 0.1, False)
    index = {"period": PERIOD, "frequency": 1 / PERIOD, "forced": False, "residual": 1e-7}
    index |= {"amplitude": 0.1, "steps": 9, "mean_flow": "mean0.f00001", "snapshots": snapshots}
    index |= {"multipliers": [own.to_json(PERIOD) for own in values], "verdict": "It is <stable>."}
    solver = {"case": "ring", "viscosity": 0.05, "density": 1.0, "directory": str(folder)}
    orbits.write_orbit(out, index | {"solver": solver})
    write_summary(out, {"status": "converged", "mean_flow": str(out / "orbit/mean0.f00001")})
    return out


def test_a_report_has_the_forces_the_strouhal_number_and_the_multipliers(tmp_path):
    out = run_with_orbit(tmp_path, 8)
    report = write_report(out, tmp_path / "post", reference_velocity=0.5)
    orbit = report["orbit"]
    assert orbit["field"] == "mean" and orbit["strouhal_number"] == pytest.approx(2 / 0.5 / PERIOD)
    lift, top = orbit["forces"]["lift_coefficient"], np.pi / (0.5 * 0.5**2 * 2)
    expected = {"mean": 0, "min": -top, "max": top, "rms": top / 2**0.5}
    assert lift == pytest.approx(expected, abs=1e-4 * top)
    assert orbit["forces"]["drag_coefficient"]["mean"] == pytest.approx(report["drag_coefficient"])
    with (tmp_path / "post/forces.csv").open() as file:
        assert [float(row["time"]) for row in csv.DictReader(file)] == list(range(8))
    assert {"forces.png", "multipliers.png", "velocity.png"} <= set(report["files"])
    page = (tmp_path / "post/report.html").read_text()
    assert "Periodic flow report" in page and "&lt;stable&gt;" in page and "NOT converged" in page
    assert not any("do not resolve" in note for note in report["notes"])


def test_too_few_snapshots_and_a_lost_one_are_noted(tmp_path):
    out = run_with_orbit(tmp_path, 3)
    report = write_report(out / "orbit/snapshot0.f00002", tmp_path / "one", figures=False)
    assert report["orbit"]["field"] == "snapshot" and report["fluid"]["viscosity"] == 0.05
    assert any("3 snapshots do not resolve" in note for note in report["notes"])
    (out / "orbit/snapshot0.f00003").unlink()
    report = write_report(out, tmp_path / "two", figures=False)
    assert not report["orbit"]["forces"] and any("left out" in note for note in report["notes"])
