"""Read a mesh: a .re2 of any version (#v001 to #v004) and byte order, or a .rea."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field_header import byte_order_of
from nekboost.nek.rea import Rea, is_rea

_HEADER_BYTES = 80
_HEADER = re.compile(rb"#v00([1-4])\s*(\d+)\s+([23])\s*(\d+)")
# Nek5000 numbers faces s-, r+, s+, r-, t-, t+; a side here is 2 * direction + (0 or 1).
SIDE_OF_FACE = np.array([2, 1, 3, 0, 4, 5])
# Its corners run round each face; here r runs fastest.
_TENSOR_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


@dataclass(frozen=True, eq=False)
class MeshFile:
    """Row i of each array belongs to global element i + 1."""

    path: Path
    corners: np.ndarray  # (dimension, elements, [2,] 2, 2)
    fluid_elements: int  # the rest are solid
    curves: np.ndarray  # records: element, place (both from 1), parameters, code
    velocity_conditions: np.ndarray  # (elements, sides) of codes such as b"W"

    @property
    def dimension(self) -> int:
        return len(self.corners)

    @property
    def element_count(self) -> int:
        return self.corners.shape[1]


def is_mesh_file(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(4) == b"#v00" or is_rea(path)


def read_mesh(path: str | Path) -> MeshFile:
    path = Path(path)
    return _read_rea(path) if is_rea(path) else _read_re2(path)


def _read_rea(path: Path) -> MeshFile:
    mesh = Rea(path).mesh()
    if mesh is None:
        binary = path.with_suffix(".re2")
        if not binary.is_file():
            raise NekboostError(f"{path} leaves its mesh to {binary}, which is missing. Give that.")
        return _read_re2(binary)
    vertices, fluid, curves, codes = mesh
    conditions = np.zeros((len(vertices), codes.shape[1]), "S3")
    conditions[:fluid, SIDE_OF_FACE[: codes.shape[1]]] = codes
    return MeshFile(path, _tensor_corners(vertices), fluid, curves, conditions)


def _tensor_corners(vertices: np.ndarray) -> np.ndarray:
    """From (element, axis, corner) in Nek5000's order."""
    elements, dimension, count = vertices.shape
    corners = vertices[:, :, _TENSOR_ORDER[:count]].swapaxes(0, 1)
    return corners.reshape(dimension, elements, *[2] * dimension).astype(float)


def _read_re2(path: Path) -> MeshFile:
    content = path.read_bytes()
    found = _HEADER.match(content[:_HEADER_BYTES])
    order = byte_order_of(content[_HEADER_BYTES : _HEADER_BYTES + 4])
    if found is None or order is None:
        raise NekboostError(f"{path} is not a Nek5000 .re2 mesh. Give the case's .re2 file.")
    version, elements, dimension, fluid = map(int, found.groups())
    word = 4 if version == 1 else 8
    real = f"{order}f{word}"
    whole = f"{order}i4" if version == 1 else real  # later versions store integers as reals
    record = np.dtype(
        [("element", whole), ("place", whole), ("parameters", real, 5), ("code", f"S{word}")]
    )
    position = _HEADER_BYTES + 4

    def take(kind: np.dtype | str, count: float) -> np.ndarray:
        nonlocal position
        if not 0 <= count * np.dtype(kind).itemsize <= len(content) - position:
            raise NekboostError(f"{path} is truncated or damaged. Copy or generate it again.")
        values = np.frombuffer(content, kind, int(count), position)
        position += values.nbytes
        return values

    def take_records(places: int) -> np.ndarray:
        records = take(record, float(take(whole, 1)[0])).copy()
        in_range = (records["element"] >= 1) & (records["element"] <= elements)
        if not (in_range & (records["place"] >= 1) & (records["place"] <= places)).all():
            raise NekboostError(f"{path} names elements that it lacks. Generate it again.")
        # Bytes after the third are uninitialised in files from some tools.
        records["code"] = np.char.strip(records["code"].astype("S3"))
        return records

    vertices = take(real, elements * (1 + dimension * 2**dimension)).reshape(elements, -1)[:, 1:]
    corners = _tensor_corners(vertices.reshape(elements, dimension, -1))
    curves = take_records(12)
    conditions = np.zeros((elements, 2 * dimension), "S3")
    if position < len(content):
        faces = take_records(2 * dimension)
        sides = SIDE_OF_FACE[faces["place"].astype(int) - 1]
        conditions[faces["element"].astype(int) - 1, sides] = faces["code"]
    return MeshFile(path, corners, fluid, curves, conditions)
