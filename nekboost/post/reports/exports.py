"""The field in other people's formats. Each function writes into `folder`."""

import csv
from pathlib import Path

import numpy as np

from nekboost.nek.field import Field
from nekboost.nek.field_writer import write_series
from nekboost.post.quantities.analysis import Analysis
from nekboost.post.quantities.tables import Table

NPZ_VERSION = 1


def write_restart(analysis: Analysis, folder: Path) -> None:
    """One 64-bit file, with the pressure on the velocity points."""
    write_series(folder, "restart", analysis.flow.stored, word_size=8)


def write_vortex_field(analysis: Analysis, folder: Path) -> None:
    """Vorticity in the place of velocity and λ2 in that of pressure, as a Nek5000 field.

    In 2D, where a velocity has no z component, the vorticity takes the place of temperature.
    With swirl, its other two components take that of the velocity.
    """
    source, volume = analysis.flow.field, analysis.volume
    field = Field(
        source.element_ids,
        source.coordinates,
        velocity=volume.vorticity[: source.dimension] if len(volume.vorticity) == 3 else None,
        pressure=volume.lambda2,
        temperature=volume.vorticity[-1] if source.dimension == 2 else None,
        time=source.time,
        step=source.step,
    )
    write_series(folder, "vortex", field, word_size=4)


def write_npz(analysis: Analysis, folder: Path) -> None:
    flow = analysis.flow
    arrays = {
        "version": np.array(NPZ_VERSION),
        "time": np.array(flow.field.time),
        "element_ids": flow.field.element_ids,
        "coordinates": flow.mesh.coordinates,
        "mass": analysis.volume.mass,
        "legendre_spectrum": analysis.volume.spectrum,
        **_nodal_arrays(analysis),
    }
    np.savez(folder / "field.npz", **arrays)  # type: ignore[arg-type]


def write_vtu(analysis: Analysis, folder: Path) -> None:
    """Each element cut into linear cells between its nodes."""
    import meshio  # slow to import

    flow = analysis.flow
    dimension, count = flow.mesh.dimension, flow.mesh.points_per_edge
    total = flow.velocity[0].size
    nodes = np.arange(total, dtype=np.int32 if total < 2**28 else np.int64)
    origins = nodes.reshape(flow.velocity[0].shape)[
        (slice(None),) + (slice(count - 1),) * dimension
    ]
    ring = [0, 1, count + 1, count]
    offsets = ring if dimension == 2 else ring + [count**2 + corner for corner in ring]
    cells = origins.reshape(-1, 1) + np.array(offsets, nodes.dtype)

    def by_point(values: np.ndarray) -> np.ndarray:
        rows = values.reshape(-1, total)
        if len(rows) == 2:  # VTK's vectors have three components
            rows = np.concatenate([rows, np.zeros_like(rows[:1])])
        return rows[0] if len(rows) == 1 else np.ascontiguousarray(rows.T)

    per_element = {
        "element": flow.field.element_ids.astype(np.int32),
        "resolution": (analysis.volume.spectrum[:, -1] / (flow.top_speed or 1)).astype(np.float32),
    }
    meshio.Mesh(
        by_point(flow.mesh.coordinates),
        [("quad" if dimension == 2 else "hexahedron", cells)],
        point_data={name: by_point(values) for name, values in _nodal_arrays(analysis).items()},
        cell_data={
            name: [np.repeat(values, (count - 1) ** dimension)]
            for name, values in per_element.items()
        },
    ).write(folder / "field.vtu")


def write_table(path: Path, table: Table) -> None:
    """A CSV file with one header row. A value that does not exist is left empty."""
    with path.open("x", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(table)
        for row in np.column_stack(list(table.values())).tolist():
            writer.writerow("" if value != value else f"{value:.9g}" for value in row)


def _nodal_arrays(analysis: Analysis) -> dict[str, np.ndarray]:
    field, vorticity = analysis.flow.field, analysis.volume.vorticity
    arrays = {
        "velocity": field.velocity,
        "pressure": field.pressure,
        "temperature": field.temperature,
        **{f"s{i:02d}": scalar for i, scalar in enumerate(field.scalars, start=1)},
        "vorticity": vorticity if len(vorticity) == 3 else vorticity[0],
        "lambda2": analysis.volume.lambda2,
        "stream_function": analysis.stream.values if analysis.stream else None,
    }
    return {name: values for name, values in arrays.items() if values is not None}


EXPORTS = {
    "restart": write_restart,
    "vortex": write_vortex_field,
    "vtu": write_vtu,
    "npz": write_npz,
}
