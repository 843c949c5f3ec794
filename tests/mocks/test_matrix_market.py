import bz2
import gzip

import numpy as np
import pytest
import scipy.io
import scipy.sparse

from nekboost.errors import NekboostError
from nekboost.mocks.linear import read_system
from nekboost.mocks.matrix_market import read_matrix

TEXT = """%%MatrixMarket matrix coordinate real general
% café
2 2 3
1 1 4.5
2 1 -125
2 2 3
"""
MATRIX = [[4.5, 0], [-125, 3]]


def saved(folder, content, name="a.mtx"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


@pytest.mark.parametrize(
    "content",
    [
        gzip.compress(TEXT.encode()),
        bz2.compress(TEXT.encode()),
        TEXT.encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("\n", " \n\n").replace(" ", "\t").rstrip("\n"),
        TEXT.upper(),
        TEXT.replace("-125", "-1.25D+02").replace("4.5", "+.45e1"),
        TEXT.replace("-125", "\N{MINUS SIGN}125"),
        TEXT.replace("real", "integer"),
        TEXT.replace("2 2 3\n", "% a remark\n2 2 3\n"),
        TEXT.replace("general", "general from Zoë's 格子"),
        TEXT.replace("\n", "\0\0\n") + "\x1a",
        "\x1b[32m" + TEXT.replace("\n", "\x1b[0m\n", 1),
    ],
    ids=range(16),
)
def test_files_as_people_save_them(tmp_path, content):
    assert read_matrix(saved(tmp_path, content)).toarray().tolist() == MATRIX


@pytest.mark.parametrize("form", [np.array, scipy.sparse.coo_matrix])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "skew-symmetric", "hermitian"])
def test_every_layout_and_symmetry(tmp_path, form, symmetry):
    a = np.arange(1.0, 10).reshape(3, 3) ** 2
    matrix = {
        "general": a,
        "symmetric": a + a.T,
        "skew-symmetric": a - a.T,
        "hermitian": a + a.T + 1j * (a - a.T),
    }[symmetry]
    scipy.io.mmwrite(tmp_path / "a.mtx", form(matrix), symmetry=symmetry)
    assert np.array_equal(read_matrix(tmp_path / "a.mtx").toarray(), matrix)


def test_a_pattern_is_read_as_ones(tmp_path):
    text = "%%MatrixMarket matrix coordinate pattern symmetric\n2 2 2\n1 1\n2 1\n"
    assert read_matrix(saved(tmp_path, text)).toarray().tolist() == [[1, 1], [1, 0]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("1 2\n3 4\n", "line 1: a Matrix Market file begins like"),
        (TEXT.split("2 2 3")[0], "rows, columns and entries"),
        (TEXT.replace("4.5", "4,5"), "line 4: '4,5' is not a finite number"),
        (TEXT.replace("4.5", "nan"), "line 4: 'nan' is not a finite number"),
        (TEXT.replace("4.5", "1e999"), "a.mtx"),
        (TEXT.replace("4.5", "4 5"), "line 4: expected 3 numbers"),
        (TEXT.replace("2 1 -", "2 0 -"), "line 5: index '0' must be a whole number from 1 to 2"),
        (TEXT[: TEXT.rindex("2 2 3")], "call for 3 entries, but the file holds 2"),
        (TEXT + "1 2 7\n", "call for 3 entries, but the file holds 4"),
        (TEXT.replace("general", "symmetric").replace("1 1 4", "1 2 4"), "line 5: .* triangle"),
        (gzip.compress(TEXT.encode())[:-12], "is damaged"),
        (b"PK\x03\x04" + bytes(40), "is an archive"),
        (TEXT.replace("general", "general symmetric"), "line 1: a Matrix Market file begins like"),
    ],
    ids=range(14),
)
def test_a_bad_file_is_refused_with_its_fault(tmp_path, content, message):
    with pytest.raises(NekboostError, match=message):
        read_matrix(saved(tmp_path, content))


def array_file(rows, columns, *values):
    lines = ["%%MatrixMarket matrix array real general", f"{rows} {columns}", *map(str, values)]
    return "\n".join(lines)


@pytest.mark.parametrize(
    ("matrix", "rhs", "message"),
    [
        (array_file(2, 2, 1, 2, 3, 0), None, "zero in row 2. Use --scheme richardson"),
        (array_file(2, 1, 1, 2), None, "must be square"),
        (TEXT.replace("2 2 3\n", "2000000000 2000000000 3\n", 1), None, "singular"),
        (array_file(2, 2, 1, -1, -1, 1), None, "default right-hand side.* is zero"),
        (TEXT, array_file(3, 1, 1, 2, 3), "is 3 x 1, but this matrix needs .* 2 x 1"),
        (TEXT, array_file(2, 1, 0, 0), "b.mtx is zero"),
    ],
    ids=range(6),
)
def test_a_system_that_cannot_be_iterated_is_refused(tmp_path, matrix, rhs, message):
    with pytest.raises(NekboostError, match=message):
        read_system(saved(tmp_path, matrix), rhs and saved(tmp_path, rhs, "b.mtx"), "jacobi")
