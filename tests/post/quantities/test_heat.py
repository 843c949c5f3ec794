import numpy as np
import pytest
from post import shapes

from nekboost.post import Flow, analyse, load_flow
from nekboost.post.reading.fluid import Fluid


def heated(grid, velocity, temperature, **fluid):
    return Flow(shapes.field(grid, velocity, temperature=temperature), Fluid(**fluid))


def cavity(**fluid):
    """2 wide. ∂T/∂x on the side walls is -2 - π/2 (1 + cos πy), and the others are insulated."""
    grid = x, y = shapes.box([[0, 0.6, 1.4, 2], [0, 0.5, 1]], 10)
    velocity = shapes.from_stream_function(grid, lambda x, y: (x * (2 - x) * y * (1 - y)) ** 2)
    temperature = 5 - 2 * x - np.sin(np.pi * x) * (1 + np.cos(np.pi * y)) / 2
    return heated(grid, velocity, temperature, **fluid)


def test_a_side_heated_cavity_takes_its_references_from_its_walls():
    analysis = analyse(cavity(conductivity=0.1))
    heat, gradient = analysis.quantities["heat"], 2 + np.pi / 2
    assert heat["reference"] == pytest.approx({"length": 2, "temperature_difference": 4})
    assert heat["nusselt_number"] == pytest.approx(gradient / 2)
    hot, cold = heat["walls"]
    assert (hot["heat_flux"], cold["heat_rate"]) == pytest.approx((gradient / 10, -gradient / 10))
    assert hot["centre"] == pytest.approx([0, 0.5])
    assert heat["net_heat_rate"] == pytest.approx(0, abs=1e-7)
    table = analysis.tables["wall_heat"]
    local = (gradient + np.pi / 2 * np.cos(np.pi * table["y"])) / 2
    np.testing.assert_allclose(table["nusselt_number"], local, atol=1e-6)


def test_given_references_win_and_fluxes_need_a_conductivity():
    found = analyse(cavity(), reference_length=3, reference_delta_t=0.5).quantities
    assert found["heat"]["nusselt_number"] == pytest.approx(6 * (2 + np.pi / 2))
    assert "heat_flux" not in found["heat"]["walls"][0]
    assert any("No conductivity" in note for note in found["notes"])


def test_what_a_case_without_heat_stores_as_t_is_no_temperature():
    found = analyse(cavity(heat=False)).quantities
    assert "heat" not in found and any("no temperature" in note for note in found["notes"])


def test_a_sphere_in_a_stream_conducts_with_nusselt_2():
    grid = shapes.annulus(9, angle=np.pi)
    temperature = 1 / np.linalg.norm(grid, axis=0)
    flow = heated(grid, shapes.stokes_sphere(grid, 1)[0], temperature, axisymmetric=True)
    heat = analyse(flow).quantities["heat"]
    # The inflow, at r = 8, is not yet at the temperature of infinity.
    assert heat["reference"] == pytest.approx({"length": 2, "temperature_difference": 7 / 8})
    assert heat["nusselt_number"] * 7 / 8 == pytest.approx(2, rel=1e-5)


def test_stress_free_plates_carry_heat_too():
    grid = x, y = shapes.box([[0, 1, 2], [0, 0.5, 1]], 8)
    rolls = shapes.from_stream_function(grid, lambda x, y: np.sin(np.pi * x) * np.sin(np.pi * y))
    found = analyse(heated(grid, rolls, 1 - y + np.sin(2 * np.pi * y) / 20)).quantities
    assert found["moving_walls"] == [] and len(found["heat"]["walls"]) == 2
    assert found["heat"]["nusselt_number"] == pytest.approx(1 - np.pi / 10, rel=1e-4)


def test_a_duct_has_no_nusselt_number_until_it_is_given_a_length():
    grid = x, y = shapes.box([[0, 2, 5], [-1, 0, 1]], 5)
    flow = heated(grid, [1 - y**2, 0 * y], x * y**2)
    found = analyse(flow).quantities
    assert "nusselt_number" not in found["heat"]
    assert any("give --ref-length:" in note for note in found["notes"])
    heat = analyse(flow, reference_length=4).quantities["heat"]
    assert heat["nusselt_number"] == pytest.approx(5 * 4 / 2.5)


def test_the_heat_that_enters_nek5000s_cavity_leaves_it(outside_data):
    heat = analyse(load_flow(outside_data / "fields/baseflow.restart")).quantities["heat"]
    gradients = [wall["temperature_gradient"] for wall in heat["walls"]]
    assert len(gradients) == 4 and sum(gradients) == pytest.approx(0, abs=1e-4)
    assert heat["nusselt_number"] > 1
