"""Everything that the report says about a flow, before anything is drawn or written."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from nekboost.post.quantities.forces import body_forces, moving_wall_loads, wall_loads
from nekboost.post.quantities.gains import amplification_of
from nekboost.post.quantities.heat import heat_transfer
from nekboost.post.quantities.periodic import Periodic, periodic_of
from nekboost.post.quantities.profiles import centre_lines, velocity_profiles
from nekboost.post.quantities.recirculation import recirculation_length
from nekboost.post.quantities.region import active_stretch
from nekboost.post.quantities.roughness import Roughness, analyse_roughness, is_roughness
from nekboost.post.quantities.separation import separation_points
from nekboost.post.quantities.stability import Stability, stability_of
from nekboost.post.quantities.stream_function import StreamFunction, stream_function
from nekboost.post.quantities.tables import Table
from nekboost.post.quantities.volume import VolumeFields, balancing_viscosity, sweep_volume
from nekboost.post.quantities.wall_lines import WallLine, line_table, wall_lines
from nekboost.post.quantities.walls import Body, Walls, find_walls
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.loading import require_positive
from nekboost.post.reading.orbits import orbit_of
from nekboost.version import __version__

REPORT_VERSION = 1
Progress = Callable[[str, float], None]  # what is being done, and the fraction of all that is done

_HEADLINE = ("drag_coefficient", "lift_coefficient", "recirculation_length")


@dataclass(frozen=True, eq=False)
class Analysis:
    """`quantities` is the content of report.json, and `tables` that of the CSV files."""

    flow: Flow
    quantities: dict[str, Any]
    tables: dict[str, Table]
    volume: VolumeFields
    walls: Walls
    wall_lines: list[WallLine]  # of the walls at rest
    centre_z: float | None  # the x-y plane in which a 3D flow is examined
    speed: float | None  # the reference velocity
    roughness: Roughness | None
    stream: StreamFunction | None = None
    moving_lines: Sequence[WallLine] = ()
    stretch: tuple[float, float] | None = None  # the range of x in which something happens
    stability: Stability | None = None
    periodic: Periodic | None = None

    @property
    def body(self) -> Body | None:
        return self.walls.bodies[0] if self.walls.bodies else None


def analyse(
    flow: Flow,
    reference_velocity: float | None = None,
    reference_area: float | None = None,
    roughness: bool | None = None,
    progress: Progress = lambda task, fraction: None,
    reference_length: float | None = None,
    reference_delta_t: float | None = None,
) -> Analysis:
    """Measure a flow. By default the roughness report is made if the flow looks like one."""
    require_positive("The reference velocity (--ref-velocity)", reference_velocity)
    require_positive("The reference area (--ref-area)", reference_area)
    require_positive("The reference length (--ref-length)", reference_length)
    require_positive("The temperature difference (--ref-delta-t)", reference_delta_t)
    volume = sweep_volume(flow, lambda done: progress("Gradients and integrals", 0.7 * done))
    progress("Walls and forces", 0.7)
    walls = find_walls(flow)
    inflow = None if walls.stream is None else float(np.linalg.norm(walls.stream))
    speed = reference_velocity or inflow
    centre = _centre_plane(flow, walls.bodies[0] if walls.bodies else None)
    lines = wall_lines(flow, walls.faces, centre)
    moving = [line for patch in walls.moving for line in wall_lines(flow, patch, centre)]
    points = [
        point | {"wall": number}
        for number, line in enumerate(lines, start=1)
        for point in separation_points(line)
    ]
    notes = [*_caveats(flow, volume), *walls.notes]
    bodies = [_body(flow, walls, body, speed, reference_area, notes) for body in walls.bodies]
    if len(bodies) > 1:
        notes.append(f"There are {len(bodies)} bodies; the headline figures are the first one's.")
    heat = heat_transfer(flow, walls, centre, reference_length, reference_delta_t, notes)
    progress("Profiles", 0.8)
    stream = stream_function(flow, walls.faces if len(walls.faces) else walls.solid, notes)
    landmarks = points + (stream.quantities["vortices"] if stream else [])
    stretch = active_stretch(flow, [point["x"] for point in landmarks]) if inflow else None
    plate = None
    if roughness or (roughness is None and is_roughness(flow, walls)):
        plate = analyse_roughness(flow, walls, speed)
    stability = stability_of(flow, notes)
    periodic = periodic_of(flow, walls, bodies, reference_length, notes)
    quantities = {
        "format": "nekboost-report",
        "version": REPORT_VERSION,
        "nekboost": __version__,
        **_provenance(flow),
        **{key: bodies[0][key] for key in _HEADLINE if bodies and key in bodies[0]},
        **volume.quantities,
        "walls": {
            "source": walls.source,
            "faces": len(walls.faces),
            "area": walls.faces.areas.sum(),
            **wall_loads(flow, walls.faces, np.zeros(flow.mesh.dimension)),
        },
        "moving_walls": [moving_wall_loads(flow, patch) for patch in walls.moving],
        "bodies": bodies,
        "separation": {"plane_z": centre, "points": points},
        **({"stream_function": stream.quantities} if stream else {}),
        **({"heat": heat.quantities} if heat else {}),
        **({"roughness": plate.quantities} if plate else {}),
        **({"stability": stability.quantities} if stability else {}),
        **amplification_of(flow, notes),
        **({"orbit": periodic.quantities} if periodic else {}),
        "notes": list(dict.fromkeys(notes)),
    }
    tables = {"profiles": velocity_profiles(flow, walls, centre, stretch)}
    tables |= _tables(flow, lines + moving, volume) | (plate.tables if plate else {})
    if inflow is None and not bodies:
        tables["centre_lines"] = centre_lines(flow, centre)
    if heat and heat.table:
        tables["wall_heat"] = heat.table
    if periodic and periodic.forces:
        tables["forces"] = periodic.forces
    return Analysis(
        flow,
        plain(quantities),
        tables,
        volume,
        walls,
        lines,
        centre,
        speed,
        plate,
        stream,
        moving,
        stretch,
        stability,
        periodic,
    )


def plain(value: Any) -> Any:
    """The value in strict JSON types: what is not a finite number becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _centre_plane(flow: Flow, body: Body | None) -> float | None:
    if flow.mesh.dimension == 2:
        return None
    return float(body.centre[2] if body else (flow.mesh.lower[2] + flow.mesh.upper[2]) / 2)


def _provenance(flow: Flow) -> dict[str, Any]:
    run, mesh, fluid = flow.run, flow.mesh, flow.fluid
    return {
        "field": {
            "path": flow.path and str(flow.path.resolve()),
            "time": flow.field.time,
            "step": flow.field.step,
            "variables": list(flow.field.variables()),
            "bits": 8 * flow.field.word_size,
        },
        "converged": run and run.converged,
        "run": run
        and {
            "folder": str(run.folder.resolve()),
            **{key: run.summary.get(key) for key in ("status", "steps", "residual")},
        },
        "fluid": {
            "reynolds_number": flow.kinematic_viscosity and 1 / flow.kinematic_viscosity,
            "viscosity": fluid.viscosity,
            "density": fluid.density,
            "source": fluid.source if fluid.viscosity else None,
        },
        "mesh": {
            "dimension": mesh.dimension,
            "axisymmetric": mesh.axisymmetric,
            "swirl": flow.swirl is not None,
            "elements": mesh.element_count,
            "lx1": mesh.points_per_edge,
            "points": flow.velocity[0].size,
            "lower": mesh.lower,
            "upper": mesh.upper,
        },
    }


def _caveats(flow: Flow, volume: VolumeFields) -> list[str]:
    notes = []
    if flow.run and not flow.run.converged:
        notes.append(
            f"NOT CONVERGED: the run ended with status {flow.run.summary.get('status')}. "
            "This is its best field, not a base flow."
        )
    notes += flow.notes
    viscosity = flow.fluid.viscosity
    if viscosity is None:
        notes.append(
            "No Reynolds number was given or found, so viscous and total forces, their "
            "coefficients, skin friction and the Blasius comparison are left out. Give --re."
        )
    if flow.field.pressure is None:
        notes.append("The field holds no pressure, so pressure and total forces are left out.")
    fitted, misfit = (not orbit_of(flow) and balancing_viscosity(flow)) or (0.0, 1.0)
    if fitted > 0 and misfit < 0.1 and not math.isclose(fitted, viscosity or 0, rel_tol=0.05):
        instead = f", not {1 / viscosity:.4g}. Check --re" if viscosity else ""
        notes.append(f"The field fits the steady equations at Re ≈ {1 / fitted:.3g}{instead}.")
    if solids := len(flow.stored.element_ids) - flow.mesh.element_count:
        notes.append(f"The last {solids} elements are taken to be solid, and are left out.")
    tail = volume.quantities["resolution"]
    if tail["max"] > 0.01:
        notes.append(
            f"The highest Legendre modes reach {tail['max']:.1%} of the top speed in element "
            f"{tail['worst_element']}: the flow is poorly resolved there."
        )
    return notes


def _body(
    flow: Flow, walls: Walls, body: Body, speed: float | None, area: float | None, notes: list[str]
) -> dict[str, Any]:
    direction = np.eye(flow.mesh.dimension)[0]
    if walls.stream is not None:
        direction = walls.stream / np.linalg.norm(walls.stream)
    result = {
        "lower": body.lower,
        "upper": body.upper,
        "on_plate": body.on_plate,
        "mirrored_in": {"xyz"[axis]: level for axis, level in body.mirrors.items()},
        **body_forces(flow, body, direction, speed, area),
    }
    notes += [
        f"The symmetry plane {'xyz'[axis]} = {level:g} cuts the body. Its forces, reference area "
        "and reversed-flow volumes are the whole body's; other integrals cover the mesh only."
        for axis, level in body.mirrors.items()
    ]
    if speed is None:
        notes.append("No stream enters at the lowest x. For coefficients, give --ref-velocity.")
    elif direction[1]:
        notes.append("The stream is not along x, so the recirculation length is left out.")
    else:
        length = recirculation_length(flow, walls, body)
        result["recirculation_length"] = length
        if length is None:
            notes.append("The reversed flow behind a body reaches the outlet or another wall.")
    return result


def _tables(flow: Flow, lines: list[WallLine], volume: VolumeFields) -> dict[str, Table]:
    spectrum = volume.spectrum / (flow.top_speed or 1.0)
    tables = {
        "legendre_spectrum": {
            "degree": np.arange(spectrum.shape[1]),
            "median": np.median(spectrum, axis=0),
            "percentile_99": np.percentile(spectrum, 99, axis=0),
            "max": spectrum.max(axis=0),
        },
    }
    if lines:
        shear = line_table(list(enumerate(lines, start=1)))
        shear["shear_rate"] = np.concatenate([line.shear_along for line in lines])
        if flow.fluid.viscosity:
            shear["shear_stress"] = flow.fluid.viscosity * shear["shear_rate"]
        tables["wall_shear"] = shear
    return tables
