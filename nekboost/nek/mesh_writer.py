"""Writes a mesh as Nek5000's .re2 (geometry) and .ma2 (connectivity and partition) files."""

import numpy as np

from nekboost.nek.mesh import Mesh
from nekboost.nek.partition import partition_keys

# Nek5000 infers the byte order of a file from this number.
_BYTE_ORDER_MARK = np.array(6.54321, dtype="<f4").tobytes()
# Curved sides and boundary conditions share one layout, in which even integers are doubles.
_SIDE = np.dtype([("element", "<f8"), ("side", "<f8"), ("values", "<f8", 5), ("code", "S8")])
# The .ma2 lists corners with r running fastest, not anticlockwise.
_TENSOR_ORDER = [0, 1, 3, 2, 4, 5, 7, 6]


def mesh_files(mesh: Mesh) -> dict[str, bytes]:
    """The contents of both files, by suffix, so that genmap is not needed."""
    mesh.check()
    return {".re2": _geometry(mesh), ".ma2": _connectivity(mesh)}


def _geometry(mesh: Mesh) -> bytes:
    header = f"#v002{len(mesh):9d}{mesh.dimension:3d}{mesh.fluid_elements:9d} nekboost"
    groups = np.zeros((len(mesh), 1))
    coordinates = mesh.corners.transpose(0, 2, 1).reshape(len(mesh), -1)
    parts = [
        header.ljust(80).encode(),
        _BYTE_ORDER_MARK,
        np.hstack([groups, coordinates]).astype("<f8").tobytes(),
        _side_table(mesh.curves),
    ]
    for codes in mesh.codes:
        conditions = []
        for element, face in np.argwhere(codes != ""):
            code = codes[element, face]
            partner = tuple(mesh.partners[element, face] + 1) if code == "P" else ()
            conditions.append((element, face, code, partner))
        parts.append(_side_table(conditions))
    return b"".join(parts)


def _side_table(sides: list) -> bytes:
    rows = [
        (element + 1, side + 1, (*values, 0, 0, 0, 0, 0)[:5], code.ljust(8))
        for element, side, code, values in sides
    ]
    return np.array(len(rows), dtype="<f8").tobytes() + np.array(rows, dtype=_SIDE).tobytes()


def _connectivity(mesh: Mesh) -> bytes:
    vertices = mesh.vertices()
    centres = mesh.corners.mean(axis=1)
    # Fluid and solid are dealt out separately, so that each rank gets its share of both.
    regions = [slice(mesh.fluid_elements), slice(mesh.fluid_elements, None)]
    keys = np.concatenate(
        [partition_keys(centres[part], vertices[part]) for part in regions if len(centres[part])]
    )
    distinct, key_range = int(vertices.max()) + 1, int(keys.max()) + 1
    counts = (
        len(mesh),
        distinct,
        key_range.bit_length() - 1,
        key_range,
        vertices.size,
        distinct,
        0,
    )
    header = "#v001" + "".join(f"{count:12d}" for count in counts)
    table = np.column_stack([keys, vertices[:, _TENSOR_ORDER[: vertices.shape[1]]] + 1])
    return header.ljust(132).encode() + _BYTE_ORDER_MARK + table.astype("<i4").tobytes()
