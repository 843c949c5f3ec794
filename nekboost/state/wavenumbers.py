"""The wavenumbers that a user asks for: β of exp(iβz), or m of exp(imθ) about an axis."""

import math
from dataclasses import dataclass

import numpy as np

from nekboost import quantities
from nekboost.errors import NekboostError
from nekboost.state.description import Description

_USUAL_SAMPLES, _MOST = 7, 1000
_FORMS = "(write it like 0.9, or 1,2,3, or the range 0.5:1.5, or 0.5:1.5:11 for 11 samples)"


@dataclass(frozen=True)
class Wavenumbers:
    #: Each of them, or the two ends of a range.
    given: tuple[float, ...]
    #: Of a range; 0 for a list.
    samples: int = 0

    @classmethod
    def parse(cls, text: str) -> "Wavenumbers":
        """Raises ValueError."""
        try:
            words = text.split(":")
            given = [*map(quantities.real, words[:2])] if words[1:] else quantities.reals(text)
            (samples,) = map(quantities.whole, words[2:] or [str(_USUAL_SAMPLES)])
            least = min(given)
        except ValueError:
            raise ValueError(f"is no wavenumber {_FORMS}") from None
        if least < 0:
            raise ValueError("is negative. The modes of -β are the conjugates of those of β")
        if not words[1:]:
            return cls(tuple(sorted({value + 0.0 for value in given})))
        if not (given[0] < given[1] and 2 <= samples <= _MOST):
            raise ValueError(f"is no rising range of 2 to {_MOST} samples {_FORMS}")
        return cls(tuple(given), samples)

    def __str__(self) -> str:
        """As it is typed."""
        words = [f"{value:.15g}" for value in self.given]
        return ":".join([*words, str(self.samples)]) if self.samples else ",".join(words)

    def is_continuous(self, description: Description) -> bool:
        return bool(self.samples) and not description.axisymmetric

    def values(self, description: Description) -> list[float]:
        """About an axis, a range is all its whole numbers."""
        low, high = self.given[0], self.given[-1]
        if description.axisymmetric and not all(v.is_integer() and v <= _MOST for v in self.given):
            raise NekboostError(
                "the case is axisymmetric, so --wavenumber is the m of exp(imθ). "
                f"Give whole numbers up to {_MOST}, not {self}."
            )
        if not self.samples:
            return list(self.given)
        count = round(high - low) + 1 if description.axisymmetric else self.samples
        return [float(f"{value:.12g}") for value in np.linspace(low, high, count)]

    def in_words(self, description: Description) -> str:
        name, words = symbol(description.axisymmetric), [f"{value:g}" for value in self.given]
        return (
            f"{name} from {' to '.join(words)}" if self.samples else f"{name} = {', '.join(words)}"
        )


def symbol(axisymmetric: bool) -> str:
    return "m" if axisymmetric else "β"


def wave_in_words(wavenumber: float, axisymmetric: bool) -> str:
    words = f"{symbol(axisymmetric)} = {wavenumber:.5g}"
    if wavenumber and not axisymmetric:
        words += f" (wavelength {2 * math.pi / wavenumber:.5g})"
    return words
