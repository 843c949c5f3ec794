"""Compare two fields on one mesh, element by global element."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_grid import sibling_with_coordinates, with_coordinates
from nekboost.nek.field_reader import read_field
from nekboost.post.calculus.spectral import SpectralMesh
from nekboost.post.reading.loading import locate_field
from nekboost.state.basis import lobatto_points, resample

DIFF_VERSION = 1
_SAME_MESH = 0.05  # of an element's size: allows for curved sides at another polynomial order


@dataclass(frozen=True, eq=False)
class Comparison:
    """`quantities` is what `nekboost diff --json` prints; `difference` is first minus second."""

    quantities: dict[str, Any]
    difference: Field

    @property
    def largest(self) -> float:
        """The largest difference in any variable but the pressure, unless that is all there is."""
        variables = self.quantities["variables"]
        return max(
            found["max"] for name, found in variables.items() if name != "p" or len(variables) == 1
        )


def compare_fields(first: str | Path, second: str | Path) -> Comparison:
    """Each argument is a field file or a run's output folder."""
    notes = []
    paths = []
    for source in (first, second):
        path, run = locate_field(source)
        paths.append(path)
        if run and not run.converged:
            notes.append(f"{path.name} is from a run that did not converge.")
    a, b = (read_field(path) for path in paths)
    if a.dimension != b.dimension or not np.array_equal(a.element_ids, b.element_ids):
        raise NekboostError(
            f"{paths[0]} has {len(a.element_ids)} elements in {a.dimension}D and {paths[1]} has "
            f"{len(b.element_ids)} in {b.dimension}D, which are not the same ones. "
            "Compare fields of one mesh."
        )
    shared = [name for name in a.variables() if name in b.variables()]
    if not shared:
        raise NekboostError(f"{paths[0]} and {paths[1]} share no variable. Compare like with like.")
    if unshared := sorted({*a.variables(), *b.variables()} - {*shared}):
        notes.append(f"Only one of the fields holds {', '.join(unshared)}.")
    count = max(a.points_per_edge, b.points_per_edge)
    if a.points_per_edge != b.points_per_edge:
        notes.append(f"The field of lower order was interpolated to lx1 = {count}.")
    finer_first = a.points_per_edge == count
    a, b = _at_order(a, count), _at_order(b, count)
    offset = _require_same_mesh(a, b, paths)
    grids = [field.coordinates for field in ((a, b) if finer_first else (b, a))]
    difference = _difference(a, b, next((grid for grid in grids if grid is not None), None))
    if difference.coordinates is None and (donor := sibling_with_coordinates(paths[0], a)):
        difference = with_coordinates(difference, donor)
    mesh = None if difference.coordinates is None else SpectralMesh(difference.coordinates)
    if mesh is None:
        notes.append("Neither field has coordinates, so the RMS weighs all nodes alike.")
    weights = mesh.mass if mesh else np.ones(a.variables()[shared[0]].shape)
    weights = weights / weights.sum()
    variables = {}
    for name, values in difference.variables().items():
        node = int(np.abs(values).argmax())
        rms, size = (_rms(part, weights) for part in (values, b.variables()[name]))
        variables[name] = {
            "max": float(abs(values.flat[node])),
            "rms": rms,
            "relative": rms / size if size else None,
            "element": int(a.element_ids[node // values[0].size]),
            "at": mesh.position(node) if mesh else None,
        }
        if name == "p":  # an enclosed flow fixes it only up to a constant
            mean = float(np.vdot(weights, values))
            variables[name] |= {"mean": mean, "max_about_mean": float(np.abs(values - mean).max())}
    quantities = {
        "format": "nekboost-diff",
        "version": DIFF_VERSION,
        "fields": [str(path) for path in paths],
        "variables": variables,
        "coordinates_max": offset,
        "notes": notes,
    }
    return Comparison(quantities, difference)


def _rms(values: np.ndarray, weights: np.ndarray) -> float:
    return float(np.sqrt(np.vdot(weights, np.square(values, dtype=float))))


def _at_order(field: Field, count: int) -> Field:
    if field.points_per_edge == count:
        return field
    return field.transformed(
        lambda values: resample(values, lobatto_points(count), field.dimension)
    )


def _require_same_mesh(a: Field, b: Field, paths: list[Path]) -> float | None:
    """The largest difference between their coordinates, if both have them."""
    if a.coordinates is None or b.coordinates is None:
        return None
    shape = a.dimension, len(a.element_ids), -1
    offsets = np.abs(a.coordinates - b.coordinates).reshape(shape).max(axis=(0, 2))
    sizes = np.ptp(a.coordinates.reshape(shape), axis=2).max(axis=0)
    worst = int(np.argmax(offsets - _SAME_MESH * sizes))
    if offsets[worst] > _SAME_MESH * sizes[worst]:
        raise NekboostError(
            f"{paths[0]} and {paths[1]} are on different meshes: the nodes of element "
            f"{a.element_ids[worst]} lie up to {offsets[worst]:.3g} apart. "
            "Compare fields of one mesh."
        )
    return float(offsets.max())


def _difference(a: Field, b: Field, coordinates: np.ndarray | None) -> Field:
    def minus(x: np.ndarray | None, y: np.ndarray | None) -> np.ndarray | None:
        return None if x is None or y is None else np.subtract(x, y, dtype=float)

    return replace(
        a,
        coordinates=None if coordinates is None else coordinates.astype(float),
        velocity=minus(a.velocity, b.velocity),
        pressure=minus(a.pressure, b.pressure),
        temperature=minus(a.temperature, b.temperature),
        scalars=tuple(
            np.subtract(x, y, dtype=float) for x, y in zip(a.scalars, b.scalars, strict=False)
        ),
    )
