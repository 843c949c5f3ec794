"""Two elements of 4 by 4 points side by side. The right one may be solid."""

import numpy as np
import pytest

from nekboost.maps.unknowns import NoJacobian, Unknowns
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout

POINTS = 16
NODES = np.arange(28).reshape(4, 7)
#: The direction of the bottom face, which is one of symmetry.
ALONG = np.array([0.6, 0.8])


def problem(pressures=4, fluid=2, **described):
    blocks = (
        *(Block(name, "field", "velocity", POINTS, True) for name in ("vx", "vy")),
        Block("temperature", "field", "temperature", POINTS),
        Block("pr", "carried", "", pressures, True),
    )
    description = Description("nek5000", blocks, dimensions=2, mass_points=POINTS, **described)
    mass = np.linspace(1, 2, 2 * POINTS).reshape(2, POINTS)
    layout = Layout(description, np.array([2, 1]), np.arange(2) < fluid, np.zeros((2, 3)), mass)
    own = np.concatenate([NODES[:, :4].ravel(), NODES[:, 3:].ravel()])
    wet = own[: fluid * POINTS]
    nodes = np.concatenate([wet, wet, own, np.arange(fluid * pressures)]).astype(float)
    projectors = np.where((wet < 7)[:, None, None], np.outer(ALONG, ALONG), np.eye(2))
    projectors[wet >= 21] = 0
    rest = [own % 7 > 0, np.ones(fluid * pressures)]
    masks = np.array([np.concatenate([*projectors[:, :, k].T, *rest]) for k in range(2)])
    return layout, nodes, masks


CASES = [{}, {"fluid": 1}, {"pressures": POINTS}, {"pressures": POINTS, "fluid": 1}]


@pytest.mark.parametrize("options", CASES)
def test_a_change_is_continuous_and_keeps_the_boundary_conditions(options):
    layout, nodes, masks = problem(**options)
    unknowns = Unknowns(layout, nodes, masks)
    fluid = layout.is_fluid.sum()
    assert unknowns.size == 5 * (1 + 3 * fluid) + 24 + 4 * fluid
    values = np.random.default_rng(0).standard_normal(unknowns.size)
    change = unknowns.to_state(values)
    np.testing.assert_allclose(unknowns.from_state(change), values)
    u, v, heat = (
        change[layout.spans[name]].reshape(-1, 4, 4) for name in ("vx", "vy", "temperature")
    )
    np.testing.assert_allclose(u[:, 0] * ALONG[1], v[:, 0] * ALONG[0])
    assert u[:, :3].all() and not (u[:, 3].any() or v[:, 3].any() or heat[0, :, 0].any())
    np.testing.assert_array_equal(heat[0, :, 3], heat[1, :, 0])


@pytest.mark.parametrize("options", CASES)
def test_the_blocks_act_on_unknowns_as_the_columns_do_on_states(options):
    layout, nodes, masks = problem(**options)
    unknowns, rng = Unknowns(layout, nodes, masks), np.random.default_rng(1)
    places = [
        (element, sum(b.points for b in layout.core[:k]) + point)
        for k, block in enumerate(layout.core)
        for element in range(layout.elements_of(block).size)
        for point in range(block.points)
    ]
    element, point = np.array(places).T
    columns = rng.standard_normal((point.max() + 1, nodes.size))
    matrix = columns[point].T * (element[:, None] == element)
    values, numbering = rng.standard_normal(unknowns.size), unknowns.numbering
    slots = np.einsum("eij,ej->ei", unknowns.blocks(columns), numbering.spread(values))
    expected = unknowns.assemble(matrix @ unknowns.to_state(values))
    np.testing.assert_allclose(numbering.assemble(slots), expected, atol=1e-12)


@pytest.mark.parametrize("pressures", [4, POINTS])
def test_multipliers_border_the_matrix(pressures):
    layout, nodes, masks = problem(pressures, closed=True, flow_axis=2)
    unknowns = Unknowns(layout, nodes, masks)
    blocks = unknowns.blocks(np.zeros((3 * POINTS + pressures, nodes.size)))
    values, numbering = np.random.default_rng(2).standard_normal(unknowns.size), unknowns.numbering
    product = numbering.assemble(np.einsum("eij,ej->ei", blocks, numbering.spread(values)))
    flow = layout.mass.ravel() @ unknowns.to_state(values)[layout.spans["vy"]]
    assert product[unknowns.forcing] == pytest.approx(flow)
    assert product[unknowns.net_flux] == pytest.approx(values[unknowns.field_of == 2].sum())


@pytest.mark.parametrize("block", ["vx", "temperature"])
def test_elements_that_disagree_on_a_boundary_condition_are_refused(block):
    layout, nodes, masks = problem()
    masks[0, layout.spans[block].start + 7] = 0
    with pytest.raises(NoJacobian, match="disagree"):
        Unknowns(layout, nodes, masks)
