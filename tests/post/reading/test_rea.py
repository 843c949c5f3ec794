from dataclasses import replace

import numpy as np
import pytest
from post import shapes

from nekboost import NekboostError
from nekboost.cases.cylinder import SIZES, cylinder_mesh
from nekboost.nek.field_grid import mesh_coordinates
from nekboost.nek.field_writer import write_field
from nekboost.nek.mesh import Curve, box_mesh
from nekboost.nek.mesh_reader import read_mesh
from nekboost.nek.mesh_writer import mesh_files
from nekboost.post import analyse, load_flow


def write_re2(mesh, path):
    path.write_bytes(mesh_files(mesh)[".re2"])


def rea_text(mesh, sign=1):
    lines = ["title", "2.6", f"{mesh.dimension} D", "2 parameters follow", "1.0", "-40."]
    lines += ["1 line of scalars", "1 1", "1 switch", "T IFFLOW", "1 1 0 0", "mesh"]
    lines.append(f"{sign * len(mesh)} {mesh.dimension} {mesh.fluid_elements} sizes")
    for corners in mesh.corners:
        lines.append("element")
        rows = (row for start in range(0, len(corners), 4) for row in corners[start : start + 4].T)
        lines += [" ".join(map(repr, row.tolist())) for row in rows]
    lines += ["curves", f"{len(mesh.curves)} follow"]
    for element, side, kind, values in mesh.curves:
        where = "{:3}{:3}" if len(mesh) < 1000 else "{:2}{:6}"
        numbers = "".join(f"{value:14.7E}" for value in (*values, 0, 0, 0, 0)[:5])
        lines.append(f"{where.format(side + 1, element + 1)}{numbers} {kind}")
    lines += ["conditions", "** FLUID **"]
    lines += [f" {code or 'E':3}  1  1 0." for code in mesh.codes[0, : mesh.fluid_elements].flat]
    return "\n".join([*lines, "** NO THERMAL **", ""])


def curved_box(*counts):
    mesh = box_mesh(*(np.linspace(0, 1, count + 1) for count in counts), fields=2, solid=_last)
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, *_: x < 1e-9)
    mesh.set_boundary("t", field=1)
    mesh.curves.append(Curve(len(mesh) - 1, 2, "m", (-0.125, -0.25, -0.5)))
    return mesh


def _last(x, *_):
    return x > 0.8


@pytest.mark.parametrize("counts", [(4, 2), (4, 2, 3), (40, 26)])
@pytest.mark.parametrize("encoding", ["ascii", "utf-16"])
def test_a_rea_holds_the_same_mesh_as_its_re2(tmp_path, counts, encoding):
    mesh = curved_box(*counts)
    write_re2(mesh, tmp_path / "a.re2")
    (tmp_path / "b.rea").write_text(rea_text(mesh), encoding, newline="\r\n")
    text, binary = read_mesh(tmp_path / "b.rea"), read_mesh(tmp_path / "a.re2")
    assert text.fluid_elements == binary.fluid_elements < len(mesh)
    assert np.array_equal(mesh_coordinates(text, 3), mesh_coordinates(binary, 3))
    for code in (b"W", b"v"):
        assert np.array_equal(text.velocity_conditions == code, binary.velocity_conditions == code)


def test_the_report_is_the_same_with_either_mesh(tmp_path):
    mesh, meshes = cylinder_mesh(SIZES["quick"]), tmp_path / "meshes"
    meshes.mkdir()
    write_re2(mesh, meshes / "c.re2")
    (meshes / "c.rea").write_text(rea_text(mesh))
    grid = mesh_coordinates(read_mesh(meshes / "c.re2"), 6)
    velocity = shapes.bubble(2 * grid, 2.5) * (np.linalg.norm(grid, axis=0) > 0.5 + 1e-9)
    write_field(
        tmp_path / "c0.f00001", replace(shapes.field(grid, velocity, grid[0]), coordinates=None)
    )
    text, binary = (
        analyse(load_flow(tmp_path / "c0.f00001", re=40, mesh=meshes / name)).quantities
        for name in ("c.rea", "c.re2")
    )
    assert text["walls"]["source"] == "c.rea" and text["bodies"]
    assert repr(text).replace("c.rea", "c.re2") == repr(binary)
    assert load_flow(tmp_path / "c0.f00001", mesh=meshes / "c.rea").fluid.viscosity == 1 / 40


def test_a_rea_may_leave_its_mesh_to_a_re2(tmp_path):
    mesh = curved_box(4, 2)
    (tmp_path / "a.rea").write_text(rea_text(mesh, sign=-1))
    with pytest.raises(NekboostError, match=r"leaves its mesh to .*a\.re2"):
        read_mesh(tmp_path / "a.rea")
    write_re2(mesh, tmp_path / "a.re2")
    assert read_mesh(tmp_path / "a.rea").element_count == 8


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: "", "truncated"),
        (lambda text: text[: text.index("curves")], "truncated"),
        (lambda text: text.replace("element\n0.0", "element\nx", 1), "line 15: expected four"),
        (lambda text: text.replace("8 2 6", "8 4 6"), "line 13: expected the sizes"),
        (lambda text: text.replace("  3  8-", "  3  9-"), "expected a curved side"),
        (lambda text: text.replace(" v    1  1 0.\n", "", 1), "expected a boundary condition"),
    ],
)
def test_a_bad_rea_is_refused_with_its_line(tmp_path, damage, cause):
    (tmp_path / "a.rea").write_text(damage(rea_text(curved_box(4, 2))))
    with pytest.raises(NekboostError, match=cause):
        read_mesh(tmp_path / "a.rea")
