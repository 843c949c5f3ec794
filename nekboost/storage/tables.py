"""The results that follow a base flow: its modes and its branch, as tables and as JSON."""

import csv
import io
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from nekboost.storage import records

MODES, EIGENVALUES, MODES_INDEX = "modes", "eigenvalues.csv", "modes.json"
BRANCH, BRANCH_TABLE, BRANCH_INDEX = "branch", "branch.csv", "branch.json"
_ANTISYMMETRIC = "antisymmetric"
#: Of each index and, through it, of its table.
FORMAT_VERSION = 1


def antisymmetric_folder(planes: Iterable[str]) -> str:
    return "_".join([_ANTISYMMETRIC, *planes])


def antisymmetric_folders(out: Path) -> list[str]:
    return sorted(path.parent.name for path in out.glob(f"{_ANTISYMMETRIC}_*/{MODES_INDEX}"))


def write_modes(
    out: Path,
    about: Mapping[str, Any],
    modes: Sequence[Mapping[str, Any]],
    folder: str = MODES,
    table: str = EIGENVALUES,
) -> None:
    rows = []
    for mode in modes:
        row = {name: mode[name] for name in ("growth_rate", "angular_frequency", "residual")}
        row |= {"converged": int(mode["converged"]), "checked_residual": mode["checked_residual"]}
        row["unresolved"] = mode.get("unresolved")
        row["frequency"] = mode["angular_frequency"] / (2 * math.pi)
        for name in ("growth_rate", "angular_frequency") if "adjoint" in mode else ():
            row[f"adjoint_{name}"] = mode["adjoint"][name]
        rows.append(row | {name: mode.get(name) for name in ("uncertainty", "time_step_error")})
    write_index(out / folder / MODES_INDEX, {**about, "modes": modes})
    write_table(out / table, rows)


def read_modes(out: Path, folder: str = MODES) -> dict[str, Any] | None:
    return read_index(out / folder / MODES_INDEX)


def write_branch(out: Path, branch: Mapping[str, Any]) -> None:
    rows = []
    for point in branch["points"]:
        row = {name: point[name] for name in ("parameter", "residual", "steps", "kinetic_energy")}
        leading = (point["modes"] or [{}])[0]
        row |= {name: leading.get(name) for name in ("growth_rate", "angular_frequency")}
        row |= {"field": point["field"], "fold": int(point["fold"] is not None)}
        rows.append(row | {"branch": point.get("branch", 1), "unstable": point.get("unstable")})
    write_index(out / BRANCH / BRANCH_INDEX, branch)
    write_table(out / BRANCH_TABLE, rows)


def write_shown(out: Path, branch: Mapping[str, Any]) -> Path:
    """The numbers behind a diagram's figure."""
    rows = (
        {
            "branch": point.get("branch", 1),
            "parameter": point["parameter"],
            branch["label"]: point["value"],
        }
        for point in branch["points"]
    )
    write_table(path := out / BRANCH / f"{branch['quantity']}.csv", rows)
    return path


def read_branch(out: Path) -> dict[str, Any] | None:
    return read_index(out / BRANCH / BRANCH_INDEX)


def write_index(path: Path, content: Mapping[str, Any]) -> None:
    strict = records.strict({"format_version": FORMAT_VERSION, **content})
    records.replace_text(path, json.dumps(strict, indent=2) + "\n")


def read_index(path: Path) -> dict[str, Any] | None:
    return records.read_versioned(path, FORMAT_VERSION) if path.is_file() else None


def write_table(path: Path, rows: Iterable[Mapping[str, Any]]) -> None:
    """What is not known is left empty."""
    rows = records.strict(list(rows))
    text = io.StringIO()
    names = dict.fromkeys(name for row in rows for name in row)
    writer = csv.DictWriter(text, list(names), lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    records.replace_text(path, text.getvalue())
