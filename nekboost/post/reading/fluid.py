"""The fluid, as Nek5000 understands it from a case's .par or .rea."""

import math
from dataclasses import dataclass, field
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.numbers import fortran_numbers, par_number
from nekboost.nek.par import read_par
from nekboost.nek.rea import Rea

_REA_PARAMETERS = {"density": 1, "viscosity": 2, "conductivity": 8}


@dataclass(frozen=True)
class Fluid:
    viscosity: float | None = None  # dynamic
    density: float = 1.0
    axisymmetric: bool = False
    variable_properties: bool = False
    source: str | None = None
    # With swirl, the field's T is the azimuthal velocity.
    swirl: bool = field(default=False, repr=False)
    conductivity: float | None = field(default=None, repr=False)
    # False if the case solves for no temperature, whatever it stores as T.
    heat: bool = field(default=True, repr=False)


def read_fluid(path: Path, notes: list[str]) -> Fluid:
    """`notes` gains a warning for each number that Nek5000 reads otherwise than it looks."""
    return _from_par(path, notes) if path.suffix == ".par" else _from_rea(path, notes)


def _from_par(path: Path, notes: list[str]) -> Fluid:
    sections = read_par(path)
    if not sections:
        raise NekboostError(f"{path} is empty. Restore it, or give --re.")

    def number(section: str, *keys: str) -> float | None:
        given = sections.get(section, {})
        text = next((given[key] for key in keys if key in given), None)
        if text is None:
            return None
        value, ignored = par_number(text)
        return _property(path, keys[0], text, value, bool(ignored), notes)

    def switch(key: str) -> bool:
        text = sections.get("problemtype", {}).get(key.lower(), "no")
        if text[:1].lower() not in {*"yt1nf0"}:
            notes.append(f"Nek5000 reads {key} = {text} in {path.name} as no, and so does this.")
        return text[:1].lower() in {*"yt1"}

    return Fluid(
        viscosity=number("velocity", "viscosity"),
        density=number("velocity", "density", "rho") or 1.0,
        axisymmetric=switch("axiSymmetry"),
        variable_properties=switch("variableProperties"),
        source=path.name,
        swirl=switch("swirl"),
        conductivity=number("temperature", "conductivity"),
        heat="temperature" in sections,
    )


def _from_rea(path: Path, notes: list[str]) -> Fluid:
    rea = Rea(path)

    def number(name: str) -> float | None:
        if not (line := rea.parameter(_REA_PARAMETERS[name])) and name != "viscosity":
            return None
        text, numbers = "".join(line.split()[:1]), fortran_numbers(line)
        cut_short = not numbers or any(mark in text.rstrip(",") for mark in "/,")
        return _property(path, name, text, numbers[0] if numbers else 0.0, cut_short, notes)

    return Fluid(
        viscosity=number("viscosity"),
        density=number("density") or 1.0,
        axisymmetric=rea.switch("IFAXIS"),
        variable_properties=rea.switch("IFUSERVP") or fortran_numbers(rea.parameter(30))[:1] > [0],
        source=path.name,
        swirl=rea.switch("IFAZIV"),
        conductivity=number("conductivity") if rea.switch("IFHEAT") else None,
        heat=rea.switch("IFHEAT"),
    )


def _property(
    path: Path, name: str, text: str, value: float, cut_short: bool, notes: list[str]
) -> float | None:
    """A negative viscosity or conductivity stands for its reciprocal."""
    if not math.isfinite(value) or (value == 0 and (cut_short or not text)):
        raise NekboostError(
            f"{path} gives the {name} as {text!r}, which is not a number to Nek5000. "
            "Write it like 0.01 or 1e-2, or give --re."
        )
    if value < 0 and name == "density":
        raise NekboostError(f"{path} gives a negative density, {text}. Correct it, or give --re.")
    if cut_short:
        notes.append(
            f"Nek5000 reads the {name} {text!r} in {path.name} as {value:g}, and so does this "
            "report. If another value was meant, write it like 0.01 or 1e-2 and run the case again."
        )
    return -1 / value if value < 0 else value or None
