"""What the files around a field say about it: the run, the case, and which files are its own."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.nek.par import case_files, session_name
from nekboost.nek.text import decode
from nekboost.storage import tables
from nekboost.storage.records import read_summary


@dataclass(frozen=True)
class Run:
    """The nekboost run that wrote a field."""

    folder: Path
    field: Path
    converged: bool
    summary: dict[str, Any]
    #: The field is a point of the run's branch, and the summary is that point's.
    is_point: bool = False

    @property
    def solver(self) -> dict[str, Any]:
        return self.summary.get("solver") or {}

    @property
    def beside_case(self) -> Path:
        """The name that a point's field would have among its case's files."""
        recorded, near = Path(self.solver["directory"]), self.folder.resolve().parent
        own = [file for suffix in (".par", ".rea") for file in case_files(near, suffix)]
        is_near = any(file.stem == self.solver["case"] for file in own) or not recorded.is_dir()
        return (near if is_near else recorded) / f"{self.solver['case']}0.f00001"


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
    if not isinstance(recorded, str) and summary.get("points"):
        example = folder / summary["points"][-1]["field"]
        raise NekboostError(f"The run in {folder} has a field for each point. Give one: {example}")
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
    # Not by the status, which may be that of the modes or the branch that followed.
    converged = bool(summary.get("base_flow"))
    return Run(folder, field, converged, summary | summary.get("of_base_flow", {}))


def run_that_wrote(field: Path) -> Run | None:
    """The run, in a folder beside `field`, whose summary names it."""
    if point := _point_of_branch(field):
        return point
    for summary in sorted(field.parent.glob("*/summary.json")):
        try:
            run = run_in(summary.parent)
            # A file written well after the summary is a later one of the same name.
            if run.field.samefile(field) and field.stat().st_mtime < summary.stat().st_mtime + 60:
                return run
        except (NekboostError, OSError):
            continue
    return None


def _point_of_branch(field: Path) -> Run | None:
    folder = field.resolve().parent
    branch = tables.read_branch(folder.parent) if folder.name == tables.BRANCH else None
    for point in [*branch["points"], *branch["events"]] if branch else ():
        if branch and Path(point.get("field", "")).name == field.resolve().name:
            summary = {name: point.get(name) for name in ("steps", "residual")}
            summary |= {"status": "converged", "solver": branch["solver"] | point["solver"]}
            return Run(folder.parent, field, True, summary, is_point=True)
    return None


def _recorded_field(folder: Path, recorded: Path) -> Path | None:
    beside = folder.resolve().parent / recorded.name
    # In a copied case, the recorded path still leads to the original's field, which a later run
    # may have replaced. A copy is known by the original's folder of the same name.
    original = recorded.parent / folder.resolve().name
    copied = original.is_dir() and not original.samefile(folder)
    candidates = (beside, recorded) if copied else (recorded, beside)
    return next((path for path in candidates if path.is_file()), None)


def case_file(field: Path, suffixes: tuple[str, ...], case: str | None) -> Path | None:
    """The file beside the field that is most likely its case's. An earlier suffix wins a tie."""
    by_suffix = [case_files(field.parent, suffix) for suffix in suffixes]
    candidates = [path for paths in by_suffix for path in paths]
    named = [path for path in candidates if is_named_for(field, path, case)]
    named.sort(key=lambda path: (path.stem != case, -len(path.stem)))
    named += [path for path in candidates if path.stem == session_name(field.parent)]
    named += [paths[0] for paths in by_suffix if len(paths) == 1]
    return named[0] if named else None


def is_named_for(field: Path, file: Path, case: str | None) -> bool:
    """Whether the field bears the file's name, after a prefix such as Nek5000's three letters."""
    pattern = rf"(|...|.*[\W_]){re.escape(file.stem)}(_reg)?\d*(\..*)?"
    return file.stem == case or re.fullmatch(pattern, field.name) is not None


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
