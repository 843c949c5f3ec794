import shutil
from dataclasses import replace

import numpy as np
import pytest
from post import shapes

from nekboost import NekboostError
from nekboost.nek import blasius
from nekboost.post import Flow, analyse, load_flow
from nekboost.post.quantities.separation import reversed_stretches
from nekboost.post.reading.fluid import Fluid

VISCOSITY = 1 / 500
LEADING_EDGE = -blasius.leading_edge_distance(0.4, VISCOSITY)


@pytest.mark.parametrize(("re", "drag", "length"), [(40, 1.5588, 2.269), (50, 1.4268, 2.929)])
def test_cylinder_from_the_field_file_alone(outside_data, tmp_path, re, drag, length):
    path = shutil.copy(outside_data / "cylinder" / f"BFRe{re}_1cyl0.f00001", tmp_path)
    found = analyse(load_flow(path, re=re)).quantities
    assert found["walls"]["source"] == "no-slip faces"
    assert found["drag_coefficient"] == pytest.approx(drag, rel=1e-3)
    assert found["recirculation_length"] == pytest.approx(length, rel=1e-3)
    assert abs(found["lift_coefficient"]) < 1e-5
    assert found["notes"] == []


def test_a_wrong_reynolds_number_is_noticed_and_walls_come_from_the_mesh(outside_data):
    found = analyse(load_flow(outside_data / "cylinder/BFRe40_1cyl0.f00001", re=50)).quantities
    assert (found["walls"]["source"], found["walls"]["faces"]) == ("1cyl.re2", 16)
    assert found["notes"] == ["The field fits the steady equations at Re ≈ 40, not 50. Check --re."]


@pytest.mark.parametrize("axisymmetric", [False, True])
def test_stokes_drag_of_a_sphere_of_which_only_part_is_meshed(axisymmetric):
    grid = shapes.annulus(8, angle=np.pi) if axisymmetric else shapes.quarter_shell(7)
    velocity, pressure = shapes.stokes_sphere(grid, 0.3)
    flow = shapes.flow(grid, velocity, pressure, viscosity=0.3, axisymmetric=axisymmetric)
    found = analyse(flow, reference_velocity=1).quantities
    (body,) = found["bodies"]
    along = np.eye(len(grid))[0]
    assert body["force"]["pressure"] == pytest.approx(2 * np.pi * 0.3 * along, rel=1e-4)
    assert body["force"]["viscous"] == pytest.approx(4 * np.pi * 0.3 * along, rel=1e-3)
    assert body["reference"]["area"] == pytest.approx(np.pi, rel=1e-5)
    assert found["drag_coefficient"] == pytest.approx(24 / body["reynolds_number"], rel=1e-3)
    assert found["recirculation_length"] == 0
    assert found["divergence"]["relative"] < 1e-3
    assert list(body["mirrored_in"]) == ([] if axisymmetric else ["y", "z"])


@pytest.mark.parametrize("start", [0.0, 0.2])
def test_separation_points_and_bubble_length(start):
    grid = shapes.annulus(10, start=start)
    found = analyse(shapes.flow(grid, shapes.bubble(grid, 2.5)), reference_velocity=1).quantities
    points = found["separation"]["points"]
    side = np.sqrt(1 - 0.4**2)
    assert [p["kind"] for p in points] == ["attachment", "separation", "separation", "attachment"]
    expected = [(-1, 0), (0.4, -side), (0.4, side), (1, 0)]
    np.testing.assert_allclose([(p["x"], p["y"]) for p in points], expected, atol=2e-4)
    assert found["recirculation_length"] == pytest.approx(1.5, abs=1e-4)
    assert found["bodies"][0]["reference"]["area"] == pytest.approx(2, rel=1e-5)


def test_reversed_flow_that_leaves_the_domain_has_no_length():
    grid = shapes.annulus(6)
    found = analyse(shapes.flow(grid, shapes.bubble(grid, 20)), reference_velocity=1).quantities
    assert found["recirculation_length"] is None
    assert any("reaches the outlet" in note for note in found["notes"])


def test_drag_follows_an_inclined_stream():
    grid = shapes.annulus(6)
    direction = np.array([0.8, 0.6])
    velocity = np.multiply.outer(2 * direction, np.minimum(np.linalg.norm(grid, axis=0) - 1, 1))
    pressure = -np.tensordot(direction, grid, 1)
    (body,) = analyse(shapes.flow(grid, velocity, pressure, density=3.0)).quantities["bodies"]
    assert body["drag_coefficient_pressure"] == pytest.approx(np.pi / (0.5 * 3 * 4 * 2), rel=1e-4)
    assert body["lift_coefficient_pressure"] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("missing", "kept", "note"),
    [("viscosity", "pressure", "--re"), ("pressure", "viscous", "no pressure")],
)
def test_what_cannot_be_computed_is_left_out_and_said(missing, kept, note):
    field = shapes.bubble_field()
    flow = (
        Flow(field) if missing == "viscosity" else Flow(replace(field, pressure=None), Fluid(0.1))
    )
    found = analyse(flow).quantities
    assert "drag_coefficient" not in found
    assert list(found["bodies"][0]["force"]) == [kept]
    assert any(note in text for text in found["notes"])


def test_a_channel_has_wall_friction_but_no_body_and_its_solid_is_left_out():
    fluid, solid = (shapes.box([[0, 1, 3], y], 5) for y in ([-1, 0, 1], [1, 2]))
    grid = x, y = np.concatenate([fluid, solid], axis=1)
    found = analyse(shapes.flow(grid, [(1 - y**2).clip(0), 0 * y], -x, viscosity=0.5)).quantities
    assert found["bodies"] == [] and "roughness" not in found
    assert found["volume"] == pytest.approx(6)
    assert found["walls"]["force"]["viscous"] == pytest.approx([6, 0])


def test_a_fluid_at_rest_is_reported_without_walls():
    grid = shapes.annulus(4)
    found = analyse(shapes.flow(grid, 0 * grid, 0 * grid[0], viscosity=1.0)).quantities
    assert (found["kinetic_energy"], found["walls"]["faces"]) == (0, 0)


def test_noise_makes_no_reversed_stretch():
    x = np.arange(8.0)
    values = np.array([-1, 1, -1e-9, 1, 1, -1, -3, -1])
    assert reversed_stretches(x, values, 1e-6) == [[0, 0.5], [4.5, 7]]


@pytest.fixture(scope="module")
def bump():
    field = shapes.plate_with_bump(7, VISCOSITY, LEADING_EDGE)
    return analyse(Flow(field, Fluid(VISCOSITY)))


def test_the_undisturbed_line_follows_blasius(bump):
    table = bump.tables["boundary_layer"]
    length = np.sqrt(VISCOSITY * (table["x"] - LEADING_EDGE))
    textbook = {
        "displacement_thickness": 1.72079 * length,
        "momentum_thickness": 0.66411 * length,
        "shape_factor": 2.5911,
        "skin_friction": 0.66411 * VISCOSITY / length,
    }
    for name, expected in textbook.items():
        np.testing.assert_allclose(table[f"{name}_side"], expected, rtol=5e-4)
        np.testing.assert_allclose(table[f"{name}_blasius"], expected, rtol=5e-4)
    assert np.isnan(table["skin_friction_centre"][abs(table["x"]) < 1.4]).all()


def test_a_bump_is_recognised_and_its_parameters_measured(bump):
    found = bump.quantities["roughness"]
    re_k = blasius.velocity(-LEADING_EDGE, 1.0, VISCOSITY)[0] / VISCOSITY
    for estimate in ("from_blasius", "measured_at_side"):
        assert found[estimate] == pytest.approx({"re_k": re_k, "k_over_delta": 2.5}, rel=5e-4)
    (body,) = bump.quantities["bodies"]
    assert body["reference"]["area"] == pytest.approx(1.5, rel=1e-3)
    assert body["force"]["total"][0] == pytest.approx(2 * body["force_on_meshed_part"]["total"][0])
    assert any("symmetry plane z = 0" in note for note in bump.quantities["notes"])


def test_reversed_flow_behind_a_bump(bump):
    regions = bump.quantities["roughness"]["reversed_flow"]
    assert regions["ahead"] is None
    np.testing.assert_allclose(regions["behind"]["reversed_wall_shear"], [[2, 4]], atol=5e-3)
    extent = [regions["behind"][key] for key in ("x_start", "x_end", "height")]
    assert extent == pytest.approx([2, 4, np.sqrt(np.log(4) / 3)], abs=0.03)
    assert bump.quantities["recirculation_length"] == pytest.approx(2.5, abs=5e-3)


def test_streak_amplitude_on_a_bare_plate():
    grid = x, y, z = shapes.box([[0, 5, 10], [0, 0.5, 1, 2, 4], [0, 0.5, 1]], 8)
    u = blasius.velocity(x - LEADING_EDGE, y, VISCOSITY)[0]
    u = u + 0.02 * x * np.cos(np.pi * z) * y**2 * np.exp(1 - y**2)
    flow = shapes.flow(grid, [u, 0 * u, 0 * u], viscosity=VISCOSITY)
    assert analyse(flow).roughness is None
    streaks = analyse(flow, roughness=True).tables["streaks"]
    np.testing.assert_allclose(streaks["amplitude"], 0.02 * streaks["x"], rtol=3e-3, atol=1e-9)


def test_a_stale_case_description_yields_to_the_inflow():
    grid = x, y = shapes.box([[-5, 0, 10], [0, 0.5, 1, 2, 4]], 8)
    flow = shapes.flow(grid, blasius.velocity(x - LEADING_EDGE, y, VISCOSITY), viscosity=VISCOSITY)
    for thickness, source in ((0.4, "nekboost_case.json"), (0.6, "the first profile on the plate")):
        case = {"case": "roughness", "displacement_thickness": thickness}
        found = analyse(replace(flow, case=case)).quantities["roughness"]["blasius"]
        assert found["source"] == source
        assert found["leading_edge"] == pytest.approx(LEADING_EDGE, rel=1e-3)


def test_the_roughness_report_needs_a_plate():
    with pytest.raises(NekboostError, match="flat no-slip plate"):
        analyse(Flow(shapes.bubble_field()), roughness=True)


def test_the_walls_of_a_thin_channel_stay_apart():
    grid = x, y = shapes.box([[0, 60, 120], [0, 1]], 4)
    analysis = analyse(shapes.flow(grid, [y * (1 - y), 0 * y]))
    assert [line.arc[-1] for line in analysis.wall_lines] == pytest.approx([120, 120])
    assert analysis.quantities["separation"]["points"] == []
