import shutil
from pathlib import Path

import numpy as np
import pytest
from post import shapes

from nekboost import NekboostError
from nekboost.nek.field_writer import write_field
from nekboost.post import analyse, load_flow

FAULTS = Path(__file__).parent / "faults"
REA = "\n" * 4 + " 3.0 p01\n {} p02\n" + " 0\n" * 5 + " -4.0 p08\n T  IFHEAT\n {}  IFAXIS\n"


@pytest.fixture
def field(tmp_path):
    grid = shapes.box([[0, 1], [0, 1]], 4)
    write_field(tmp_path / "BF_pipe0.f00001", shapes.field(grid, [1 - grid[1] ** 2, 0 * grid[1]]))
    return tmp_path / "BF_pipe0.f00001"


def load(field, name, text, **options):
    (field.parent / name).write_bytes(text.encode())
    return load_flow(field, **options)


@pytest.mark.parametrize("name", ["channel", "mesh2_two_flags", "mesh2_no_flag", "from_zero"])
def test_the_channel_is_the_same_however_it_is_stored(name):
    found = analyse(load_flow(FAULTS / f"{name}0.f00001", re=10)).quantities
    assert found["walls"]["force"]["total"] == pytest.approx([0.8, 0], abs=1e-10)
    assert [found["extremes"]["p"][key] for key in ("min", "max")] == pytest.approx([0, 0.4])


def test_swirl_counts_in_the_kinetic_energy():
    found = analyse(load_flow(FAULTS / "swirl/swirl0.f00001")).quantities
    assert found["kinetic_energy"] == pytest.approx(np.pi / 2)
    assert found["enstrophy"] == pytest.approx(2 * found["volume"])
    assert found["extremes"]["vorticity_x"]["min"] == pytest.approx(2)
    assert found["mesh"]["swirl"] and "heat" not in found


def test_swirl_can_be_given_where_no_par_tells_it(tmp_path):
    path = shutil.copy(FAULTS / "swirl/swirl0.f00001", tmp_path)
    assert "give --swirl" in load_flow(path, axisymmetric=True).notes[0]
    found = analyse(load_flow(path, swirl=True)).quantities
    assert found["kinetic_energy"] == pytest.approx(np.pi / 2)


def test_swirl_needs_its_component(field):
    with pytest.raises(NekboostError, match="holds no T"):
        load_flow(field, swirl=True)
    flow = load(field, "pipe.par", "[PROBLEMTYPE]\naxiSymmetry = yes\nswirl = yes\n")
    assert flow.swirl is None and "field lacks it" in flow.notes[0]


def test_a_negative_radius_rules_out_anothers_par_and_is_refused_in_ones_own(tmp_path):
    path = shutil.copy(FAULTS / "channel0.f00001", tmp_path)
    par = Path(shutil.copy(FAULTS / "swirl/swirl.par", tmp_path))
    found = analyse(load_flow(path, re=10)).quantities
    assert found["walls"]["area"] == pytest.approx(4)
    assert any("swirl.par is named for another case" in note for note in found["notes"])
    par.rename(tmp_path / "channel.par")
    with pytest.raises(NekboostError, match="reaches y = -1.*cannot be negative"):
        load_flow(path, re=10)


@pytest.mark.parametrize("name", ["other.par", "pe.par", "pipe2.par"])
def test_a_par_of_another_name_is_never_used_without_a_word(field, name):
    flow = load(field, name, "[VELOCITY]\nviscosity = 0.5\n")
    assert flow.fluid.viscosity == 0.5 and f"{name} is named for another case" in flow.notes[0]


def test_the_cases_own_rea_beats_anothers_par(field):
    (field.parent / "other.par").write_text("[VELOCITY]\nviscosity = 0.5\n")
    assert load(field, "pipe.rea", REA.format(0.25, "F")).fluid.viscosity == 0.25
    assert load(field, "pipe.par", "[VELOCITY]\nviscosity = 2\n").fluid.viscosity == 2


@pytest.mark.parametrize(
    ("name", "text", "expected"),
    [
        ("pipe.par", "\ufeff[Velocity]\r\nviscosity = -40. # Re\r\n", (0.025, 1, False, None)),
        ("pipe.par", "[VELOCITY]\nviscosity=2.e-2\nrho=2\n", (0.02, 2, False, None)),
        ("pipe.par", "[PROBLEMTYPE]\naxiSymmetry = yes\n", (None, 1, True, None)),
        ("pipe.par", "[TEMPERATURE]\nconductivity = -8\n", (None, 1, False, 0.125)),
        ("pipe.rea", REA.format(-50.0, "T"), (0.02, 3, True, 0.25)),
        ("pipe.rea", REA.format("2.d-2,", ".false."), (0.02, 3, False, 0.25)),
    ],
)
def test_the_fluid_is_read_from_the_case(field, name, text, expected):
    fluid = load(field, name, text).fluid
    assert (fluid.viscosity, fluid.density, fluid.axisymmetric, fluid.conductivity) == expected
    assert load_flow(field, re=10).fluid.viscosity == 0.1


@pytest.mark.parametrize(
    ("text", "value", "warned"),
    [
        ("1/100", 1, True),
        ("1d-2", 1, True),
        ("-1.5D2", 1 / 1.5, True),
        ("2,5", 2, True),
        ("1e-2 ! Fortran's comment", 0.01, True),
        ("1_000", 1, True),
        ('" 1e-2" # quoted', 0.01, False),
        ("+.5E-1;comment", 0.05, False),
        ("3\nviscosity = 4", 4, False),
    ],
)
def test_a_par_number_means_what_it_means_to_nek5000(field, text, value, warned):
    flow = load(field, "pipe.par", f"[VELOCITY]\nviscosity = {text}\n")
    assert flow.fluid.viscosity == value
    assert ["Nek5000 reads the viscosity" in note for note in flow.notes] == [True] * warned


def test_a_slash_ends_a_rea_number_and_an_unknown_word_is_no(field):
    flow = load(field, "pipe.rea", REA.format("1/100", "F"))
    assert flow.fluid.viscosity == 1 and "'1/100' in pipe.rea as 1," in flow.notes[-1]
    flow = load(field, "pipe.par", "[PROBLEMTYPE]\naxiSymmetry = on\n")
    assert not flow.mesh.axisymmetric and "axiSymmetry = on" in flow.notes[-1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("[VELOCITY]\nviscosity = thick\n", "'thick', which is not a number"),
        ("[VELOCITY]\nviscosity = 0,01\n", "'0,01', which is not a number"),
        ("[VELOCITY]\nviscosity = \N{MINUS SIGN}100\n", "not a number"),
        ("[VELOCITY]\nviscosity =\n", "not a number"),
        ("[VELOCITY]\ndensity = -2\n", "negative density"),
        ("", "is empty"),
    ],
)
def test_a_broken_par_matters_only_without_re(field, text, cause):
    with pytest.raises(NekboostError, match=cause):
        load(field, "pipe.par", text)
    assert cause in load_flow(field, re=10).notes[0]
