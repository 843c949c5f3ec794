"""The head of a field file: what it holds, whether it is whole, and where its other parts are."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError

HEADER_BYTES = 132
BYTE_ORDER_MARK = 6.54321

_STANDARD = re.compile(
    r"#std\s+(?P<word>[48])\s+(?P<nx>\d+)\s+(?P<ny>\d+)\s+(?P<nz>\d+)\s+(?P<here>\d+)\s+"
    r"(?P<total>\d+)\s+(?P<time>[-+]?\d*\.?\d+(?:[Ee][-+]?\d+)?)\s+(?P<step>\d+)\s+(?P<part>\d+)\s+"
    r"(?P<parts>\d+)\s+(?P<code>(?=[XUPTS])X?U?P?T?(?:S(?P<scalars>\d\d))?)(?![A-Z])\s*"
    r"(?P<p0>[-+]?\d*\.\d+(?:[Ee][-+]?\d+)?)?\s*(?P<flags>[TF](?:\s+[TF]\b)*)?"
)
_LEGACY = re.compile(rb"\s*\d+\s+\d+\s+\d+\s+\d+\s*[-+]?\d*\.\d+E[-+]\d+")
_OTHER_FILES = {
    b"#v0": "is a mesh or partition file. Give a field file, such as case0.f00001",
    b"\x1f\x8b": "is compressed with gzip. Unpack it first",
    b"BZh": "is compressed with bzip2. Unpack it first",
    b"\xfd7zXZ": "is compressed with xz. Unpack it first",
    b"PK\x03\x04": "is a zip archive. Unpack it first",
    b"version https://git-lfs": "is a Git LFS pointer. Fetch the field with `git lfs pull`",
    b"filetemplate": "is an index of field files. Give one of them, such as case0.f00001",
    b"#std": "has a damaged header, or one from before 2008. Write it again with Nek5000",
}


@dataclass(frozen=True)
class FieldHeader:
    path: Path
    word_size: int
    points_per_edge: int
    dimension: int
    elements_in_file: int
    elements_in_output: int
    time: float
    step: int
    part: int
    parts: int
    variables: str  # Nek5000's code, such as "XUPTS02"
    scalar_count: int
    thermodynamic_pressure: float
    pressure_on_mesh2: bool  # only if the header leaves no doubt; the values tell the rest
    byte_order: str

    @property
    def data_offset(self) -> int:
        return HEADER_BYTES + 4 + 4 * self.elements_in_file

    @property
    def data_bytes(self) -> int:
        arrays = self.scalar_count + sum(name in self.variables for name in "PT")
        arrays += self.dimension * sum(name in self.variables for name in "XU")
        points = self.elements_in_file * self.points_per_edge**self.dimension
        return arrays * points * self.word_size


def byte_order_of(mark: bytes) -> str | None:
    """The NumPy byte order in which four bytes spell Nek5000's test number, if any."""
    for order in "<>":
        if mark == np.array(BYTE_ORDER_MARK, f"{order}f4").tobytes():
            return order
    return None


def read_header(path: Path) -> FieldHeader:
    """Parse the header, and check that the file is as long as the header promises."""
    if not path.is_file():
        raise NekboostError(f"There is no field file {path}. Check the name.")
    with path.open("rb") as stream:
        head = stream.read(HEADER_BYTES + 4)
    if len(head) < HEADER_BYTES + 4 and b"#std".startswith(head[:4]):
        raise _truncated(path, f"it has {len(head)} bytes, less than a header")
    found = _STANDARD.match(head[:HEADER_BYTES].decode("latin-1"))
    if found is None:
        raise NekboostError(f"{path} {_what_it_is_instead(head)}.")
    order = byte_order_of(head[HEADER_BYTES:])
    nx, ny, nz = int(found["nx"]), int(found["ny"]), int(found["nz"])
    if order is None or nx < 2 or ny != nx or nz not in (1, nx) or int(found["total"]) == 0:
        raise NekboostError(
            f"{path} is damaged: its byte-order mark or its sizes make no sense. "
            "Copy it again, in binary mode."
        )
    header = FieldHeader(
        path=path,
        word_size=int(found["word"]),
        points_per_edge=nx,
        dimension=2 if nz == 1 else 3,
        elements_in_file=int(found["here"]),
        elements_in_output=int(found["total"]),
        time=float(found["time"]),
        step=int(found["step"]),
        part=int(found["part"]),
        parts=int(found["parts"]),
        variables=found["code"],
        scalar_count=int(found["scalars"] or 0),
        thermodynamic_pressure=float(found["p0"] or 1.0),
        pressure_on_mesh2=set((found["flags"] or "").split()) == {"T"},
        byte_order=order,
    )
    size, needed = path.stat().st_size, header.data_offset + header.data_bytes
    if size < needed:
        raise _truncated(path, f"it has {size:,} bytes, but its header promises {needed:,}")
    return header


def read_all_headers(path: Path) -> list[FieldHeader]:
    """The headers of every part of the output that `path` belongs to."""
    given = read_header(path)
    if given.elements_in_file == given.elements_in_output:
        return [given]
    headers = []
    for part in range(given.parts):
        sibling = _path_of_part(given, part)
        if sibling is None or not sibling.is_file():
            raise NekboostError(
                f"{path} is one of {given.parts} files of one output, and part {part} "
                f"({sibling or 'name unknown'}) is missing. Keep all parts together, "
                "under the names that Nek5000 gave them."
            )
        header = read_header(sibling)
        if header.part != part or _identity(header) != _identity(given):
            raise NekboostError(
                f"{sibling} is not part {part} of the same output as {path}: their headers "
                "differ. Copy all parts from one run."
            )
        headers.append(header)
    if sum(header.elements_in_file for header in headers) != given.elements_in_output:
        raise NekboostError(
            f"The parts of {path} do not add up to the {given.elements_in_output} elements "
            "that its header states. Copy all parts from one run."
        )
    return headers


def _identity(header: FieldHeader) -> tuple[object, ...]:
    sizes = header.word_size, header.points_per_edge, header.dimension, header.elements_in_output
    return *sizes, header.time, header.step, header.variables


def _path_of_part(header: FieldHeader, part: int) -> Path | None:
    # The part number is zero-padded, and follows a case name that may itself end in digits.
    for width in range(len(str(header.parts)), 0, -1):
        own, wanted = f"{header.part:0{width}d}", f"{part:0{width}d}"
        found = re.fullmatch(rf"(.*){own}(\.[^.]+)", header.path.name)
        if found:
            folder = header.path.parent
            if folder.resolve().name == f"A{own}":  # one folder per part
                folder = folder.resolve().with_name(f"A{wanted}")
            return folder / f"{found[1]}{wanted}{found[2]}"
    return None


def _truncated(path: Path, evidence: str) -> NekboostError:
    return NekboostError(
        f"{path} is truncated: {evidence}. Wait until the solver has written it, or copy it again."
    )


def _what_it_is_instead(head: bytes) -> str:
    if _LEGACY.match(head):
        return (
            "is in the legacy .fld format, which is not read. Restart Nek5000 from it with "
            "param(66) = 6 and let it write a .f00001 file"
        )
    for start, description in _OTHER_FILES.items():
        if head.lstrip().startswith(start):
            return description
    return (
        "is not a Nek5000 field file: it does not start with '#std'. "
        "Give a file such as case0.f00001"
    )
