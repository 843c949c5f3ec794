"""Coordinates for a field that has none: from another field file, or from a .re2 or .rea."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_header import read_header
from nekboost.nek.field_reader import read_field
from nekboost.nek.mesh_reader import SIDE_OF_FACE, MeshFile, is_mesh_file, read_mesh
from nekboost.state.basis import lobatto_points, resample

_OUTPUT_NAME = re.compile(r"(.*)\.f(\d{5,})")
# Nek5000's twelve edges, as the (r, s, t) of their ends; 0 is the low side and 1 the high.
_RING = [(0, 0), (1, 0), (1, 1), (0, 1)]
_EDGES = [((*_RING[i], t), (*_RING[(i + 1) % 4], t)) for t in (0, 1) for i in range(4)]
_EDGES += [((*corner, 0), (*corner, 1)) for corner in _RING]


def sibling_with_coordinates(path: Path, field: Field) -> Path | None:
    """An output of the same case, in the same folder, that holds the mesh.

    Nek5000 often writes coordinates into the first file of a series only.
    """
    own = _OUTPUT_NAME.fullmatch(path.name)
    stem = own[1] if own else path.stem
    ranked = []
    for other in path.parent.iterdir():
        found = _OUTPUT_NAME.fullmatch(other.name)
        if found and _same_case(stem, found[1]):
            ranked.append((found[1] != stem, int(found[2]), other))
    for _, _, other in sorted(ranked):
        try:
            header = read_header(other)
        except NekboostError:
            continue
        fits = (header.dimension, header.elements_in_output)
        if "X" in header.variables and fits == (field.dimension, len(field.element_ids)):
            return other
    return None


def _same_case(first: str, second: str) -> bool:
    """Whether two file stems differ only in their part number, or by a prefix such as BF_."""
    first, second = first[:-1], second[:-1]
    return first == second or first[3:] == second or first == second[3:]


def with_coordinates(field: Field, source: Path) -> Field:
    """The field on the grid of `source`: a field file with coordinates, a .re2 or a .rea."""
    nodes = lobatto_points(field.points_per_edge)
    if source.is_file() and is_mesh_file(source):
        mesh = read_mesh(source)
        ids, grid = np.arange(1, mesh.element_count + 1), mesh_coordinates(mesh, len(nodes))
    else:
        donor = read_field(source)
        if donor.coordinates is None:
            raise NekboostError(
                f"{source} holds no coordinates either. Give the first output of the run, "
                "or the .re2 or .rea mesh."
            )
        ids, grid = donor.element_ids, donor.coordinates
        if donor.points_per_edge != field.points_per_edge:
            grid = resample(grid, nodes, donor.dimension)
    if len(grid) != field.dimension or not np.array_equal(ids, field.element_ids):
        raise NekboostError(
            f"{source} has {len(ids)} elements in {len(grid)}D, which are not the field's "
            f"{len(field.element_ids)} in {field.dimension}D. Give the field's own mesh."
        )
    return replace(field, coordinates=grid)


def mesh_coordinates(mesh: MeshFile, count: int) -> np.ndarray:
    """The Lobatto points of each element, with curved edges blended in (Gordon and Hall)."""
    nodes = lobatto_points(count)
    grid = resample(mesh.corners, nodes, mesh.dimension)
    blend = np.stack([1 - nodes, 1 + nodes]) / 2
    for curve in mesh.curves:
        element, code = int(curve["element"]) - 1, curve["code"][:1]
        if code == b"s" and mesh.dimension == 3 and curve["place"] <= 6:
            side = int(SIDE_OF_FACE[int(curve["place"]) - 1])
            _bend_to_sphere(grid[:, element], side, curve["parameters"], nodes)
            continue
        if code not in (b"m", b"C"):
            raise NekboostError(
                f"{mesh.path} has curved sides of type {code.decode('latin-1')!r}, which only "
                "Nek5000 can evaluate. Give a field file that holds coordinates instead."
            )
        start, end = (corner[: mesh.dimension] for corner in _EDGES[int(curve["place"]) - 1])
        first, last = (mesh.corners[:, element].T[corner] for corner in (start, end))
        if code == b"m":
            bulge = np.outer(curve["parameters"][: len(first)] - (first + last) / 2, 1 - nodes**2)
        else:
            bulge = _arc_bulge(first, last, float(curve["parameters"][0]), nodes)
        for component, offset in enumerate(bulge):
            factors = [
                blend[a] if a == b else offset[:: b - a] for a, b in zip(start, end, strict=True)
            ]
            grid[component, element] += np.prod(np.meshgrid(*factors[::-1], indexing="ij"), axis=0)
    return grid


def _arc_bulge(first: np.ndarray, last: np.ndarray, radius: float, nodes: np.ndarray) -> np.ndarray:
    """A circular arc in x and y minus its chord. A positive radius bulges out of the element."""
    half_chord = (last - first)[:2] / 2
    length = float(np.linalg.norm(half_chord))
    along = half_chord / length
    outward = np.array([along[1], -along[0]])
    half_angle = np.arcsin(min(length / abs(radius), 1.0))
    slide = abs(radius) * np.sin(nodes * half_angle) - nodes * length
    rise = radius * (np.cos(nodes * half_angle) - np.cos(half_angle))
    return np.outer(along, slide) + np.outer(outward, rise)


def _bend_to_sphere(element: np.ndarray, side: int, sphere: np.ndarray, nodes: np.ndarray) -> None:
    """Move one face onto a sphere: edges become great circles, and so do the lines between."""
    centre, radius = sphere[:3], sphere[3]
    layers = np.moveaxis(element, (0, 3 - side // 2), (3, 0))  # a view: (layer, a, b, xyz)
    layers = layers[::-1] if side % 2 else layers
    face = layers[0] - centre
    share = (1 + nodes[:, None]) / 2

    def unit(vectors: np.ndarray) -> np.ndarray:
        return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

    def plane_between(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The normals of the great circles that join two opposite edges."""
        edges = []
        for start, end in (unit(first[[0, -1]]), unit(second[[0, -1]])):
            angle = np.arccos(start @ end)
            edges.append(np.sin((1 - share) * angle) * start + np.sin(share * angle) * end)
        return np.cross(*edges)

    rows, columns = plane_between(face[:, 0], face[:, -1]), plane_between(face[0], face[-1])
    directions = unit(np.cross(rows[:, None], columns[None, :]))
    directions *= np.sign((directions * face).sum(axis=-1, keepdims=True))
    layers += (1 - share)[..., None, None] * (radius * directions - face)
