"""Fills in a case's templates and writes its folder."""

import json
from collections.abc import Mapping
from pathlib import Path
from string import Template
from typing import Any

from nekboost.errors import NekboostError
from nekboost.nek.mesh import Mesh
from nekboost.nek.mesh_writer import mesh_files
from nekboost.resources import CASE_TEMPLATES, SHIM_NAME, shim

DESCRIPTION_FILE = "nekboost_case.json"
DESCRIPTION_VERSION = 1


def require_positive(option: str, value: float) -> None:
    if not 0 < value < float("inf"):
        raise NekboostError(f"{option} must be positive, not {value:g}.")


def write_case(
    folder: Path,
    name: str,
    mesh: Mesh,
    description: Mapping[str, object],
    extra_values: Mapping[str, object] | None = None,
) -> None:
    """Write the case `name`, or nothing if that would replace a file.

    `description` is stored beside the case. With `extra_values` it also fills the templates.
    """
    values = {"dimension": mesh.dimension, **description, **(extra_values or {})}
    words = {
        key: f"{value:.12g}" if isinstance(value, float) else value for key, value in values.items()
    }
    texts = {
        template.name: Template(template.read_text(encoding="utf-8")).substitute(words)
        for template in [CASE_TEMPLATES / "SIZE", *sorted((CASE_TEMPLATES / name).iterdir())]
    }
    # A relative path lets the folder be moved or copied.
    texts["SESSION.NAME"] = f"{name}\n./\n"
    stored = {"version": DESCRIPTION_VERSION, "case": name, **description}
    texts[DESCRIPTION_FILE] = json.dumps(stored, indent=2) + "\n"

    files = {file: text.encode() for file, text in texts.items()}
    files[SHIM_NAME] = shim()
    files |= {name + suffix: content for suffix, content in mesh_files(mesh).items()}
    _write_new_files(folder, files)


def write_plane_case(
    folder: Path, name: str, mesh: Mesh, values: Mapping[str, float], lx1: int, dt: float
) -> dict[str, Any]:
    """Write a small 2D case, and return its description."""
    sizes = {"elements": len(mesh), "lx1": lx1, "points": len(mesh) * lx1**2}
    description = {**values, **sizes, "dt": float(f"{dt:.2g}")}
    write_case(folder, name, mesh, description, {"lxd": 3 * lx1 // 2, "min_ranks": 1})
    return description


def _write_new_files(folder: Path, files: Mapping[str, bytes]) -> None:
    if folder.exists() and not folder.is_dir():
        raise NekboostError(f"{folder} is a file. Name a new or empty folder for the case.")
    if taken := sorted(file for file in files if (folder / file).exists()):
        raise NekboostError(
            f"{folder} already holds {', '.join(taken)}. Nothing was written. "
            "Name a new or empty folder for the case."
        )
    folder.mkdir(parents=True, exist_ok=True)
    created = []
    try:
        for file, content in files.items():
            with (folder / file).open("xb") as stream:
                created.append(folder / file)
                stream.write(content)
    except OSError:
        # Half a case would block the next attempt.
        for path in created:
            path.unlink()
        raise
