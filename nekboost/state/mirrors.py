"""A symmetry plane, as a user names it."""

from collections.abc import Iterable
from typing import NamedTuple

from nekboost import quantities


class Mirror(NamedTuple):
    """The plane on which the coordinate of this axis, from 0, has this level."""

    axis: int
    level: float

    @classmethod
    def parse(cls, text: str) -> "Mirror":
        """Raises ValueError."""
        name, _, level = text.partition("=")
        try:
            return cls(["x", "y", "z"].index(quantities.word(name)), quantities.real(level) + 0.0)
        except ValueError:
            raise ValueError("is no plane (write it like z=0 or y=-1.5)") from None

    def __str__(self) -> str:
        """As it is typed."""
        return f"{'xyz'[self.axis]}={self.level:.12g}"

    def is_at(self, level: float, extent: float) -> bool:
        """As nearly as a user would type it, in a mesh of this extent along the axis."""
        return abs(self.level - level) <= 1e-5 * extent


def in_words(mirrors: Iterable[Mirror | str]) -> str:
    return " and ".join(map(str, mirrors))
