"""One Floquet multiplier, and what can be said of the orbit from them."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nekboost.acceleration.krylov import Complex

#: With a larger uncertainty, a modulus near 1 is not neutral but unknown.
_SHARP = 0.01


@dataclass(frozen=True, eq=False)
class Multiplier:
    """One period multiplies its mode by `value`. It stands for its conjugate too."""

    value: complex
    #: How far the unit mode's image is from that.
    residual: float
    uncertainty: float
    converged: bool
    #: It is the 1 of a shift along a free orbit.
    is_shift: bool = False
    vector: Complex = field(default_factory=lambda: np.empty(0, complex), repr=False)

    @property
    def kind(self) -> str:
        if self.is_shift:
            return "time_shift"
        if self.value.imag > self.uncertainty:
            return "torus"
        return "period_doubling" if self.value.real < 0 else "real"

    def to_json(self, period: float) -> dict[str, Any]:
        value = self.value
        return {
            "real": value.real,
            "imag": value.imag,
            "modulus": abs(value),
            "residual": self.residual,
            "uncertainty": self.uncertainty,
            "converged": self.converged,
            "kind": self.kind,
            "growth_rate": math.log(abs(value)) / period if value else -math.inf,
        }


def verdict(multipliers: Sequence[Multiplier]) -> str:
    others = [own for own in multipliers if not own.is_shift]
    if not (others and others[0].converged):
        return "The leading multiplier has not converged, so the orbit's stability is not known."
    leading = others[0]
    value, modulus, error = leading.value, abs(leading.value), leading.uncertainty
    shown = f"{value.real:.6g}" + f" ± {value.imag:.6g}i (modulus {modulus:.6g})" * bool(value.imag)
    its = "its leading multiplier" + ", besides the 1 of a shift in time," * any(
        own.is_shift for own in multipliers
    )
    turns = cmath.phase(value) / (2 * math.pi)
    kind = {
        "torus": f"a torus, whose second frequency is {turns:.4g} of the orbit's",
        "period_doubling": "period doubling",
        "real": "a real multiplier, as of a fold or a broken symmetry",
    }[leading.kind]
    if modulus > 1 + error:
        return f"The orbit is unstable: {its} is {shown}. The kind is {kind}."
    if modulus < error < 0.5:
        return f"The orbit is stable: {its} is zero within {error:.1g}."
    if modulus < 1 - error:
        return f"The orbit is stable: {its} is {shown}. The kind nearest to growing is {kind}."
    if error > _SHARP:
        return f"The orbit's stability is not known: {its} is {shown}, but only within {error:.1g}."
    return f"The orbit is neutral within {error:.1g}: {its} is {shown}. The kind is {kind}."
