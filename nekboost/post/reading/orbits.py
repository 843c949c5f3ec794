"""The periodic flow that `nekboost orbit` found: its mean, and its snapshots."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field_reader import read_field
from nekboost.post.reading.case_files import Run
from nekboost.post.reading.flow import Flow
from nekboost.storage import orbits, records


def run_of_orbit(path: Path) -> Run | None:
    """For a field of an orbit; or for its mean, if `path` is a run that ended with an orbit."""
    if path.is_file():
        out, name = path.resolve().parent.parent, path.name
        index = orbits.read_orbit(out) if path.resolve().parent.name == orbits.ORBIT else None
    else:
        places = [own for own in (path, path / "nekboost.out") if (own / records.SUMMARY).is_file()]
        if not (places and records.read_summary(out := places[0]).get("mean_flow")):
            return None
        index = orbits.read_orbit(out)
        name = Path(index["mean_flow"]).name if index else ""
    if not (index and name in [index["mean_flow"], *(own["file"] for own in index["snapshots"])]):
        return None
    summary = {"status": "converged", "orbit": index}
    summary |= {key: index[key] for key in ("steps", "residual", "solver")}
    return Run(out, out / orbits.ORBIT / name, True, summary, is_point=True)


def orbit_of(flow: Flow) -> dict[str, Any] | None:
    return flow.run.summary.get("orbit") if flow.run and flow.run.is_point else None


def snapshots(flow: Flow, index: dict[str, Any]) -> Iterator[Flow]:
    """On the mesh, and with the fluid, of this field of their orbit."""
    assert flow.run
    for snapshot in index["snapshots"]:
        field = read_field(path := flow.run.field.with_name(Path(snapshot["file"]).name))
        if not np.array_equal(field.element_ids, flow.stored.element_ids):
            raise NekboostError(f"{path} is on another mesh than the mean flow.")
        yield replace(flow, stored=field, path=path)
