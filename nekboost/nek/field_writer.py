"""Write a field as one file that Nek5000, nekStab, ParaView and VisIt load."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from nekboost.nek.field import Field
from nekboost.nek.field_header import BYTE_ORDER_MARK, HEADER_BYTES, FieldHeader
from nekboost.storage.series import end_series


def header_text(header: FieldHeader) -> bytes:
    """The header in Nek5000's own layout. pymech's drops the last two entries."""
    count = header.points_per_edge
    text = (
        f"#std {header.word_size} {count:2d} {count:2d} {count if header.dimension == 3 else 1:2d} "
        f"{header.elements_in_file:10d} {header.elements_in_output:10d} {header.time:20.13E} "
        f"{header.step:9d} {header.part:6d} {header.parts:6d} {header.variables:10}"
        f"{header.thermodynamic_pressure:15.7E} {'T' if header.pressure_on_mesh2 else 'F'}"
    )
    return text.ljust(HEADER_BYTES).encode("ascii")


def write_field(path: str | Path, field: Field, word_size: int | None = None) -> None:
    """Write a new file, in the field's own precision unless `word_size` (4 or 8) is given."""
    # Each block is (component, element, ...).
    blocks = {"X": field.coordinates, "U": field.velocity}
    blocks["P"] = None if field.pressure is None else field.pressure[None]
    blocks["T"] = None if field.temperature is None else field.temperature[None]
    code = "".join(name for name, block in blocks.items() if block is not None)
    present = [block for block in blocks.values() if block is not None]
    present += [scalar[None] for scalar in field.scalars]
    header = FieldHeader(
        path=Path(path),
        word_size=word_size or field.word_size,
        points_per_edge=field.points_per_edge,
        dimension=field.dimension,
        elements_in_file=len(field.element_ids),
        elements_in_output=len(field.element_ids),
        time=field.time,
        step=field.step,
        part=0,
        parts=1,
        variables=code + (f"S{len(field.scalars):02d}" if field.scalars else ""),
        scalar_count=len(field.scalars),
        thermodynamic_pressure=field.thermodynamic_pressure,
        pressure_on_mesh2=False,
        byte_order="<",
    )
    with _new_file(header.path) as stream:

        def write(values: np.ndarray, kind: str) -> None:
            stream.write(np.ascontiguousarray(values, f"<{kind}").data)

        stream.write(header_text(header))
        write(np.array([BYTE_ORDER_MARK]), "f4")
        write(field.element_ids, "i4")
        for block in present:
            write(block.swapaxes(0, 1), f"f{header.word_size}")
        if field.dimension == 3:  # viewers cull elements by these ranges
            for block in present:
                ranges = np.stack([block.min(axis=(2, 3, 4)), block.max(axis=(2, 3, 4))], axis=-1)
                write(ranges.swapaxes(0, 1), "f4")


@contextmanager
def _new_file(path: Path) -> Iterator[BinaryIO]:
    """Half a file would block the next attempt, so a failure leaves none."""
    stream = path.open("xb")
    try:
        with stream:
            yield stream
    except BaseException:
        path.unlink()
        raise


def write_series(folder: Path, name: str, field: Field, word_size: int | None = None) -> None:
    """Write NAME0.f00001 and the NAME.nek5000 index through which viewers open it."""
    write_field(folder / f"{name}0.f00001", field, word_size)
    if (word_size or field.word_size) == 8:
        return end_series(folder, name, 1)
    with (folder / f"{name}.nek5000").open("x", encoding="utf-8") as index:
        index.write(f"filetemplate: {name}%01d.f%05d\nfirsttimestep: 1\nnumtimesteps: 1\n")
