"""Field files that the solver writes on order: checked, then named so that none is overwritten."""

import glob
import itertools
import math
import os
import secrets
import string
from pathlib import Path

from nekboost.outcomes import RunEnded, Status

HEADER_BYTES = 132


class FieldFiles:
    """Nek5000 numbers its files from 1 in every run, so it writes under a prefix of this run."""

    def __init__(self, directory: str, case: str, prefix: str) -> None:
        self._directory, self._case, self.prefix = Path(directory), case, prefix

    @staticmethod
    def unused_prefix(directory: str) -> str:
        while True:
            prefix = "_" + "".join(secrets.choice(string.ascii_lowercase) for _ in range(2))
            if not any(Path(directory).glob(prefix + "*")):
                return prefix

    def collect(self) -> Path:
        """The file that the solver has just written, once it is known to be whole."""
        stem = self.prefix + self._case
        (self._directory / f"{stem}.nek5000").unlink(missing_ok=True)
        found = sorted(self._directory.glob(glob.escape(stem) + "0*.f" + "[0-9]" * 5))
        if found and _is_whole(found[-1]):
            return found[-1].rename(self._directory / f"{stem}0.f00001")
        self.discard()
        raise RunEnded(
            Status.WRITE_FAILED,
            f"the solver left no whole field file in {self._directory}. Check the free space "
            "and the quota there, and that the server sees that folder; then use --resume.",
        )

    def publish(self, label: str) -> Path:
        """Gives the file just written the first free name that starts with `label`."""
        written = self.collect()
        for number in itertools.count(1):
            final = self._directory / f"{label}{self._case}0.f{number:05d}"
            try:
                # Reserving the name first keeps two runs in one case from taking the same.
                os.close(os.open(final, os.O_CREAT | os.O_EXCL, 0o666))
            except FileExistsError:
                continue
            return written.replace(final)
        raise AssertionError("unreachable")

    def discard(self) -> None:
        for path in self._directory.glob(glob.escape(self.prefix + self._case) + "*"):
            path.unlink(missing_ok=True)


def parse_header(header: bytes) -> tuple[int, list[int], int, list[int]]:
    """Bytes per number, an element's shape, the count of elements, and each field's components."""
    words = header.split()
    width, *shape, elements = map(int, words[1:6])
    content, _, scalars = words[11].decode().partition("S")
    dimensions = 3 if shape[2] > 1 else 2
    components = [dimensions if letter in "XU" else 1 for letter in content]
    return width, shape, elements, components + [1] * int(scalars or 0)


def _is_whole(path: Path) -> bool:
    with path.open("rb") as file:
        header = file.read(HEADER_BYTES)
    try:
        width, shape, elements, components = parse_header(header)
    except (ValueError, IndexError):
        return False
    values = sum(components) * elements * math.prod(shape)
    return path.stat().st_size >= HEADER_BYTES + 4 + 4 * elements + width * values
