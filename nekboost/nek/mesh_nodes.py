"""Where a case's nodes are: from its folder, its mesh file, or a field that it wrote."""

import re
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.field_grid import mesh_coordinates
from nekboost.nek.field_reader import read_field
from nekboost.nek.mesh_reader import is_mesh_file, read_mesh
from nekboost.nek.par import case_files, read_par, session_name
from nekboost.nek.usr_source import Source, Statement, flatten
from nekboost.state.basis import lobatto_points, resample

_SET_UP = re.compile(r"subroutineusrdat[23]?(\(\))?")
_END = re.compile(r"end(subroutine\w*)?")
_COORDINATE = r"([xyz]m1|[xyz]c|curve|ccurve)"
# Any routine that is called may move the mesh too: Nek5000 keeps it in common blocks.
_MAY_MOVE = re.compile(rf"(if\(.*\))?(call\w+(\(.*\))?|{_COORDINATE}(\(.*\))?=.*)")
_ORDER = re.compile(r"parameter\((?:.*,)?lx1=(\d+)[,)]")


def case_nodes(target: Path, count: int | None = None) -> np.ndarray:
    """Coordinates (dimension, elements, [t,] s, r), at `count` points per edge or the case's."""
    if not target.exists():
        raise NekboostError(f"There is no case folder, mesh or field {target}. Check the name.")
    if target.is_dir():
        target = _mesh_of_case(target)
        if cause := _what_moves(target):
            raise NekboostError(
                f"{cause}, so only Nek5000 knows where the nodes are. In that case's folder, run "
                "`nekboost run --max-steps 1 --out grid -- ./nek5000`, and give that folder grid "
                f"as the target. If the mesh stays as it is, give {target}."
            )
    if is_mesh_file(target):
        return mesh_coordinates(read_mesh(target), count or _order_in_size(target.parent))
    field = read_field(target)
    if field.coordinates is None:
        raise NekboostError(
            f"{target} holds no coordinates. Give the first output of that case, or its folder."
        )
    if field.element_ids[-1] != len(field.element_ids):
        raise NekboostError(f"{target} holds only some of its mesh's elements. Give a whole field.")
    points = lobatto_points(count or field.points_per_edge)
    return resample(field.coordinates, points, field.dimension)


def _mesh_of_case(folder: Path) -> Path:
    meshes = [*case_files(folder, ".re2"), *case_files(folder, ".rea")]
    names = {path.stem for path in meshes}
    name = session_name(folder)
    if name not in names and len(names) != 1:
        held = f"the meshes {', '.join(path.name for path in meshes)}" if meshes else "no mesh"
        raise NekboostError(f"{folder} holds {held}. Give the case's .re2 or .rea as the target.")
    own = [path for path in meshes if path.stem == name] or meshes
    # Without a .par, Nek5000 reads the .rea, which says whether the mesh is in the .re2.
    return own[0] if own[0].with_suffix(".par").is_file() else own[-1]


def _what_moves(mesh: Path) -> str:
    """What in the case may take its nodes away from those of the mesh file, if anything."""
    par, usr = mesh.with_suffix(".par"), mesh.with_suffix(".usr")
    if par.is_file() and "hrefine" in read_par(par).get("mesh", {}):
        return f"{par} refines the mesh"
    in_set_up = False
    for statement in _statements(usr):
        if _SET_UP.fullmatch(statement.text) or _END.fullmatch(statement.text):
            in_set_up = statement.text.startswith("subroutine")
        elif in_set_up and _MAY_MOVE.fullmatch(statement.text):
            return f"{usr}, line {statement.line + 1}, may move the mesh"
    return ""


def _order_in_size(folder: Path) -> int:
    for statement in _statements(folder / "SIZE"):
        if found := _ORDER.match(statement.text):
            return int(found[1])
    raise NekboostError(f"No SIZE in {folder} sets lx1 to a number. Give --lx1.")


def _statements(path: Path) -> list[Statement]:
    nodes = Source(path, path.read_bytes()).nodes if path.is_file() else []
    return [node for node in flatten(nodes) if isinstance(node, Statement)]
