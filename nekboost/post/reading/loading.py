"""Load a flow: its field, and the mesh and fluid that belong to it."""

import math
from dataclasses import replace
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.nek.field import Field
from nekboost.nek.field_grid import sibling_with_coordinates, with_coordinates
from nekboost.nek.field_header import read_all_headers
from nekboost.nek.field_reader import read_field
from nekboost.nek.mesh_reader import MeshFile, is_mesh_file, read_mesh
from nekboost.nek.rea import is_rea
from nekboost.post.reading import case_files
from nekboost.post.reading.case_files import Run
from nekboost.post.reading.flow import Flow
from nekboost.post.reading.fluid import Fluid, read_fluid
from nekboost.post.reading.orbits import run_of_orbit


def load_flow(
    source: str | Path,
    re: float | None = None,
    mesh: str | Path | None = None,
    axisymmetric: bool = False,
    swirl: bool = False,
) -> Flow:
    """Load a field file, or the field of the run whose output folder is `source`.

    `re` means what `viscosity = -re` means in a .par. `mesh` is a .re2, a .rea, or a field
    file with coordinates. `swirl` says that the flow is axisymmetric, with its swirl stored as T.
    """
    require_positive("The Reynolds number (--re)", re)
    path, run = locate_field(source)
    field = read_field(path)
    if field.velocity is None:
        raise NekboostError(
            f"{path} holds no velocity (only {', '.join(field.variables()) or 'coordinates'}). "
            "Give an output that does."
        )
    notes: list[str] = []
    case = run.solver.get("case") if run else None
    given = None if mesh is None else Path(mesh)
    field, grid = on_grid(field, path, given, notes)
    beside = run.beside_case if run and run.is_point else path
    mesh_file = _mesh_file(field, beside, given, case, notes)
    fluid = _fluid(field, beside, given, run, re, notes)
    fluid = _with_geometry(fluid, field, path, axisymmetric, swirl, notes)
    inputs = [header.path for header in read_all_headers(path)]
    inputs += [other for other in (grid, given, mesh_file and mesh_file.path) if other]
    description = case_files.case_description(beside)
    return Flow(field, fluid, path, run, mesh_file, description, tuple(inputs), tuple(notes))


def locate_field(source: str | Path) -> tuple[Path, Run | None]:
    """The field file that `source` stands for, and the run that wrote it, if known."""
    path = Path(source)
    if path.name == "summary.json" and path.is_file():
        path = path.parent
    if run := run_of_orbit(path):
        return run.field, run
    if path.is_dir():
        run = case_files.run_in(path)
        return run.field, run
    return path, case_files.run_that_wrote(path) if path.is_file() else None


def require_positive(name: str, value: float | None) -> None:
    if value is not None and not 0 < value < math.inf:
        raise NekboostError(f"{name} must be a positive number, not {value:g}.")


def on_grid(
    field: Field, path: Path, given: Path | None, notes: list[str]
) -> tuple[Field, Path | None]:
    if given is not None and not given.is_file():
        raise NekboostError(f"There is no mesh or field file {given} (--mesh). Check the name.")
    # The field's own coordinates beat a mesh file's, which lack what usrdat2 did to the mesh.
    if field.coordinates is not None and (given is None or is_mesh_file(given)):
        return field, None
    source = given or sibling_with_coordinates(path, field)
    if source is None:
        raise NekboostError(
            f"{path} holds no coordinates, and no output of the same case beside it does. "
            "Give --mesh with a field file that has them (often case0.f00001) or the .re2 or .rea."
        )
    notes.append(f"The coordinates come from {source.name}.")
    if is_mesh_file(source):
        notes[-1] += " Changes that the .usr file makes to the mesh are not in them."
    return with_coordinates(field, source), source


def _mesh_file(
    field: Field, path: Path, given: Path | None, case: str | None, notes: list[str]
) -> MeshFile | None:
    chosen = given if given is not None and is_mesh_file(given) else None
    source = chosen or case_files.case_file(path, (".re2", ".rea"), case)
    if source is None:
        return None
    try:
        mesh = read_mesh(source)
        if (mesh.dimension, mesh.element_count) != (field.dimension, len(field.element_ids)):
            raise NekboostError(
                f"{source} has {mesh.element_count} elements in {mesh.dimension}D, the field "
                f"{len(field.element_ids)} in {field.dimension}D. Give its own mesh with --mesh."
            )
    except NekboostError as error:
        if chosen:
            raise
        notes.append(f"The mesh beside the field was not used: {error}")
        return None
    return mesh


def _fluid(
    field: Field, path: Path, mesh: Path | None, run: Run | None, re: float | None, notes: list[str]
) -> Fluid:
    solver = run.solver if run else {}
    recorded = solver.get("viscosity")
    recorded = recorded if isinstance(recorded, int | float) and recorded > 0 else None
    try:
        fluid = _fluid_of_case(field, path, mesh, solver.get("case"), notes)
    except NekboostError as error:
        if re is None and recorded is None:
            raise
        notes.append(f"The parameter file beside the field was not used: {error}")
        fluid = Fluid()
    # The run recorded what Nek5000 really used; the .par may have been edited since.
    if recorded is not None:
        density = solver.get("density") or fluid.density
        source = "its point of the branch" if run and run.is_point else "summary.json"
        source = "orbit.json" if run and "orbit" in run.summary else source
        fluid = replace(fluid, viscosity=recorded, density=density, source=source)
        fluid = replace(fluid, conductivity=solver.get("conductivity") or fluid.conductivity)
    if re is not None:
        if fluid.viscosity and not math.isclose(fluid.viscosity * re, 1, rel_tol=1e-4):
            notes.append(f"--re {re:g} overrides Re = {1 / fluid.viscosity:g} of {fluid.source}.")
        fluid = replace(fluid, viscosity=1 / re, source="--re")
    if fluid.variable_properties:
        notes.append("The case has variable properties; this report takes them as constant.")
    return fluid


def _fluid_of_case(
    field: Field, path: Path, mesh: Path | None, case: str | None, notes: list[str]
) -> Fluid:
    """As in Nek5000, a .par wins over a .rea. One that was given as the mesh is the case's own."""
    source = case_files.case_file(path, (".par", ".rea"), case)
    if source and case_files.is_named_for(path, source, case):
        return read_fluid(source, notes)
    if mesh and is_rea(mesh):
        return read_fluid(mesh, notes)
    if source is None:
        return Fluid()
    fluid = read_fluid(source, notes)
    stranger = f"{source.name} is named for another case than {path.name}"
    if fluid.axisymmetric and (field.dimension == 3 or _least_radius(field) < 0):
        notes.append(f"{stranger}, and an axisymmetric one, which this is not. It was not used.")
        return Fluid()
    notes.append(
        f"{stranger}. Its fluid{' and its axisymmetry were' if fluid.axisymmetric else ' was'} "
        "taken all the same; if that is wrong, move it away and give --re."
    )
    return fluid


def _with_geometry(
    fluid: Fluid, field: Field, path: Path, axisymmetric: bool, swirl: bool, notes: list[str]
) -> Fluid:
    flag = "--swirl" if swirl else "--axisymmetric" if axisymmetric else None
    if flag and field.dimension == 3:
        raise NekboostError(f"{path} is a 3D field, so {flag} does not apply. Omit it.")
    if field.dimension == 3 or not (flag or fluid.axisymmetric):
        return replace(fluid, axisymmetric=False, swirl=False)
    if (radius := _least_radius(field)) < 0:
        raise NekboostError(
            f"{path} reaches y = {radius:g}, but y is the radius of an axisymmetric flow and "
            "cannot be negative. "
            + (f"Omit {flag}." if flag else "Correct the axisymmetry in the case's .par or .rea.")
        )
    if field.temperature is None:
        if swirl:
            raise NekboostError(f"{path} holds no T, where the swirl would be. Omit --swirl.")
        if fluid.swirl:
            notes.append("The case has swirl, but the field lacks it (T), so it is left out.")
    elif not (swirl or fluid.swirl):
        notes.append("T is taken for a temperature. If it is the azimuthal velocity, give --swirl.")
    swirl = (swirl or fluid.swirl) and field.temperature is not None
    return replace(fluid, axisymmetric=True, swirl=swirl)


def _least_radius(field: Field) -> float:
    """The lowest y, or zero if only round-off puts it below the axis."""
    assert field.coordinates is not None
    low, high = float(field.coordinates[1].min()), float(field.coordinates[1].max())
    return 0.0 if abs(low) <= 1e-6 * high else low
