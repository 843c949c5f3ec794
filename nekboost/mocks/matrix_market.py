"""Reads Matrix Market files, however they were saved, and says where a bad one goes wrong.

SciPy builds the matrix. Its reader takes `1,5` for 1 and `1D+02` for 1 without a word, so each
line is checked and put in standard form first.
"""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from nekboost.errors import NekboostError
from nekboost.nek.text import plain_lines

_DECOMPRESSORS: dict[bytes, Callable[[bytes], bytes]] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}
_VALUES_PER_ENTRY = {"real": 1, "double": 1, "integer": 1, "complex": 2, "pattern": 0}
_SYMMETRIES = ("general", "symmetric", "skew-symmetric", "hermitian")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)
_BANNER = "%%MatrixMarket matrix coordinate real general"
_LARGEST_DIMENSION = 2**31 - 1

#: A line's number in the file, and its words.
Line = tuple[int, list[str]]


class _Malformed(Exception):
    def __init__(self, line: int, problem: str) -> None:
        super().__init__(f"line {line}: {problem}")


@dataclass(frozen=True)
class _Header:
    sparse: bool
    field: str
    symmetry: str
    shape: tuple[int, int]
    entries: int


def read_matrix(path: Path) -> scipy.sparse.coo_matrix:
    lines = enumerate(map(str.split, plain_lines(_content(path))), start=1)
    filled = [line for line in lines if line[1]]
    if not filled:
        raise NekboostError(f"{path} is empty. Name a Matrix Market file.")
    try:
        standard = _standard_form(filled)
        matrix = scipy.sparse.coo_matrix(scipy.io.mmread(io.BytesIO(standard.encode())))
    except _Malformed as error:
        raise NekboostError(f"{path}, {error}.") from None
    except ValueError as error:
        raise NekboostError(f"{path} is not valid Matrix Market: {error}") from None
    if not np.isfinite(matrix.data).all():
        raise NekboostError(f"{path} holds a value beyond double precision. Scale the system.")
    return matrix


def _content(path: Path) -> bytes:
    data = path.read_bytes()
    for magic, decompress in _DECOMPRESSORS.items():
        if data.startswith(magic):
            try:
                data = decompress(data)
            except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
                raise NekboostError(f"{path} is damaged ({error}). Fetch it again.") from None
    if data.startswith(b"PK\x03\x04") or data[257:262] == b"ustar":
        raise NekboostError(f"{path} is an archive. Unpack it, and name the .mtx file inside.")
    return data


def _standard_form(lines: list[Line]) -> str:
    banner, *rest = lines
    content = [line for line in rest if not line[1][0].startswith("%")]
    header = _header(banner, content[0] if content else (lines[-1][0], []))
    entries = content[1:]
    if len(entries) < header.entries:
        # A fault on one line explains the count better than the count itself.
        for line in entries:
            _entry(line, header)
    if len(entries) != header.entries:
        raise _Malformed(
            content[0][0],
            f"the sizes call for {header.entries} entries, but the file holds {len(entries)}. "
            "Correct that line, or fetch the file again if it was cut short",
        )
    body = [_entry(line, header) for line in entries]
    if header.sparse and header.symmetry != "general":
        _require_one_triangle(entries, header.symmetry)
    layout = "coordinate" if header.sparse else "array"
    field = header.field if header.field in ("complex", "pattern") else "real"
    sizes = (*header.shape, header.entries) if header.sparse else header.shape
    top = [f"%%MatrixMarket matrix {layout} {field} {header.symmetry}", " ".join(map(str, sizes))]
    return "\n".join([*top, *body, ""])


def _header(banner: Line, size_line: Line) -> _Header:
    # The format's own reader takes five words, and ignores a remark after them.
    words = [word.lower() for word in banner[1][:5]]
    if not (
        len(words) == 5
        and words[0].lstrip("%") == "matrixmarket"
        and words[1] == "matrix"
        and words[2] in ("coordinate", "array")
        and words[3] in _VALUES_PER_ENTRY
        and words[4] in _SYMMETRIES
        and not any(word.lower() in _SYMMETRIES for word in banner[1][5:6])
        and words[2:4] != ["array", "pattern"]
    ):
        found = " ".join(banner[1])[:70]
        raise _Malformed(
            banner[0], f"a Matrix Market file begins like {_BANNER!r}, not like {found!r}"
        )
    sparse, symmetry = words[2] == "coordinate", words[4]
    number, sizes = size_line
    if len(sizes) != 2 + sparse or not all(map(_is_count, sizes)):
        wanted = "rows, columns and entries" if sparse else "rows and columns"
        raise _Malformed(number, f"expected the numbers of {wanted}, not {' '.join(sizes)[:70]!r}")
    rows, columns = int(sizes[0]), int(sizes[1])
    if not 0 < min(rows, columns) <= max(rows, columns) <= _LARGEST_DIMENSION:
        raise _Malformed(number, f"rows and columns must number from 1 to {_LARGEST_DIMENSION}")
    if symmetry != "general" and rows != columns:
        raise _Malformed(number, f"a {symmetry} matrix must be square, not {rows} x {columns}")
    if sparse:
        entries = int(sizes[2])
    elif symmetry == "general":
        entries = rows * columns
    else:
        entries = rows * (rows + (-1 if symmetry == "skew-symmetric" else 1)) // 2
    return _Header(sparse, words[3], symmetry, (rows, columns), entries)


def _is_count(word: str) -> bool:
    return word.isascii() and word.isdigit() and len(word) < 19


def _entry(line: Line, header: _Header) -> str:
    number, words = line
    indices = 2 * header.sparse
    expected = indices + _VALUES_PER_ENTRY[header.field]
    if len(words) != expected:
        raise _Malformed(
            number,
            f"expected {'one number' if expected == 1 else f'{expected} numbers between spaces'} "
            f"on each line, not {' '.join(words)[:70]!r}",
        )
    for word, limit in zip(words[:indices], header.shape, strict=False):
        if not (_is_count(word) and 1 <= int(word) <= limit):
            raise _Malformed(
                number, f"index {word[:30]!r} must be a whole number from 1 to {limit}"
            )
    values = [word.replace("\N{MINUS SIGN}", "-") for word in words[indices:]]
    for value in values:
        if not _NUMBER.fullmatch(value):
            raise _Malformed(
                number, f"{value[:30]!r} is not a finite number. Write numbers like -1234.5 or 1e-3"
            )
    standard = (value.lower().replace("d", "e").lstrip("+") for value in values)
    return " ".join([*words[:indices], *standard])


def _require_one_triangle(entries: list[Line], symmetry: str) -> None:
    """An entry given on both sides of the diagonal would be counted twice."""
    seen = set()
    for number, words in entries:
        row, column = int(words[0]), int(words[1])
        if row != column and (column, row) in seen:
            raise _Malformed(
                number,
                f"a {symmetry} file holds one triangle, but this has both ({row}, {column}) and "
                f"({column}, {row}). Drop one triangle, or write 'general' in the first line",
            )
        seen.add((row, column))
