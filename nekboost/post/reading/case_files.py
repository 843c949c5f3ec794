"""What the files around a field say about it: the run, the fluid, the mesh, the case."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.nek.par import case_files, read_par, session_name
from nekboost.nek.text import decode, split_lines
from nekboost.storage.records import read_summary


@dataclass(frozen=True)
class Run:
    """The nekboost run that wrote a field."""

    folder: Path
    field: Path
    converged: bool
    summary: dict[str, Any]

    @property
    def solver(self) -> dict[str, Any]:
        return self.summary.get("solver") or {}


@dataclass(frozen=True)
class Fluid:
    viscosity: float | None = None  # dynamic
    density: float = 1.0
    axisymmetric: bool = False
    variable_properties: bool = False
    source: str | None = None


def run_in(folder: Path) -> Run:
    """The run whose output is in `folder`, or in its nekboost.out."""
    for candidate in (folder, folder / "nekboost.out"):
        if (candidate / "summary.json").is_file():
            folder = candidate
            break
    else:
        raise NekboostError(
            f"{folder} holds no summary.json, so it is not the output of a finished run. "
            "Give a run's output folder, or a field file such as case0.f00001."
        )
    summary = read_summary(folder)
    recorded = summary.get("base_flow") or summary.get("best_field")
    if not isinstance(recorded, str):
        raise NekboostError(
            f"The run in {folder} (status: {summary.get('status')}) wrote no Nek5000 field. "
            "Give a field file; for the residual history, use `nekboost plot`."
        )
    field = _recorded_field(folder, Path(recorded))
    if field is None:
        raise NekboostError(
            f"The run in {folder} wrote {recorded}, which is no longer there, nor beside that "
            "folder. Give the field file itself."
        )
    converged = bool(summary.get("base_flow")) and summary.get("status") == "converged"
    return Run(folder, field, converged, summary)


def run_that_wrote(field: Path) -> Run | None:
    """The run, in a folder beside `field`, whose summary names it."""
    for summary in sorted(field.parent.glob("*/summary.json")):
        try:
            run = run_in(summary.parent)
            # A file written well after the summary is a later one of the same name.
            if run.field.samefile(field) and field.stat().st_mtime < summary.stat().st_mtime + 60:
                return run
        except (NekboostError, OSError):
            continue
    return None


def _recorded_field(folder: Path, recorded: Path) -> Path | None:
    beside = folder.resolve().parent / recorded.name
    # In a copied case, the recorded path still leads to the original's field, which a later run
    # may have replaced. A copy is known by the original's folder of the same name.
    original = recorded.parent / folder.resolve().name
    copied = original.is_dir() and not original.samefile(folder)
    candidates = (beside, recorded) if copied else (recorded, beside)
    return next((path for path in candidates if path.is_file()), None)


def case_file(field: Path, suffix: str, case: str | None = None) -> Path | None:
    """The file with this suffix, beside the field, that belongs to the field's case."""
    candidates = case_files(field.parent, suffix)
    named = [path for path in candidates if path.stem == case]
    stem = re.sub(r"\d?\.f\d+$", "", field.name)
    named += sorted(
        (path for path in candidates if stem.endswith(path.stem)), key=lambda p: -len(p.stem)
    )
    named += [path for path in candidates if path.stem == session_name(field.parent)]
    if named:
        return named[0]
    return candidates[0] if len(candidates) == 1 else None


def fluid_beside(field: Path, case: str | None = None) -> Fluid:
    """The fluid of the .par or .rea beside the field. As in Nek5000, the .par wins."""
    if par := case_file(field, ".par", case):
        sections = read_par(par)
        velocity, problem = sections.get("velocity", {}), sections.get("problemtype", {})
        return Fluid(
            viscosity=_property(velocity.get("viscosity"), par, "viscosity"),
            density=_property(velocity.get("density", velocity.get("rho")), par, "density") or 1.0,
            axisymmetric=_is_yes(problem.get("axisymmetry", "")),
            variable_properties=_is_yes(problem.get("variableproperties", "")),
            source=par.name,
        )
    if rea := case_file(field, ".rea", case):
        text = decode(rea.read_bytes())
        values = [(line.split() or [""])[0] for line in split_lines(text)[4:6]] + ["", ""]
        return Fluid(
            viscosity=_property(values[1], rea, "viscosity"),
            density=_property(values[0], rea, "density") or 1.0,
            axisymmetric=re.search(r"^\s*T\s+IFAXIS", text, re.M | re.I) is not None,
            source=rea.name,
        )
    return Fluid()


def case_description(field: Path) -> dict[str, Any]:
    """What `nekboost case` stored beside the field, if it wrote this case."""
    path = field.parent / "nekboost_case.json"
    if not path.is_file():
        return {}
    try:
        description = json.loads(decode(path.read_bytes()))
    except ValueError:
        description = None
    if not isinstance(description, dict):
        raise NekboostError(f"{path} is not the JSON that `nekboost case` wrote. Remove it.")
    return description


def _property(text: str | None, path: Path, name: str) -> float | None:
    """A positive property. Nek5000 reads a negative number as the reciprocal."""
    if text is None:
        return None
    try:
        numerator, _, denominator = text.lower().replace("d", "e").partition("/")
        value = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        value = math.nan
    if not math.isfinite(value):
        raise NekboostError(
            f"{path} gives the {name} as {text!r}, which is not a number. Correct it, or give --re."
        )
    return -1 / value if value < 0 else value or None


def _is_yes(text: str) -> bool:
    return text[:1].lower() in ("y", "t", "1")
