"""A flow's modes in its report: their eigenvalues, and where each wavemaker is strongest."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.modes import (
    StoredAntisymmetric,
    StoredModes,
    StoredWaves,
    antisymmetric_modes_of,
    modes_of,
    waves_of,
)


@dataclass(frozen=True)
class Stability:
    stored: StoredModes | None
    waves: StoredWaves | None
    antisymmetric: list[StoredAntisymmetric]
    quantities: dict[str, Any]


def stability_of(flow: Flow, notes: list[str]) -> Stability | None:
    stored, waves = modes_of(flow, notes), waves_of(flow, notes)
    odd = antisymmetric_modes_of(flow, notes)
    kind = "symmetric" if odd else "2D"
    quantities: dict[str, Any] = {"verdict": f"Its {kind} modes have not been sought.", "modes": []}
    if stored:
        quantities = _quantities(flow, stored, notes)
    if waves:
        quantities["waves"] = _quantities(flow, waves, notes)
        quantities["waves"] |= {"axisymmetric": waves.axisymmetric, "swirl": waves.swirl}
    if odd:
        quantities["antisymmetric"] = [
            {"planes": own.antisymmetric} | _quantities(flow, own, notes) for own in odd
        ]
    return Stability(stored, waves, odd, quantities) if stored or waves or odd else None


def _quantities(flow: Flow, stored: StoredModes, notes: list[str]) -> dict[str, Any]:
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
    return {"verdict": stored.verdict, "modes": modes}
