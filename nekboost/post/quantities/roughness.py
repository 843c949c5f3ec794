"""The boundary layer on a flat plate, and what a roughness element does to it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import simpson

from nekboost.errors import NekboostError
from nekboost.nek import blasius
from nekboost.post.calculus.probe import Probe, grid_points
from nekboost.post.quantities.separation import plate_stretches
from nekboost.post.quantities.tables import Table
from nekboost.post.quantities.wall_lines import WallLine, wall_lines
from nekboost.post.quantities.walls import Body, Walls
from nekboost.post.reading.flow import Flow

_STATIONS = 121
_HEIGHTS = 241


@dataclass(frozen=True)
class BlasiusLayer:
    """The undisturbed layer that the flow is compared with. Heights count from the plate."""

    leading_edge: float
    speed: float
    viscosity: float
    source: str

    def length(self, x: Any) -> np.ndarray:
        distance = np.asarray(x, dtype=float) - self.leading_edge
        return np.sqrt(self.viscosity * np.where(distance > 0, distance, np.nan) / self.speed)

    def velocity(self, x: float, height: Any) -> np.ndarray:
        if x <= self.leading_edge:
            return np.full(np.shape(height), self.speed)
        return self.speed * blasius.profile(height / self.length(x))[1]

    def columns(self, x: np.ndarray) -> Table:
        length, curvature = self.length(x), float(blasius.profile(0.0)[2])
        displacement, momentum = blasius.displacement_constant() * length, 2 * curvature * length
        return {
            "displacement_thickness": displacement,
            "momentum_thickness": momentum,
            "shape_factor": displacement / momentum,
            "skin_friction": 2 * self.viscosity * curvature / (self.speed * length),
        }


@dataclass(frozen=True, eq=False)
class Roughness:
    quantities: dict[str, Any]
    tables: dict[str, Table]
    element: Body | None
    lines: dict[str, float | None]  # name: z of each line along the plate


def is_roughness(flow: Flow, walls: Walls) -> bool:
    """A case written as such, or a bump on a plate with no other wall in an open stream."""
    if not len(walls.plate) or walls.stream is None or flow.mesh.axisymmetric:
        return False
    bumps = sum(len(body.faces) for body in walls.bodies if body.on_plate)
    only_plate_and_bumps = 0 < bumps == len(walls.faces) - len(walls.plate)
    return flow.case.get("case") == "roughness" or only_plate_and_bumps


def analyse_roughness(flow: Flow, walls: Walls, speed: float | None) -> Roughness:
    if not len(walls.plate) or speed is None or flow.mesh.axisymmetric:
        raise NekboostError(
            "The roughness report needs a flat no-slip plate at the lowest y and a stream that "
            "enters at the lowest x, and this field lacks one. Omit --roughness."
        )
    mesh = flow.mesh
    element = next((body for body in walls.bodies if body.on_plate), None)
    spans = _line_positions(flow, element)
    start, stop = walls.plate.coordinates[0].min(), walls.plate.coordinates[0].max()
    x = np.linspace(start, stop, _STATIONS)
    heights = (mesh.upper[1] - mesh.lower[1]) * np.linspace(0, 1, _HEIGHTS) ** 2.5
    cuts = {name: wall_lines(flow, walls.faces, z) for name, z in spans.items()}
    layer: Table = {"x": x}
    for name, z in spans.items():
        columns = integral_thicknesses(heights, _profiles(flow, x, heights, z))
        if viscosity := flow.kinematic_viscosity:
            columns["skin_friction"] = 2 * viscosity / speed**2 * _plate_shear(flow, cuts[name], x)
        layer |= {f"{key}_{name}": column for key, column in columns.items()}
    quietest = list(spans)[-1]
    thickness = layer[f"displacement_thickness_{quietest}"]
    reference = _blasius_layer(flow, speed, x, thickness)
    quantities: dict[str, Any] = {"free_stream_velocity": speed, "line_z": spans}
    if reference:
        layer |= {f"{key}_blasius": column for key, column in reference.columns(x).items()}
        deviation = np.abs(thickness / layer["displacement_thickness_blasius"] - 1)
        quantities["blasius"] = {
            "leading_edge": reference.leading_edge,
            "source": reference.source,
            "compared_line": quietest,
            "largest_displacement_deviation": np.fmax.reduce(deviation),
        }
    tables = {"boundary_layer": layer}
    tables["plate_profiles"] = _profile_table(flow, x, heights, spans, element, reference)
    if element:
        quantities |= _element_numbers(flow, element, heights, spans, reference)
        quantities["reversed_flow"] = _reversed_flow(flow, element, cuts["centre"], spans["centre"])
    if mesh.dimension == 3:
        top = max(
            4 * np.nan_to_num(np.fmax.reduce(thickness)), 2 * element.height if element else 0
        )
        tables["streaks"] = streaks = _streaks(flow, x[::2], top, speed, walls.bodies)
        behind = streaks["x"] > (element.upper[0] if element else -np.inf)
        if np.isfinite(streaks["amplitude"][behind]).any():
            peak = np.nanargmax(np.where(behind, streaks["amplitude"], np.nan))
            quantities["streak_amplitude"] = {
                "max": streaks["amplitude"][peak],
                "max_at_x": streaks["x"][peak],
                "at_outlet": streaks["amplitude"][-1],
            }
    return Roughness(quantities, tables, element, spans)


def integral_thicknesses(heights: np.ndarray, profiles: np.ndarray) -> Table:
    """δ*, θ and H of each profile (a row), with the edge at twice the 99% thickness.

    Integrating to the top of the domain would add any slow drift of the outer flow to δ*.
    """
    rows = np.full((len(profiles), 3), np.nan)
    for row, u in zip(rows, profiles, strict=True):
        u = u[np.cumsum(np.isnan(u)) == 0]
        if len(u) < 3 or u.max() <= 0:
            continue
        y = heights[: len(u)]
        inside = y <= 2 * y[max(2, int(np.argmax(u >= 0.99 * u.max())))]
        edge = u[inside][-1]
        if edge > 0:
            ratio, y = u[inside] / edge, y[inside]
            row[:] = edge, simpson(1 - ratio, x=y), simpson(ratio * (1 - ratio), x=y)
    edge, displacement, momentum = rows.T
    return {
        "edge_velocity": edge,
        "displacement_thickness": displacement,
        "momentum_thickness": momentum,
        "shape_factor": displacement / np.where(momentum > 0, momentum, np.nan),
    }


def _line_positions(flow: Flow, element: Body | None) -> dict[str, float | None]:
    mesh = flow.mesh
    if mesh.dimension == 2:
        return {"centre": None}
    low, high = float(mesh.lower[2]), float(mesh.upper[2])
    if element is None:
        return {"centre": (low + high) / 2}
    centre = float(element.centre[2])
    side = low if centre - low > high - centre + mesh.tolerance[2] else high
    spans_domain = (
        element.lower[2] - mesh.tolerance[2] <= side <= element.upper[2] + mesh.tolerance[2]
    )
    return {"centre": centre} if spans_domain else {"centre": centre, "side": side}


def _profiles(flow: Flow, x: Any, heights: np.ndarray, z: Any) -> np.ndarray:
    axes = [x, flow.mesh.lower[1] + heights] + ([] if z is None else [z])
    return Probe(flow.mesh, grid_points(*axes)).sample(flow.velocity[0])


def _plate_shear(flow: Flow, lines: list[WallLine], x: np.ndarray) -> np.ndarray:
    """∂u/∂y on the plate at each x; NaN under an element."""
    shear = np.full(len(x), np.nan)
    slack = flow.mesh.tolerance
    for line in lines:
        flat = line.on_plate(flow.mesh.lower[1])
        for run in np.split(np.arange(len(flat)), np.flatnonzero(np.diff(flat)) + 1):
            if flat[run[0]]:
                along = line.points[0, run]
                covered = (x >= along[0] - slack[0]) & (x <= along[-1] + slack[0])
                shear[covered] = np.interp(x[covered], along, line.shear_rate[0, run])
    return shear


def _blasius_layer(
    flow: Flow, speed: float, x: np.ndarray, thickness: np.ndarray
) -> BlasiusLayer | None:
    viscosity = flow.kinematic_viscosity
    nominal = flow.case.get("displacement_thickness")
    if viscosity is None:
        return None
    # The description is stale if the case was edited; the inflow then tells the truth.
    layers = [(x[0], thickness[0], "the first profile on the plate")]
    if isinstance(nominal, int | float) and nominal > 0:
        layers.insert(0, (0.0, nominal, "nekboost_case.json"))
    for position, value, source in layers:
        distance = blasius.leading_edge_distance(value, viscosity / speed)
        layer = BlasiusLayer(float(position - distance), speed, viscosity, source)
        at_inflow = layer.columns(x[:1])["displacement_thickness"][0]
        if abs(at_inflow - thickness[0]) < 0.02 * thickness[0]:
            return layer
    return None


def _element_numbers(
    flow: Flow,
    element: Body,
    heights: np.ndarray,
    spans: dict[str, float | None],
    reference: BlasiusLayer | None,
) -> dict[str, Any]:
    """Re_k and k/δ*, which are defined by the flow without the element, estimated twice."""
    k, position, viscosity = element.height, float(element.centre[0]), flow.kinematic_viscosity
    numbers: dict[str, Any] = {"height": k, "x": position}
    if reference:
        numbers["from_blasius"] = {
            "re_k": float(reference.velocity(position, k)) * k / reference.viscosity,
            "k_over_delta": k / (blasius.displacement_constant() * reference.length(position)),
        }
    if "side" in spans:
        profile = _profiles(flow, [position], np.append(heights, k), spans["side"])
        thickness = integral_thicknesses(heights, profile[:, :-1])["displacement_thickness"][0]
        numbers["measured_at_side"] = {"k_over_delta": k / thickness}
        if viscosity:
            numbers["measured_at_side"]["re_k"] = profile[0, -1] * k / viscosity
    return numbers


def _profile_table(
    flow: Flow,
    x: np.ndarray,
    heights: np.ndarray,
    spans: dict[str, float | None],
    element: Body | None,
    reference: BlasiusLayer | None,
) -> Table:
    stations = np.linspace(x[0], x[-1], 6)
    if element:
        wanted = element.centre[0] + element.height * np.array([-4, -2, 2, 4, 8, 16])
        stations = np.concatenate([x[:1], wanted[(wanted > x[0]) & (wanted <= x[-1])]])
    table = {"x": np.repeat(stations, len(heights)), "height": np.tile(heights, len(stations))}
    for name, z in spans.items():
        table[f"u_{name}"] = _profiles(flow, stations, heights, z).ravel()
    if reference:
        table["u_blasius"] = np.concatenate([reference.velocity(at, heights) for at in stations])
    return table


def _reversed_flow(
    flow: Flow, element: Body, lines: list[WallLine], z: float | None
) -> dict[str, Any]:
    """The regions of u < 0 ahead of the element's centre and behind it."""
    mesh, middle = flow.mesh, float(element.centre[0])
    reversed_nodes = flow.velocity[0] < -1e-4 * flow.top_speed
    touched = np.flatnonzero(reversed_nodes.reshape(mesh.element_count, -1).any(axis=1))
    chosen = reversed_nodes[touched]
    points, mass = mesh.coordinates[:, touched][:, chosen], mesh.metrics(touched).mass[chosen]
    u = flow.velocity[0, touched][chosen]
    regions: dict[str, Any] = {}
    for name, start, stop in (("ahead", -np.inf, middle), ("behind", middle, np.inf)):
        here = (points[0] >= start) & (points[0] < stop)
        if not here.any():
            regions[name] = None
            continue
        stretches = [s for line in lines for s in plate_stretches(line, mesh.lower[1], start, stop)]
        regions[name] = {
            **_extent_in_plane(flow, points[:, here], z, start, stop, element.height),
            "reversed_wall_shear": stretches,
            "min_u": u[here].min(),
            "volume": mass[here].sum() * 2 ** len(element.mirrors),
        }
    return regions


def _extent_in_plane(
    flow: Flow, nodes: np.ndarray, z: float | None, start: float, stop: float, k: float
) -> dict[str, float]:
    """How far u < 0 reaches in the centre plane, on a raster finer than the nodes."""
    x = np.linspace(max(start, nodes[0].min() - k / 2), min(stop, nodes[0].max() + k / 2), 400)
    heights = (nodes[1].max() - flow.mesh.lower[1] + k / 4) * np.linspace(0, 1, 80)[1:] ** 2
    backwards = _profiles(flow, x, heights, z) < -1e-6 * flow.top_speed
    if not backwards.any():
        return {}
    along = x[backwards.any(axis=1)]
    return {"x_start": along[0], "x_end": along[-1], "height": heights[backwards.any(axis=0)][-1]}


def _streaks(flow: Flow, x: np.ndarray, top: float, speed: float, bodies: list[Body]) -> Table:
    """The amplitude max over y of (max over z - min over z of u) / 2U∞."""
    mesh = flow.mesh
    heights = np.linspace(0, min(top, mesh.upper[1] - mesh.lower[1]), 33)[1:]
    # Spaced like the mesh, which is fine where the streaks are.
    z = np.quantile(
        mesh.coordinates[2].ravel()[:: 1 + mesh.element_count // 500], np.linspace(0, 1, 49)
    )
    u = _profiles(flow, x, heights, np.unique([mesh.lower[2], *z, mesh.upper[2]]))
    spread = (np.fmax.reduce(u, axis=2) - np.fmin.reduce(u, axis=2)) / (2 * speed)
    amplitude, height = (
        np.fmax.reduce(spread, axis=1),
        heights[np.nan_to_num(spread).argmax(axis=1)],
    )
    for body in bodies:
        cut = (x >= body.lower[0]) & (x <= body.upper[0])
        amplitude[cut] = height[cut] = np.nan
    return {"x": x, "amplitude": amplitude, "height": height}
