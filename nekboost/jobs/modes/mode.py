"""One eigenmode, and what can be said of the flow from it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from nekboost.acceleration.krylov import Complex
from nekboost.state.description import Description
from nekboost.state.mirrors import Mirror, in_words

_PLAIN = ("residual", "converged", "checked_residual", "tolerance", "unresolved", "bias")
#: A mode with more than this share at the scale of the mesh may be the mesh's own.
_RESOLVED = 0.1
#: An uncertainty of more tolerances than this would make a clear growth pass for neutral.
_SHARP = 1000


class Region(NamedTuple):
    """The part of the complex plane in which a search has listed every mode."""

    growth_rate_from: float
    growth_rate_to: float
    angular_frequency_to: float


@dataclass(frozen=True, eq=False)
class Mode:
    """The disturbance Re(vector · exp(eigenvalue · t)). It stands for its conjugate too."""

    eigenvalue: complex
    #: The rate at which the unit vector departs from that, by the Krylov basis.
    residual: float
    converged: bool
    #: The same rate in a run of its own; NaN before that.
    checked_residual: float = math.nan
    #: The residual that was asked for.
    tolerance: float = 0.0
    #: Its share in the highest polynomial degrees.
    unresolved: float = 0.0
    #: An estimate of how far the solver's errors have moved the eigenvalue. No residual shows that.
    bias: float = 0.0
    #: For a mode of the Jacobian, the eigenvalue that the case's own steps show at their own Δt.
    of_scheme: complex | None = None
    #: How far the case's Δt moves the eigenvalue; NaN if that is not known.
    time_step_error: float = math.nan
    vector: Complex = field(default_factory=lambda: np.empty(0, complex), repr=False)

    @property
    def growth_rate(self) -> float:
        return self.eigenvalue.real

    @property
    def angular_frequency(self) -> float:
        return self.eigenvalue.imag

    @property
    def kind(self) -> str:
        return "hopf" if self.angular_frequency else "steady"

    @property
    def uncertainty(self) -> float:
        """Of the eigenvalue, roughly."""
        return float(np.nanmax([self.residual, self.tolerance, self.checked_residual, self.bias]))

    @property
    def is_sharp(self) -> bool:
        """A growth rate within its uncertainty is then zero, and not just unknown."""
        return self.uncertainty <= _SHARP * (self.tolerance or math.inf)

    @property
    def is_neutral(self) -> bool:
        """Its eigenvalue is zero, as by a symmetry or a conserved quantity."""
        return self.converged and self.is_sharp and abs(self.eigenvalue) <= self.uncertainty

    def to_json(self) -> dict[str, Any]:
        rates = {"growth_rate": self.growth_rate, "angular_frequency": self.angular_frequency}
        if (own := self.of_scheme) is not None:
            rates |= {"scheme_growth_rate": own.real, "scheme_angular_frequency": own.imag}
        if not math.isnan(self.time_step_error):
            rates["time_step_error"] = self.time_step_error
        return (
            rates
            | {name: getattr(self, name) for name in (*_PLAIN, "uncertainty")}
            | {"neutral": self.is_neutral}
        )

    @classmethod
    def from_json(cls, values: dict[str, Any], vector: Complex | None = None) -> "Mode":
        rest = {name: values[name] for name in (*_PLAIN, "time_step_error") if name in values}
        if values.get("scheme_growth_rate") is not None:
            own = values["scheme_growth_rate"], values["scheme_angular_frequency"]
            rest["of_scheme"] = complex(*own)
        mode = cls(complex(values["growth_rate"], values["angular_frequency"]), **rest)
        return mode if vector is None else replace(mode, vector=vector)


def doubts(modes: Sequence[Mode], where: str = "") -> list[str]:
    return [
        f"mode {number}{where} is not resolved: {mode.unresolved:.0%} of it lies in the highest "
        "polynomial degrees, so it may be the mesh's and not the flow's. Refine, dealias or "
        "filter, and compare."
        for number, mode in enumerate(modes, 1)
        if mode.unresolved > _RESOLVED
    ] + [
        f"mode {number}{where} has the growth rate {mode.growth_rate:.3g}, but the case's time "
        f"step makes that {mode.of_scheme.real:.3g}. A plain run needs a shorter one to agree."
        for number, mode in enumerate(modes, 1)
        if mode.of_scheme is not None
        and mode.of_scheme.real * mode.growth_rate < -(mode.uncertainty**2)
    ]


def verdict(modes: Sequence[Mode]) -> str:
    """One sentence, and one more if the leading mode is neutral and does not oscillate."""
    if not (modes and modes[0].converged):
        return "The leading mode has not converged, so the flow's stability is not known."
    mode = modes[0]
    if abs(mode.growth_rate) > mode.uncertainty:
        state = "unstable" if mode.growth_rate > 0 else "stable"
        return f"The flow is {state}: its leading mode {_change(mode)}."
    within = f"{mode.uncertainty:.1g}"
    if not mode.is_sharp:
        return (
            f"The flow's stability is not known: its leading mode {_change(mode)}, but that "
            f"rate is uncertain by {within}."
        )
    neutral = f"The flow is neutral within {within}: its leading mode persists {_shape(mode)}."
    if not mode.is_neutral:
        return neutral
    others = [other for other in modes if other.converged and not other.is_neutral]
    rest = f"The next mode {_change(others[0])}" if others else "More modes would show the rest"
    cause = "Away from a bifurcation, a symmetry or a conserved quantity makes it so"
    return f"{neutral} {cause}. {rest}."


def scope(description: Description, planes: Sequence[Mirror] = ()) -> str:
    """What follows a verdict on a mesh that admits only some of the flow's disturbances."""
    words = ""
    if description.dimensions == 2 and description.blocks[0].of == "velocity":
        kind = "axisymmetric" if description.axisymmetric or description.swirl else "2D"
        words = f" This is about {kind} disturbances only: --wavenumber finds the 3D modes."
    if planes:
        # A slip wall has the same faces, and no other side.
        words += (
            f" SYM at {in_words(planes)} admits only symmetric disturbances: "
            "if the flow goes on beyond, --antisymmetric finds the others."
        )
    return words


def _change(mode: Mode) -> str:
    does = "grows" if mode.growth_rate > 0 else "decays"
    return f"{does} at the rate {abs(mode.growth_rate):.6g}, {_shape(mode)}"


def _shape(mode: Mode) -> str:
    omega = mode.angular_frequency
    frequency = f"angular frequency {omega:.6g} (frequency {omega / (2 * math.pi):.6g})"
    shape = f"at {frequency}" if omega else "without oscillating"
    return shape + ", but is not resolved" * (mode.unresolved > _RESOLVED)
