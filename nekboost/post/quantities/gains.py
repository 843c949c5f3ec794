"""A flow's gains and sensitivities in its report."""

from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.gains import gains_of, sensitivities_of


def amplification_of(flow: Flow, notes: list[str]) -> dict[str, Any]:
    """The members of report.json, of those that the run has."""
    found: dict[str, Any] = {}
    for name, stored in gains_of(flow, notes).items():
        own = {key: value for key, value in vars(stored).items() if key not in ("folder", "modes")}
        found[name] = own | {"gains": list(map(_without_files, stored.modes))}
        notes += [f"`{name}` warns: {warning}" for warning in stored.warnings]
    if modes := sensitivities_of(flow, notes):
        found["sensitivities"] = list(map(_without_files, modes.modes))
        for place, mode in enumerate(found["sensitivities"], 1):
            try:
                field = modes.field(flow, place, "growth_by_force")
            except (NekboostError, OSError):
                continue  # its figure says so
            if field and field.velocity is not None:
                size = np.linalg.norm(field.velocity, axis=0)
                where = flow.mesh.position(int(np.argmax(size)))
                mode["growth_by_force"] = {"max": float(size.max()), "max_at": where}
    return found


def _without_files(row: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in row.items() if key != "files"}
