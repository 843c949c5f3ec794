"""A flow's modes in its report: their eigenvalues, and where each wavemaker is strongest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.modes import StoredModes, modes_of


@dataclass(frozen=True)
class Stability:
    stored: StoredModes
    quantities: dict[str, Any]


def stability_of(flow: Flow, notes: list[str]) -> Stability | None:
    if not (stored := modes_of(flow, notes)):
        return None
    modes = []
    for number, mode in enumerate(stored.modes, 1):
        modes.append({key: value for key, value in mode.items() if key != "files"})
        try:
            field = stored.field(flow, number, "wavemaker")
        except (NekboostError, OSError):
            continue  # its figure says so
        if field and field.temperature is not None:
            peak = np.unravel_index(np.argmax(field.temperature), field.temperature.shape)
            modes[-1]["wavemaker"] = {
                "max": float(field.temperature[peak]),
                "max_at": [float(axis[peak]) for axis in flow.mesh.coordinates],
            }
    if not all(mode["converged"] for mode in modes):
        notes.append(
            "Modes marked NOT converged are estimates. Go on with `nekboost eig --resume`."
        )
    return Stability(stored, {"verdict": stored.verdict, "modes": modes})
