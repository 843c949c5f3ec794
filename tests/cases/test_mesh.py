"""Meshes and their files, read back by pymech and dealt out by Nek5000's rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymech.neksuite import readre2

from nekboost.cases.grading import graded_lines
from nekboost.errors import NekboostError
from nekboost.nek.mesh import Curve, Mesh, box_corners, box_mesh
from nekboost.nek.mesh_writer import mesh_files


def walled_box(*counts, **options):
    mesh = box_mesh(*(np.arange(count + 1) for count in counts), **options)
    for field in range(len(mesh.codes)):
        mesh.set_boundary("W" if field == 0 else "t", field=field)
    return mesh


def read_map(mesh):
    content = mesh_files(mesh)[".ma2"]
    assert int(content[5:17]) == len(mesh)
    table = np.frombuffer(content[136:], "<i4").reshape(len(mesh), -1)
    return table[:, 0], table[:, 1:]


def owners(keys, ranks):
    """Ranges of keys for a power of two, and otherwise equal runs of the sorted keys."""
    if ranks.bit_count() == 1:
        return keys // ((keys.max() + 1) // ranks)
    return np.argsort(np.argsort(keys)) * ranks // len(keys)


@pytest.mark.parametrize("counts", [(3, 2), (3, 2, 4)])
def test_pymech_reads_back_corners_curves_and_codes(tmp_path, counts):
    mesh = walled_box(*counts, fields=2)
    mesh.set_boundary("O", lambda x, *_: x > 2.99)
    mesh.curves.append(Curve(1, 2, "C", (-4.0,)))
    for suffix, content in mesh_files(mesh).items():
        (tmp_path / f"box{suffix}").write_bytes(content)

    read = readre2(str(tmp_path / "box.re2"))
    assert (read.ndim, read.nel, read.ncurv) == (len(counts), np.prod(counts), 1)
    assert (read.elem[1].ccurv[2], read.elem[1].curv[2, 0]) == ("C", -4.0)
    for element, corners in zip(read.elem, mesh.corners, strict=True):
        x = element.pos[0]
        assert (x[..., 0] == corners[:, 0].min()).all() and (x[..., 1] == x[..., 0] + 1).all()
        assert (element.pos[1, :, 1] == corners[:, 1].max()).all()
        # Nek5000's second face is the one at the largest r.
        assert (element.bcs[0, 1][0].strip() == "O") == (x.max() == 3)
        assert (element.bcs[1, 1][0].strip() == "t") == (x.max() == 3)


@pytest.mark.parametrize("counts", [(3, 2), (3, 2, 4)])
def test_map_numbers_each_point_once_with_r_fastest(counts):
    mesh = walled_box(*counts)
    _, vertices = read_map(mesh)
    steps = np.array(list(np.ndindex(*[2] * len(counts))))[:, ::-1]
    points = (mesh.corners[:, :1] + steps).reshape(-1, len(counts))
    labelled = np.unique(np.column_stack([vertices.ravel(), points]), axis=0)
    assert list(labelled[:, 0]) == list(range(1, np.prod(np.add(counts, 1)) + 1))


@pytest.mark.parametrize("ranks", [1, 2, 3, 4, 7, 8, 12, 16, 64, 128])
def test_any_number_of_ranks_gets_equal_compact_shares(ranks):
    shuffled = np.random.default_rng(1).permutation(box_corners(np.arange(24), np.arange(12)))
    mesh = Mesh(shuffled)
    mesh.set_boundary("W")
    keys, vertices = read_map(mesh)
    owner = owners(keys, ranks)
    loads = np.bincount(owner, minlength=ranks)
    assert len(loads) == ranks and np.ptp(loads) <= 1
    touched = sum(len(np.unique(vertices[owner == rank])) for rank in range(ranks))
    squares = ranks * (np.sqrt(len(mesh) / ranks) + 1) ** 2
    assert touched < 1.2 * squares


def test_solid_comes_last_is_walled_off_and_is_shared_out():
    mesh = walled_box(4, 4, fields=2, solid=lambda x, y: y < 1)
    assert mesh.fluid_elements == 12 and mesh.corners[12:, :, 1].max() == 1
    assert mesh_files(mesh)[".re2"][:26].split() == [b"#v002", b"16", b"2", b"12"]
    assert [(mesh.codes[0] == "W").sum(), (mesh.codes[1] == "t").sum()] == [14, 16]
    keys, _ = read_map(mesh)
    assert list(np.bincount(owners(keys[:12], 2))) == [6, 6]
    assert list(np.bincount(owners(keys[12:], 2))) == [2, 2]


def test_periodic_faces_share_vertices_and_name_each_other():
    mesh = box_mesh(np.arange(4), np.arange(3), np.arange(5))
    mesh.set_periodic((3, 0, 0))
    mesh.set_periodic((0, 0, 4))
    mesh.set_boundary("W")
    assert read_map(mesh)[1].max() == 3 * 3 * 4
    periodic = np.argwhere(mesh.codes[0] == "P")
    assert len(periodic) == 2 * (2 * 4 + 3 * 2)
    partners = mesh.partners[tuple(periodic.T)]
    assert (mesh.partners[tuple(partners.T)] == periodic).all()


def test_unusable_meshes_are_refused():
    with pytest.raises(NekboostError, match="8 exterior faces"):
        mesh_files(box_mesh([0, 1, 2], [0, 1, 2]))
    mirrored = box_mesh([2, 1, 0], [0, 1])
    mirrored.set_boundary("W")
    with pytest.raises(NekboostError, match="2 elements are inverted"):
        mesh_files(mirrored)
    narrow = box_mesh([0, 1, 2], [0, 1, 2])
    narrow.set_periodic((2, 0))
    narrow.set_boundary("W")
    with pytest.raises(NekboostError, match="three elements"):
        mesh_files(narrow)


@given(st.floats(0.01, 100), st.sampled_from([-1, 1]), st.floats(0.05, 3), st.floats(1, 3))
def test_graded_lines_end_exactly_and_never_grow_faster_than_asked(length, sign, first, growth):
    lines = graded_lines(1.0, 1 + sign * length, first, growth, largest=5)
    spacings = sign * np.diff(lines)
    assert (lines[0], lines[-1]) == (1, 1 + sign * length)
    assert (spacings > 0).all() and (spacings[1:] <= growth * spacings[:-1] + 1e-9).all()
