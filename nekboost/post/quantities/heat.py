"""The heat that crosses each wall, and its Nusselt number."""

from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from nekboost.post.calculus.faces import Faces
from nekboost.post.quantities.tables import Table
from nekboost.post.quantities.wall_lines import line_table, wall_lines
from nekboost.post.quantities.walls import Walls
from nekboost.post.reading.flow import Flow

_SAME = 1e-3  # of the range of the temperature
_INSULATED = 0.02  # of the strongest wall's gradient: an insulated wall shows only the error


@dataclass(frozen=True, eq=False)
class _Wall:
    faces: Faces
    temperature: np.ndarray
    gradient: np.ndarray  # along the outward normal: positive where heat enters the fluid

    def mean(self, values: np.ndarray) -> float:
        return float(self.faces.integrate(values) / self.faces.areas.sum())

    @property
    def level(self) -> float:
        return self.mean(self.temperature)

    @property
    def strength(self) -> float:
        return self.mean(np.abs(self.gradient))


@dataclass(frozen=True, eq=False)
class Heat:
    quantities: dict[str, Any]
    table: Table | None  # local values along the walls in the x-y plane


def heat_transfer(
    flow: Flow,
    walls: Walls,
    z: float | None,
    length: float | None,
    difference: float | None,
    notes: list[str],
) -> Heat | None:
    """Nu = |mean ∂T/∂n| `length` / `difference`. Either is taken from the flow if not given."""
    heated = _heated_walls(flow, walls)
    if not heated:
        return None
    if not flow.fluid.heat:
        notes.append("The case solves for no temperature, so no heat transfer is taken from T.")
        return None
    on_body = [w for w in heated if walls.bodies and w.faces.among([walls.bodies[0].faces]).all()]
    found_length, found_difference = _references(flow, walls, heated, bool(on_body))
    length, difference = length or found_length, difference or found_difference
    scale = length / difference if length and difference else None
    if scale is None:
        missing = ["--ref-length"] * (not length) + ["--ref-delta-t"] * (not difference)
        notes.append(f"For Nusselt numbers, give {' and '.join(missing)}: this flow suggests none.")
    conductivity = flow.fluid.conductivity
    if conductivity is None:
        notes.append("No conductivity was found in a .par or .rea, so heat fluxes are left out.")
    quantities: dict[str, Any] = {
        "conductivity": conductivity,
        "reference": {"length": length, "temperature_difference": difference},
        "walls": [_wall_numbers(wall, scale, conductivity) for wall in heated],
    }
    if conductivity:
        quantities["net_heat_rate"] = sum(wall["heat_rate"] for wall in quantities["walls"])
    if scale:
        chief = on_body or heated[:1]
        total = sum(float(wall.faces.integrate(wall.gradient)) for wall in chief)
        quantities["nusselt_number"] = abs(total) * scale / sum(w.faces.areas.sum() for w in chief)
    return Heat(quantities, _local_values(flow, heated, z, scale))


def _heated_walls(flow: Flow, walls: Walls) -> list[_Wall]:
    """The smooth patches of wall that are not insulated, the hottest first."""
    temperature = flow.temperature
    if temperature is None or not (span := float(np.ptp(temperature))):
        return []
    isothermal = [patch for patch in walls.slip if np.ptp(patch.take(temperature)) < _SAME * span]
    found = [
        _Wall(patch, patch.take(temperature), (patch.gradient(temperature) * patch.normals).sum(0))
        for patch in [*walls.faces.patches(), *walls.moving, *isothermal]
    ]
    # Against the strongest wall by flux or, for a large one, by heat rate; and against round-off.
    areas = np.array([wall.faces.areas.sum() for wall in found])
    fluxes = np.array([wall.strength for wall in found])
    counts = fluxes > _INSULATED * fluxes.max(initial=0)
    counts |= fluxes * areas > _INSULATED * (fluxes * areas).max(initial=0)
    counts &= fluxes > _SAME * span / np.linalg.norm(flow.mesh.upper - flow.mesh.lower)
    found = list(compress(found, counts))
    return sorted(found, key=lambda wall: (-round(wall.level / span, 6), *wall.faces.centroid))


def _references(
    flow: Flow, walls: Walls, heated: list[_Wall], body_is_heated: bool
) -> tuple[float | None, float | None]:
    """A body's height and its excess over the stream, or the gap from hot wall to cold wall."""
    assert flow.temperature is not None
    same = _SAME * float(np.ptp(flow.temperature))
    hot, cold = heated[0], heated[-1]
    difference = hot.level - cold.level
    length = _gap(hot.faces, cold.faces) if difference > same else None
    if walls.stream is not None and (body_is_heated or difference <= same):
        x = walls.inflow.coordinates[0]
        upstream = x <= x.min() + flow.mesh.tolerance[0]  # of a round far field, only its tip
        entering = float(walls.inflow.take(flow.temperature)[upstream].mean())
        difference = max(abs(hot.level - entering), abs(cold.level - entering))
        length = walls.bodies[0].height if body_is_heated else None
    return length, difference if difference > same else None


def _gap(first: Faces, second: Faces) -> float | None:
    """The least distance between two walls, unless they touch."""
    a, b = (faces.coordinates.reshape(faces.mesh.dimension, -1).T for faces in (first, second))
    gap = float(KDTree(a).query(b)[0].min())
    return gap if gap > first.mesh.tolerance.max() else None


def _wall_numbers(wall: _Wall, scale: float | None, conductivity: float | None) -> dict[str, Any]:
    area, gradient = wall.faces.areas.sum(), wall.mean(wall.gradient)
    numbers = {
        "centre": wall.faces.centroid,
        "area": area,
        "temperature": wall.level,
        "temperature_gradient": gradient,
    }
    if conductivity:
        flux = conductivity * gradient
        numbers |= {"heat_flux": flux, "heat_rate": flux * area}
    if scale:
        numbers["nusselt_number"] = abs(gradient) * scale
    return numbers


def _local_values(
    flow: Flow, heated: list[_Wall], z: float | None, scale: float | None
) -> Table | None:
    traced = [
        (number, line)
        for number, wall in enumerate(heated, start=1)
        for line in wall_lines(flow, wall.faces, z, np.array([wall.temperature, wall.gradient]))
    ]
    if not traced:
        return None
    table = line_table(traced)
    temperature, gradient = np.hstack([line.carried for _, line in traced])
    table |= {"temperature": temperature, "temperature_gradient": gradient}
    if flow.fluid.conductivity:
        table["heat_flux"] = flow.fluid.conductivity * gradient
    if scale:
        table["nusselt_number"] = np.abs(gradient) * scale
    return table
