"""Numbered field files, and the index through which ParaView and VisIt open them as one series.

The index names copies in `view/`. VTK misreads 64-bit files in 2D, and takes the order of the
elements from the first file alone; so the copies have 32 bits, and sorted elements.
"""

import math
from pathlib import Path

import numpy as np

from nekboost.storage.field_files import HEADER_BYTES, parse_header
from nekboost.storage.records import replace_text

_VIEW, _BYTE_ORDER_MARK = "view", 6.54321
_ELEMENTS_AT_ONCE = 1024


def file_name(stem: str, number: int) -> str:
    return f"{stem}0.f{number:05d}"


def end_series(folder: Path, stem: str, last: int) -> None:
    """The series is its files up to this number, of which the last is new. Later ones are stale."""
    for path in folder.glob(f"**/{stem}0.f" + "[0-9]" * 5):
        if int(path.name[-5:]) > last:
            path.unlink()
    index = folder / f"{stem}.nek5000"
    if not last:
        return index.unlink(missing_ok=True)
    (folder / _VIEW).mkdir(exist_ok=True)
    for number in range(1, last + 1):
        source, copy = (place / file_name(stem, number) for place in (folder, folder / _VIEW))
        if source.exists() and (number == last or not copy.exists()):
            _copy_for_viewers(source, copy)
    template = f"{_VIEW}/{stem}%01d.f%05d"
    replace_text(index, f"filetemplate: {template}\nfirsttimestep: 1\nnumtimesteps: {last}\n")


def _copy_for_viewers(source: Path, copy: Path) -> None:
    data = np.memmap(source, np.uint8, "r")
    header, body = data[:HEADER_BYTES].tobytes(), data[HEADER_BYTES + 4 :]
    width, shape, elements, components = parse_header(header)
    is_3d, points = shape[2] > 1, math.prod(shape)
    mark = data[HEADER_BYTES:][:4].view("<f4")[0]
    ends = "<" if np.isclose(mark, _BYTE_ORDER_MARK) else ">"
    numbers, body = body[: 4 * elements].view(f"{ends}i4"), body[4 * elements :]
    order = np.argsort(numbers)
    # In 3D, each element's ranges follow the values.
    arrays = [(width, count * points) for count in components]
    arrays += [(4, 2 * count) for count in components if is_3d]
    partial = copy.with_name("partial")
    with partial.open("wb") as file:
        file.write(header.replace(b"%d" % width, b"4", 1))
        file.write(
            np.array(_BYTE_ORDER_MARK, "<f4").tobytes() + numbers[order].astype("<i4").tobytes()
        )
        for size, count in arrays:
            length = size * count * elements
            rows, body = body[:length].view(f"{ends}f{size}").reshape(-1, count), body[length:]
            for first in range(0, len(rows), _ELEMENTS_AT_ONCE):
                with np.errstate(over="ignore"):
                    file.write(rows[order[first:][:_ELEMENTS_AT_ONCE]].astype("<f4").tobytes())
    partial.replace(copy)
