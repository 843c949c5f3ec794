"""Read a field file with pymech, and make up for what pymech does not know about."""

import shutil
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_header import HEADER_BYTES, FieldHeader, read_all_headers
from nekboost.nek.field_writer import header_text
from nekboost.state.basis import apply_everywhere, interpolation_matrix, lobatto_points


def read_field(path: str | Path) -> Field:
    """Read one output, whole: of an output split over several files, name any part.

    Arrays keep the precision of the file. Pressure is returned on the velocity points.
    """
    headers = read_all_headers(Path(path))
    first = headers[0]
    maps = [_element_map(header) for header in headers]
    ids = np.sort(np.concatenate(maps))
    if ids[0] < 0 or (np.diff(ids) == 0).any():
        raise NekboostError(
            f"{path} is damaged: its element numbers repeat or are negative. Copy it again."
        )
    arrays = _allocate(first)
    for header, numbers in zip(headers, maps, strict=True):
        if len(numbers):
            _fill(arrays, header, numbers, ids)
    pressure = arrays["pres"][0] if "pres" in arrays else None
    if pressure is not None and (first.pressure_on_mesh2 or _is_padded(pressure)):
        pressure = _pressure_on_velocity_points(pressure)
    field = Field(
        element_ids=ids + (ids[0] == 0),  # some Python tools count from 0
        coordinates=arrays.get("pos"),
        velocity=arrays.get("vel"),
        pressure=pressure,
        temperature=arrays["temp"][0] if "temp" in arrays else None,
        scalars=tuple(arrays.get("scal", ())),
        time=first.time,
        step=first.step,
        thermodynamic_pressure=first.thermodynamic_pressure,
    )
    _require_finite(field, Path(path))
    if _is_evenly_spaced(field, first.path):
        nodes = np.linspace(-1, 1, field.points_per_edge)
        field = field.transformed(lambda values: _to_lobatto(values, nodes, len(nodes)))
    return field


def _element_map(header: FieldHeader) -> np.ndarray:
    numbers = np.fromfile(
        header.path, f"{header.byte_order}i4", header.elements_in_file, offset=HEADER_BYTES + 4
    ).astype(np.int64)
    if header.parts == 1 and not numbers.any():  # some converters leave the map empty
        return np.arange(1, len(numbers) + 1)
    return numbers


def _allocate(header: FieldHeader) -> dict[str, np.ndarray]:
    """Empty arrays, under the names of the attributes of a pymech element."""
    components = {
        "pos": header.dimension * ("X" in header.variables),
        "vel": header.dimension * ("U" in header.variables),
        "pres": int("P" in header.variables),
        "temp": int("T" in header.variables),
        "scal": header.scalar_count,
    }
    shape = (header.elements_in_output, *[header.points_per_edge] * header.dimension)
    return {
        name: np.empty((count, *shape), f"f{header.word_size}")
        for name, count in components.items()
        if count
    }


def _fill(
    arrays: dict[str, np.ndarray], header: FieldHeader, numbers: np.ndarray, ids: np.ndarray
) -> None:
    if header.parts == 1 and (ids[0], ids[-1]) == (1, len(numbers)):
        elements, rows = _read_elements(header.path, header), np.arange(len(numbers))
    else:
        elements, rows = _read_renumbered(header), np.searchsorted(ids, numbers)
    for name, array in arrays.items():
        plane = 0 if header.dimension == 2 else slice(None)
        for row, element in zip(rows, elements, strict=True):
            array[:, row] = getattr(element, name)[: len(array), plane]


def _read_elements(path: Path, header: FieldHeader) -> list[Any]:
    from pymech.neksuite import readnek  # slow to import: it loads xarray

    return readnek(str(path), dtype=f"float{8 * header.word_size}").elem


def _read_renumbered(header: FieldHeader) -> list[Any]:
    """pymech wants the elements 1..n in one file, so it reads a copy that says so."""
    count = header.elements_in_file
    with tempfile.TemporaryDirectory(prefix="nekboost-") as folder:
        copy = Path(folder) / "part"
        with header.path.open("rb") as source, copy.open("wb") as target:
            source.seek(HEADER_BYTES)
            target.write(header_text(replace(header, elements_in_output=count, part=0, parts=1)))
            target.write(source.read(4))
            target.write(np.arange(1, count + 1).astype(f"{header.byte_order}i4").tobytes())
            source.seek(header.data_offset)
            shutil.copyfileobj(source, target)
        return _read_elements(copy, header)


def _to_lobatto(values: np.ndarray, nodes: np.ndarray, count: int) -> np.ndarray:
    matrix = interpolation_matrix(nodes, lobatto_points(count))
    return apply_everywhere(matrix, values, values.ndim - 1).astype(values.dtype)


def _is_padded(pressure: np.ndarray) -> bool:
    """Whether every element's record ends in the zeros that follow mesh 2's values.

    Old versions write no flag for it, and others put it in different places.
    """
    count, dimension = pressure.shape[-1], pressure.ndim - 1
    return (
        count > 2 and not pressure.reshape(len(pressure), -1)[:, (count - 2) ** dimension :].any()
    )


def _pressure_on_velocity_points(padded: np.ndarray) -> np.ndarray:
    """Mesh 2 has lx1 - 2 Gauss points a side; they fill the start of each element's record."""
    count, dimension = padded.shape[-1], padded.ndim - 1
    packed = padded.reshape(len(padded), -1)[:, : (count - 2) ** dimension]
    gauss = np.polynomial.legendre.leggauss(count - 2)[0]
    return _to_lobatto(packed.reshape(-1, *[count - 2] * dimension), gauss, count)


def _require_finite(field: Field, path: Path) -> None:
    named = field.variables()
    if field.coordinates is not None:
        named["the coordinates"] = field.coordinates
    for name, values in named.items():
        if not np.isfinite(values).all():
            raise NekboostError(
                f"{path} holds NaN or infinity in {name}: the run that wrote it had blown up. "
                "Use an earlier output, or run again with a smaller time step."
            )


def _is_evenly_spaced(field: Field, path: Path) -> bool:
    """Whether Nek5000 wrote it on its regular output grid (ifreguo), which no header records."""
    count = field.points_per_edge
    if field.coordinates is None:
        return path.stem.rstrip("0123456789").endswith("_reg")
    if count < 4:
        return False
    edges = field.coordinates.reshape(field.dimension, len(field.element_ids), -1)[:, :, :count]
    gaps = np.linalg.norm(np.diff(edges), axis=0)
    # The end gaps of Lobatto points are at most 0.83 of the mean gap.
    return bool(np.median(gaps[:, 0] + gaps[:, -1] - 2 * 0.95 * gaps.mean(axis=1)) > 0)
