"""An orbit in its report: the forces over a period, and the Strouhal number."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import resample

from nekboost.errors import NekboostError
from nekboost.post.quantities.forces import body_forces, wall_loads
from nekboost.post.quantities.tables import Table
from nekboost.post.quantities.walls import Walls
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.orbits import orbit_of, snapshots

_SHOWN = ("period", "frequency", "forced", "residual", "amplitude", "verdict")
#: An extreme is sought at so many times, by the snapshots' Fourier series.
_FINE = 4096
#: That series is in doubt if its last harmonics hold this share of the largest force's range.
_TAIL = 0.01


@dataclass(frozen=True)
class Periodic:
    quantities: dict[str, Any]
    #: The time of each snapshot, and its forces; empty if there are none.
    forces: Table


def periodic_of(
    flow: Flow,
    walls: Walls,
    bodies: Sequence[dict[str, Any]],
    length: float | None,
    notes: list[str],
) -> Periodic | None:
    """`bodies` are those of the report, and `length` is the user's for the Strouhal number."""
    if not (flow.run and (index := orbit_of(flow))):
        return None
    quantities = {name: index[name] for name in _SHOWN}
    quantities["field"] = "mean" if flow.run.field.name == index["mean_flow"] else "snapshot"
    quantities["multipliers"] = [
        {key: value for key, value in own.items() if key != "files"} for own in index["multipliers"]
    ]
    if bodies and (reference := bodies[0].get("reference")):
        length, speed = length or walls.bodies[0].height, reference["velocity"]
        quantities["strouhal_number"] = index["frequency"] * length / speed
        quantities["reference"] = {"length": length, "velocity": speed}
    try:
        rows = [_forces(snapshot, walls, bodies) for snapshot in snapshots(flow, index)]
    except (NekboostError, OSError) as error:
        notes.append(f"The forces over a period are left out: {error}")
        rows = [{}]
    series = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    quantities["forces"] = {name: _statistics(values) for name, values in series.items()}
    if series and _is_coarse(np.array([*series.values()])):
        notes.append(
            f"{len(rows)} snapshots do not resolve the forces, so their extremes are rough. "
            "Write more with `nekboost orbit --resume --snapshots N`."
        )
    times = {"time": np.array([own["time"] for own in index["snapshots"]])}
    return Periodic(quantities, times | series if series else {})


def _forces(flow: Flow, walls: Walls, bodies: Sequence[dict[str, Any]]) -> dict[str, float]:
    """Each body's coefficients, or else its force; with no body, that on the walls at rest."""
    row: dict[str, float] = {}
    for number, (body, known) in enumerate(zip(walls.bodies, bodies, strict=True), 1):
        own = known.get("reference", {})
        loads = body_forces(flow, body, *map(own.get, ("drag_direction", "velocity", "area")))
        named = {
            key: loads[key] for key in ("drag_coefficient", "lift_coefficient") if key in loads
        }
        suffix = f"_{number}" * (len(bodies) > 1)
        row |= {key + suffix: value for key, value in (named or _components(loads)).items()}
    if not bodies and len(walls.faces):
        row = _components(wall_loads(flow, walls.faces, np.zeros(flow.mesh.dimension)))
    return row


def _components(loads: dict[str, Any]) -> dict[str, float]:
    total = loads["force"].get("total", ())
    return {f"force_{axis}": value for axis, value in zip("xyz", total, strict=False)}


def smooth(values: np.ndarray) -> np.ndarray:
    """Over one period, from its start."""
    return np.asarray(resample(values, max(_FINE, values.size)))


def _statistics(values: np.ndarray) -> dict[str, float]:
    fine = smooth(values)
    return {"mean": fine.mean(), "min": fine.min(), "max": fine.max(), "rms": fine.std()}


def _is_coarse(series: np.ndarray) -> bool:
    """Two harmonics, since a symmetric flow has only every other in each force."""
    tail = np.abs(np.fft.rfft(series, norm="forward"))[:, -2:].max()
    return bool(tail > _TAIL * np.ptp(series, axis=1).max() + 1e-9 * np.abs(series).max())
