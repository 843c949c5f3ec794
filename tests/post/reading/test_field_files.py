import gzip
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from post import shapes
from pymech.neksuite import readnek, readre2

from nekboost import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_grid import mesh_coordinates
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.nek.mesh_reader import read_mesh
from nekboost.post import load_flow
from nekboost.state.basis import resample


def write_as_nek(path, field, rows, order="<", word=8, part=0, parts=1, tail=""):
    """The format as Nek5000 writes it, independently of our writer."""
    n, ids = field.points_per_edge, field.element_ids
    vectors = {"X": field.coordinates, "U": field.velocity}
    scalars = {"P": field.pressure, "T": field.temperature}
    code = "".join(k for k, v in (vectors | scalars).items() if v is not None)
    code += f"S{len(field.scalars):02d}" * bool(field.scalars)
    nz = n if field.dimension == 3 else 1
    header = (
        f"#std {word} {n} {n} {nz} {len(rows)} {len(ids)} .25E+01 7 {part} {parts} {code} {tail}"
    )
    blocks = [np.array([6.54321], f"{order}f4"), ids[rows].astype(f"{order}i4")]
    data = [v[:, rows].swapaxes(0, 1) for v in vectors.values() if v is not None]
    data += [v[rows] for v in (*scalars.values(), *field.scalars) if v is not None]
    blocks += [values.astype(f"{order}f{word}") for values in data]
    path.write_bytes(header.ljust(132).encode() + b"".join(block.tobytes() for block in blocks))
    return path


def random_field(dimension, contents, scalars, seed=0):
    grid = shapes.box([np.linspace(0, 1, 6), [0, 1, 2], [0, 1]][:dimension], 4)
    noise = np.random.default_rng(seed).normal
    return Field(
        np.arange(1, 11),
        grid if "X" in contents else None,
        noise(size=grid.shape),
        *(noise(size=grid.shape[1:]) if name in contents else None for name in "PT"),
        tuple(noise(size=grid.shape[1:]) for _ in range(scalars)),
    )


def assert_same(found, expected, kind=float):
    assert list(found.variables()) == list(expected.variables())
    assert np.array_equal(found.element_ids, expected.element_ids)
    for name, values in expected.variables().items():
        assert np.array_equal(found.variables()[name], values.astype(kind))
    if expected.coordinates is None:
        assert found.coordinates is None
    else:
        assert np.array_equal(found.coordinates, expected.coordinates.astype(kind))


@given(
    st.sampled_from([2, 3]),
    st.sets(st.sampled_from("XPT")),
    st.integers(0, 2),
    st.sampled_from("<>"),
    st.sampled_from([4, 8]),
    st.sampled_from([1, 2, 3, 10]),
    st.permutations(range(10)),
)
def test_any_layout_reads_back_and_survives_our_writer(
    tmp_path_factory, dimension, contents, scalars, order, word, parts, rows
):
    folder, field = tmp_path_factory.mktemp("layout"), random_field(dimension, contents, scalars)
    for part, chosen in enumerate(np.array_split(rows, parts)):
        path = folder / f"BF_re10{part:0{len(str(parts))}d}.f00003"
        write_as_nek(path, field, chosen, order, word, part, parts)
    found = read_field(path)
    assert_same(found, field, f"f{word}")
    assert (found.time, found.step) == (2.5, 7)
    write_field(folder / "copy", found)
    assert_same(read_field(folder / "copy"), field, f"f{word}")


def test_pymech_alone_reads_what_we_write(tmp_path):
    field = replace(random_field(3, "XPT", 2), thermodynamic_pressure=1.5)
    write_field(tmp_path / "a0.f00001", field)
    element = readnek(str(tmp_path / "a0.f00001")).elem[3]
    assert np.array_equal(element.vel, field.velocity[:, 3])
    assert np.array_equal(element.scal[1], field.scalars[1][3])
    assert read_field(tmp_path / "a0.f00001").thermodynamic_pressure == 1.5
    with pytest.raises(FileExistsError):
        write_field(tmp_path / "a0.f00001", field)


def test_an_output_of_some_elements_keeps_their_numbers(tmp_path):
    field = random_field(2, "XP", 0).subset(np.array([2, 5, 9]))
    assert_same(read_field(write_as_nek(tmp_path / "a0.f00001", field, [2, 0, 1])), field)


@pytest.mark.parametrize("parts", [1, 2])
@pytest.mark.parametrize("word", [4, 8])
def test_elements_numbered_from_zero_are_the_same_elements(tmp_path, parts, word):
    field = random_field(2, "XP", 0)
    from_zero = replace(field, element_ids=field.element_ids - 1)
    for part, rows in enumerate(np.array_split([3, 0, 9, 1, 2, 8, 4, 7, 6, 5], parts)):
        path = write_as_nek(tmp_path / f"a{part}.f00001", from_zero, rows, "<", word, part, parts)
    assert_same(read_field(path), field, f"f{word}")


@pytest.mark.parametrize("tail", ["", "1.0 F", "1.0 F T", "1.0 T F", "1.0 F 0000"])
def test_pressure_on_mesh_1_is_left_alone(tmp_path, tail):
    field = random_field(2, "XP", 0)
    field.pressure[:9] = 0
    path = write_as_nek(tmp_path / "a0.f00001", field, np.arange(10), tail=tail)
    assert_same(read_field(path), field)


@pytest.mark.parametrize("tail", ["", "1.0", "1.0 T", "1.0 F T", "1.0 T F", "0.0E+00 T 0000", "T"])
@pytest.mark.parametrize("dimension", [2, 3])
def test_pressure_on_mesh_2_is_moved_to_the_velocity_points(tmp_path, dimension, tail):
    field = random_field(dimension, "X", 0)
    exact = 1 + field.coordinates[0] * field.coordinates[-1]
    gauss = resample(exact, np.polynomial.legendre.leggauss(2)[0], dimension).reshape(10, -1)
    padded = np.zeros_like(exact)
    padded.reshape(10, -1)[:, : gauss.shape[1]] = gauss
    stored = replace(field, pressure=padded)
    path = write_as_nek(tmp_path / "a0.f00001", stored, np.arange(10), tail=tail)
    np.testing.assert_allclose(read_field(path).pressure, exact, atol=1e-12)


def test_a_regular_output_grid_is_moved_to_the_lobatto_points(tmp_path):
    field = random_field(2, "X", 0)
    even = field.transformed(lambda values: resample(values, np.linspace(-1, 1, 4), 2))
    found = read_field(write_as_nek(tmp_path / "renamed", even, np.arange(10)))
    np.testing.assert_allclose(found.velocity, field.velocity, atol=1e-12)


@pytest.mark.parametrize(
    "name", ["m12io_test0.f00001", "m22io_test0.f00002", "m22io_test1.f00002", "m22io_test1.f00003"]
)
def test_nek5000s_io_test_holds_the_functions_that_wrote_it(outside_data, name):
    field = read_field(outside_data / "fields" / name)
    x, y, z = field.coordinates.astype(float)
    r, theta = np.hypot(x, y), np.arctan2(y, x)
    expected = {
        "u": np.sin(np.pi * r) * np.cos(2 * theta) * np.sin(np.pi * z),
        "v": np.cos(np.pi * r) * np.sin(4 * theta) * np.cos(np.pi * z),
        "w": z * z * np.sin(np.pi * x) * np.cos(3 * np.pi * y),
        "p": x * y * z,
        **{key: r * np.cos(k * theta) for k, key in enumerate(["T", "s01", "s02"], start=2)},
    }
    assert x.shape == (36, 6, 6, 6)
    for key, values in expected.items():
        tolerance = 1e-12 if field.word_size == 8 else 2e-6
        np.testing.assert_allclose(field.variables()[key], values, atol=tolerance)


@pytest.mark.parametrize(
    ("name", "variables", "count"), [("baseflow", "uvpT", 12), ("egvcavity_dir", "uvT", 9)]
)
def test_the_cavity_restarts_are_solenoidal(outside_data, name, variables, count):
    flow = load_flow(outside_data / "fields" / f"{name}.restart")
    assert ("".join(flow.field.variables()), flow.field.points_per_edge) == (variables, count)
    gradient = flow.mesh.gradient(flow.velocity)
    assert flow.mesh.mass.sum() == pytest.approx(1)
    assert np.std(gradient[0, 0] + gradient[1, 1]) < 1e-3 * np.std(gradient)


def test_the_legacy_format_is_refused_by_name(outside_data):
    with pytest.raises(NekboostError, match=r"legacy \.fld"):
        read_field(outside_data / "fields/fb2io_test.fld01")


@given(st.floats(0, 1, exclude_max=True))
def test_a_file_cut_anywhere_is_called_truncated(tmp_path_factory, share):
    path = tmp_path_factory.mktemp("cut") / "a0.f00001"
    content = write_as_nek(path, random_field(2, "XP", 0), np.arange(10)).read_bytes()
    path.write_bytes(content[: int(share**3 * len(content))])
    with pytest.raises(NekboostError, match="truncated"):
        read_field(path)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (gzip.compress, "gzip"),
        (lambda content: b"x,y\n1,2\n", "not a Nek5000 field"),
        (lambda content: b"#v002" + content[5:], "mesh"),
        (lambda content: content.replace(b"#std 8", b"#std 5"), "damaged header"),
        (lambda content: content[:132] + b"\r" + content[132:], "binary mode"),
        (lambda content: content[:136] + content[140:144] + content[140:], "element numbers"),
        (lambda content: content[:-8] + np.float64("nan").tobytes(), "NaN or infinity in p"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, damage, cause):
    path = write_as_nek(tmp_path / "a0.f00001", random_field(2, "XP", 0), np.arange(10))
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(NekboostError, match=cause):
        read_field(path)


def test_a_missing_or_foreign_part_is_named(tmp_path):
    field = random_field(2, "XP", 0)
    first = write_as_nek(tmp_path / "a0.f00001", field, np.arange(5), parts=2)
    with pytest.raises(NekboostError, match=r"a1\.f00001\) is missing"):
        read_field(first)
    write_as_nek(tmp_path / "a1.f00001", field, np.arange(5, 10), word=4, part=1, parts=2)
    with pytest.raises(NekboostError, match="not part 1 of the same output"):
        read_field(first)


@pytest.mark.parametrize("name", ["pipe0.f00007", "BF_pipe0.f00001"])
def test_missing_coordinates_come_from_the_same_case_or_are_asked_for(tmp_path, name):
    whole, rows = random_field(2, "X", 0), np.arange(10)
    path = write_as_nek(tmp_path / name, replace(whole, coordinates=None), rows)
    other_case = write_as_nek(tmp_path / "duct0.f00001", whole, rows[::-1])
    with pytest.raises(NekboostError, match="no coordinates.*--mesh"):
        load_flow(path)
    assert np.array_equal(load_flow(path, mesh=other_case).field.coordinates, whole.coordinates)
    shutil.copy(other_case, tmp_path / "pipe0.f00001")
    flow = load_flow(path)
    assert np.array_equal(flow.field.coordinates, whole.coordinates)
    assert flow.notes == ("The coordinates come from pipe0.f00001.",)
    wrong = write_as_nek(tmp_path / "small", whole.subset(rows[:4]), rows[:4])
    with pytest.raises(NekboostError, match="4 elements"):
        load_flow(path, mesh=wrong)


def test_the_cylinder_mesh_gives_the_fields_coordinates_and_pymechs_walls(outside_data):
    path = outside_data / "cylinder/1cyl.re2"
    mesh, field = read_mesh(path), read_field(outside_data / "cylinder/BFRe50_1cyl0.f00001")
    np.testing.assert_allclose(mesh_coordinates(mesh, 6), field.coordinates, atol=4e-6)
    walls = [any(bc[0] == "W" for bc in element.bcs[0]) for element in readre2(str(path)).elem]
    assert np.array_equal((mesh.velocity_conditions == b"W").any(axis=1), walls)


def write_one_element_mesh(path, corners, curve, version=2, order="<"):
    """Its first face, which is s = -1, is a wall."""
    real = f"{order}f{4 if version == 1 else 8}"
    whole = f"{order}i4" if version == 1 else real

    def one_record(place, parameters, code):
        numbers = np.array([1, 1, place], whole).tobytes() + np.array(parameters, real).tobytes()
        return numbers + code.ljust(3).ljust(np.dtype(real).itemsize, b"?")

    head = f"#v00{version}        1  {len(corners)}        1 hdr".ljust(80).encode()
    body = (
        np.array(6.54321, f"{order}f4").tobytes()
        + np.r_[0, np.ravel(corners)].astype(real).tobytes()
    )
    path.write_bytes(head + body + one_record(*curve) + one_record(1, [0] * 5, b"W"))
    return path


@pytest.mark.parametrize(("version", "order"), [(1, "<"), (1, ">"), (2, ">"), (3, "<"), (4, "<")])
def test_meshes_of_any_version_and_byte_order(tmp_path, version, order):
    curve = 3, [1, 1.5, 0, 0, 0], b"m"
    path = write_one_element_mesh(
        tmp_path / "a.re2", [[0, 2, 2, 0], [0, 0, 1, 1]], curve, version, order
    )
    mesh = read_mesh(path)
    assert mesh.velocity_conditions.tolist() == [[b"", b"", b"W", b""]]
    x, y = mesh_coordinates(mesh, 5)[:, 0, -1]
    np.testing.assert_allclose(y, 1.5 - (x - 1) ** 2 / 2, atol=1e-12)
    path.write_bytes(path.read_bytes()[:-9])
    with pytest.raises(NekboostError, match="truncated"):
        read_mesh(path)


def test_a_spherical_face_lies_on_its_sphere(tmp_path):
    corners = [[-1, 1, 1, -1] * 2, [-1, -1, 1, 1] * 2, [0] * 4 + [1] * 4]
    path = write_one_element_mesh(tmp_path / "a.re2", corners, (6, [0, 0, 0, 3**0.5, 0], b"s"))
    grid = mesh_coordinates(read_mesh(path), 5)[:, 0]
    np.testing.assert_allclose(np.linalg.norm(grid[:, -1], axis=0), 3**0.5)
    assert not grid[2, 0].any() and grid[2, -1].min() == pytest.approx(1)
