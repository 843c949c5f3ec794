"""Read a .rea file: its parameters, its switches and the mesh that it may hold."""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.numbers import fortran_numbers
from nekboost.nek.text import decode, plain_lines

_TITLE_LINES = 4
_CURVE = np.dtype([("element", int), ("place", int), ("parameters", float, 5), ("code", "S3")])


def is_rea(path: Path) -> bool:
    with path.open("rb") as stream:
        head = stream.read(1024)
    return path.suffix.lower() == ".rea" or "PARAMETERS FOLLOW" in decode(head).upper()


class Rea:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._lines = plain_lines(path.read_bytes())
        self._next = 0

    def parameter(self, number: int) -> str:
        """The line of Nek5000's `param(number)`. Empty if the file has fewer."""
        if number > min(fortran_numbers("".join(self._lines[3:_TITLE_LINES]))[:1], default=number):
            return ""
        return "".join(self._lines[_TITLE_LINES + number - 1 :][:1]).strip()

    def switch(self, name: str) -> bool:
        """A logical switch such as IFAXIS. The last one counts."""
        # Switches follow at most 200 parameters; the mesh may run to millions of lines.
        values = re.findall(rf"^\s*\.?([TF]).*{name}", "\n".join(self._lines[:400]), re.M | re.I)
        return bool(values) and values[-1].upper() == "T"

    def mesh(self) -> tuple[np.ndarray, int, np.ndarray, np.ndarray] | None:
        """None if the mesh is in a .re2. Otherwise, in Nek5000's order:

        corners (element, axis, corner), the number of fluid elements, the curved sides, and the
        velocity's boundary codes (fluid element, face).
        """
        self._next = _TITLE_LINES - 1
        for what in ("parameters", "lines of passive scalar data", "logical switches"):
            self._skip(self._count(f"the number of {what}"))
        self._skip(2)
        elements, dimension, fluid = map(int, self._numbers(3, "the sizes NEL, NDIM and NELV"))
        if elements < 0:
            return None
        if dimension not in (2, 3) or not 0 < fluid <= elements:
            raise self._fault("the sizes NEL, NDIM and NELV")
        corners = np.array([self._corners(dimension) for _ in range(elements)])
        self._skip(1)
        count = self._count("the number of curved sides")
        curves = np.array([self._curve(elements) for _ in range(count)], _CURVE)
        self._skip(1)
        codes = np.zeros((fluid, 2 * dimension), "S3")
        if "NO " not in self._line("boundary conditions").upper():
            codes.flat[:] = list(self._codes(codes.size))
        return corners, fluid, curves, codes

    def _corners(self, dimension: int) -> np.ndarray:
        self._line("an element")
        rows = [self._numbers(4, "four coordinates") for _ in range(dimension * (dimension - 1))]
        return np.hstack(list(np.reshape(rows, (-1, dimension, 4))))

    def _curve(self, elements: int) -> tuple[int, int, list[float], bytes]:
        # Fixed columns, whose widths depend on the size of the mesh; numbers may touch.
        line = self._line("a curved side")
        first, second = (3, 6) if elements < 1000 else (2, 8) if elements < 10**6 else (2, 14)
        edges = [0, first, *range(second, second + 71, 14)]
        cells = [fortran_numbers(line[a:b]) for a, b in zip(edges, edges[1:], strict=False)]
        place, element, *parameters = (cell[0] if cell else 0.0 for cell in cells)
        code = line[edges[-1] :].strip()[:1]
        if not (code and 1 <= place <= 12 and 1 <= element <= elements):
            raise self._fault("a curved side, in Nek5000's fixed columns")
        return int(element), int(place), parameters, code.encode("ascii", "replace")

    def _codes(self, count: int) -> Iterator[bytes]:
        for _ in range(count):
            line = self._line("a boundary condition")
            if "*" in line[:4]:
                raise self._fault("a boundary condition")
            yield line[1:4].strip().encode("ascii", "replace")

    def _count(self, what: str) -> int:
        return max(0, int(self._numbers(1, what)[0]))

    def _numbers(self, count: int, what: str) -> list[float]:
        numbers: list[float] = []
        while len(numbers) < count:  # Fortran reads on into the next line
            found = fortran_numbers(self._line(what))
            if not found or not np.isfinite(found).all():
                raise self._fault(what)
            numbers += found
        return numbers[:count]

    def _skip(self, count: int) -> None:
        for _ in range(count):
            self._line("more lines")

    def _line(self, what: str) -> str:
        """The next line that is not blank."""
        while self._next < len(self._lines):
            self._next += 1
            if (line := self._lines[self._next - 1]).strip():
                return line
        raise NekboostError(
            f"{self.path} is truncated: it ends where {what} should follow. Copy it again."
        )

    def _fault(self, what: str) -> NekboostError:
        found = self._lines[self._next - 1].strip()[:60]
        return NekboostError(
            f"{self.path}, line {self._next}: expected {what}, not {found!r}. "
            "Correct it, or give the case's .re2."
        )
