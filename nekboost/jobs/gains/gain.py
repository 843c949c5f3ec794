"""One optimal gain, and what can be said of the flow from several."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from nekboost.state.wavenumbers import wave_in_words

#: An optimum with more than this share at the scale of the mesh may be the mesh's own.
_RESOLVED = 0.1


def format_place(variable: str, value: float) -> str:
    return f"{variable.replace('_', ' ')} {value:.6g}"


@dataclass(frozen=True)
class Gain:
    #: The time or the angular frequency.
    value: float
    #: 1 for the largest gain at that value.
    order: int
    #: The response's energy over the input's.
    gain: float
    residual: float
    #: The share by which it differs from the gain with time steps twice as long.
    time_error: float = math.nan
    #: What the case's own steps show of it.
    checked_gain: float = math.nan
    #: The share of input or response in the highest polynomial degrees.
    unresolved: float = 0.0
    is_peak: bool = False
    #: Of a 3D disturbance of a 2D flow.
    wavenumber: float | None = None
    #: Why it cannot be trusted; empty if it can.
    doubt: str = ""
    files: dict[str, str] = field(default_factory=dict)

    def to_json(self, variable: str) -> dict[str, Any]:
        rest = {name: own for name, own in vars(self).items() if name not in ("value", "is_peak")}
        if self.wavenumber is None:
            del rest["wavenumber"]
        return {variable: self.value, **rest, "peak": self.is_peak, "converged": not self.doubt}


def verdict(gains: Sequence[Gain], variable: str, axisymmetric: bool = False) -> str:
    if not (sound := [gain for gain in gains if not gain.doubt]):
        return ""
    best = max(sound, key=lambda gain: gain.gain)
    several = len({(gain.value, gain.wavenumber) for gain in sound}) > 1
    which = "The gain peaks" if best.is_peak else "Of these, the gain is largest" * several
    where = format_place(variable, best.value)
    if best.wavenumber is not None:
        where += f", for {wave_in_words(best.wavenumber, axisymmetric)}"
    what = "a disturbance grows" if variable == "time" else "the response exceeds the force"
    return (
        (f"{which} at {where}: " if which else f"At {where}, ")
        + f"{what} by a factor of {best.gain:.6g} in energy, "
        + f"or {math.sqrt(best.gain):.6g} in amplitude."
    )


def doubts(gains: Sequence[Gain], variable: str) -> list[str]:
    rough = [gain for gain in gains if gain.unresolved > _RESOLVED]
    if not rough:
        return []
    worst = max(rough, key=lambda gain: gain.unresolved)
    others = f", nor are {len(rough) - 1} more" * (len(rough) > 1)
    return [
        f"the optimum at {format_place(variable, worst.value)} is not resolved{others}: "
        f"{worst.unresolved:.0%} of it lies in the highest polynomial degrees, so its gain may be "
        "the mesh's and not the flow's. Refine, and compare."
    ]
