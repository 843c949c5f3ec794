"""`eig --antisymmetric` on part of a domain, against a plain `eig` on all of it, in real Nek5000.

    python benchmarks/mirrored.py write CASES      # then build `box` in each folder of CASES
    python benchmarks/mirrored.py run CASES OUT cylinder

The whole domain's modes are sorted by the symmetry of their fields. Those of the same symmetry must
be the part's, in the same order and with the same shapes and adjoints.
"""

import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import click
import numpy as np
from scipy.spatial import KDTree

from nekboost.cases.cylinder import SIZES, cylinder_mesh
from nekboost.nek.field_reader import read_field
from nekboost.nek.mesh import Mesh, box_corners
from nekboost.nek.mesh_writer import mesh_files
from nekboost.state.mirrors import Mirror
from nekboost.storage import tables

sys.path.append(str(Path(__file__).with_name("sweep")))
from sweep import execute, size_file, write_case

_FOLDER = click.Path(file_okay=False, path_type=Path)
#: Dimension, lx1, elements and lx2.
_BUILDS = {"2d": (2, 6, 250, "lx1-2"), "pnpn": (2, 6, 64, "lx1"), "3d": (3, 5, 27, "lx1-2")}
_HEAT = "[TEMPERATURE]\nconductivity = 0.016\nrhoCp = 1\nresidualTol = 1e-12\n"
_STRESS = "[PROBLEMTYPE]\nstressFormulation = yes\nvariableProperties = yes\n"
_SOLID = "conjugateHeatTransfer = yes\n[PROBLEMTYPE]\nvariableProperties = yes\n"
_ACROSS = np.array([-0.8, -0.45, 0, 0.45, 0.8])


def _heated(corners: np.ndarray, solid: Callable | None = None) -> Mesh:
    mesh = Mesh(corners, 2, solid)
    mesh.set_boundary("W")
    mesh.set_boundary("t", field=1)
    return mesh


def _box(level: float = 0.0) -> Mesh:
    return _heated(box_corners([0, 0.3, 0.7, 1], level + _ACROSS))


def _slipping(where: Callable, slant: float = 0.0) -> Mesh:
    corners = box_corners([0, 0.3, 0.7, 1], _ACROSS)
    corners[..., 1] *= 1 + slant * corners[..., 0]
    mesh = _heated(corners)
    mesh.set_boundary("SYM", where)
    return mesh


def _channel() -> Mesh:
    """With a bulge, so that the flow is not parallel."""
    corners = box_corners([0, 1, 2, 3, 4], [-1, -0.6, 0, 0.6, 1])
    corners[..., 1] *= 1 + 0.2 * (corners[..., 0] == 2)
    mesh = Mesh(corners)
    mesh.set_periodic((4, 0))
    mesh.set_boundary("W")
    return mesh


def _expansion(outflow: str = "O") -> Mesh:
    corners = box_corners([-1, 0, 1, 2.5, 4, 6], [-2, -1, 0, 1, 2])
    x, y = corners.mean(axis=1).T
    mesh = Mesh(corners[(x > 0) | (np.abs(y) < 1)])
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y: x < -0.99)
    mesh.set_boundary(outflow, lambda x, y: x > 5.99)
    return mesh


def _cube() -> Mesh:
    return _heated(box_corners([0, 0.3, 0.7, 1], [-0.6, 0, 0.6], 0.9 * _ACROSS))


@dataclass(frozen=True)
class Flow:
    mesh: Callable[[], Mesh]
    viscosity: float
    dt: float
    #: The end of the .par, from within [GENERAL].
    rest: str
    #: Where the mesh is cut: the planes to be antisymmetric about, and any others.
    odd: tuple[str, ...] = ("y=0",)
    even: tuple[str, ...] = ()
    #: The side of the planes that is kept.
    side: int = 1
    build: str = "2d"
    #: Modes of the whole domain.
    count: int = 5


_BOX = Flow(_box, 0.012, 0.02, f"userParam01 = 0.5\n{_HEAT}")
_SPONGE = Flow(_expansion, 0.02, 0.02, "userParam02 = 0.3")
_FLOWS = {
    "cylinder": Flow(
        lambda: cylinder_mesh(SIZES["quick"]), 1 / 60, 0.0125, "userParam05 = 1", count=1
    ),
    "box": _BOX,
    "shifted": replace(
        _BOX,
        mesh=lambda: _box(1.7),
        rest=f"userParam03 = 1.7\n{_BOX.rest}",
        odd=("y=1.7",),
        side=-1,
    ),
    "solid": replace(
        _BOX,
        mesh=lambda: _heated(box_corners([-0.2, 0, 0.3, 0.7, 1], _ACROSS), lambda x, y: x < 0),
        rest=_BOX.rest + _SOLID,
    ),
    "slip": replace(_BOX, mesh=lambda: _slipping(lambda x, y: x > 0.99)),
    "stress": replace(
        _BOX,
        mesh=lambda: _slipping(lambda x, y: np.abs(y) > 0.8, 0.3),
        rest=f"userParam04 = 0.5\n{_BOX.rest}{_STRESS}",
    ),
    "pnpn": replace(_BOX, build="pnpn"),
    "channel": Flow(_channel, 0.01, 0.02, "constFlowRate = X\nmeanVelocity = 0.7"),
    "sponge": _SPONGE,
    "normal-outflow": replace(_SPONGE, mesh=lambda: _expansion("ON")),
    "cube": replace(_BOX, mesh=_cube, odd=("z=0",), build="3d"),
    "quarter": replace(_BOX, mesh=_cube, odd=("y=0", "z=0"), build="3d", count=8),
    "mixed": replace(_BOX, mesh=_cube, odd=("z=0",), even=("y=0",), build="3d"),
}


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("cases", type=_FOLDER)
def write(cases: Path) -> None:
    """Write the cases to build."""
    for name, (dimension, lx1, elements, lx2) in _BUILDS.items():
        size = size_file(dimension, lx1, lx1 + 3, elements)
        size = size.replace("lx1-2", lx2).replace("lx1m=1", "lx1m=lx1")
        write_case(cases / name, "box", size, Path(__file__).with_name("mirrored.usr"))


def _cut(whole: Mesh, planes: list[Mirror], side: int) -> Mesh:
    centres = whole.corners.mean(axis=1)
    kept = np.flatnonzero(np.all([side * (centres[:, a] - at) > 0 for a, at in planes], axis=0))
    part = Mesh(whole.corners[kept], len(whole.codes), lambda *_: kept >= whole.fluid_elements)
    number = {old: new for new, old in enumerate(kept.tolist())}
    part.curves = [
        c._replace(element=number[c.element]) for c in whole.curves if c.element in number
    ]
    part.codes = whole.codes[:, kept]
    if (part.codes == "P").any():
        part.set_periodic((np.ptp(whole.corners[..., 0]), 0))
    for axis, level in planes:
        for field, code in enumerate(["SYM", "I"][: len(part.codes)]):
            part.set_boundary(code, lambda *at: np.isclose(at[axis], level), field)  # noqa: B023
    return part


def _eig(flow: Flow, mesh: Mesh, folder: Path, solver: Path, *flags: str) -> None:
    folder.mkdir(parents=True)
    (folder / "SESSION.NAME").write_text("box\n./\n")
    (folder / "box.par").write_text(
        "[PRESSURE]\nresidualTol = 1e-11\n"
        f"[VELOCITY]\nviscosity = {flow.viscosity}\ndensity = 1\nresidualTol = 1e-12\n"
        f"[GENERAL]\nnumSteps = 10000000\ndt = {flow.dt}\nvariableDt = no\ntimeStepper = bdf3\n"
        f"writeInterval = 10000000\n{flow.rest}\n"
    )
    for suffix, content in mesh_files(mesh).items():
        (folder / f"box{suffix}").write_bytes(content)
    command = [sys.executable, "-m", "nekboost", "eig", "--adjoint", *flags, "--", str(solver)]
    (folder / "eig.log").write_text(log := execute(command, folder))
    if not any(folder.glob(f"nekboost.out/*/{tables.MODES_INDEX}")):
        raise click.ClickException(log)


class Modes:
    """Those in one folder of a run."""

    def __init__(self, case: Path, name: str) -> None:
        self._folder = case / "nekboost.out" / name
        self.index = tables.read_modes(self._folder.parent, name) or {}
        self.values = [
            complex(m["growth_rate"], m["angular_frequency"]) for m in self.index["modes"]
        ]
        points = np.asarray(read_field(self._folder / "direct_re0.f00001").coordinates)
        self.points = points.reshape(len(points), -1).T

    def at(self, points: np.ndarray, number: int, kind: str = "direct") -> np.ndarray:
        """The velocities and the temperature, as rows."""
        parts, nearest = [], KDTree(self.points).query(points)[1]
        for part in ("re", "im"):
            field = read_field(
                self._folder / self.index["modes"][number]["files"][f"{kind}_{part}"]
            )
            rows = [*np.asarray(field.velocity)]
            rows += [] if field.temperature is None else [field.temperature]
            parts.append(np.reshape(rows, (len(rows), -1))[:, nearest])
        return parts[0] + 1j * parts[1]

    def parity(self, number: int, plane: Mirror) -> int:
        images = self.points.copy()
        images[:, plane.axis] = 2 * plane.level - images[:, plane.axis]
        own, image = self.at(self.points, number), self.at(images, number)
        image[plane.axis] *= -1
        return round(np.vdot(own, image).real / np.vdot(own, own).real)


def _misfit(one: np.ndarray, other: np.ndarray) -> float:
    """Whatever their amplitudes and phases."""
    rest = one - other * np.vdot(other, one) / np.vdot(other, other)
    return float(np.abs(rest).max() / np.abs(one).max())


@main.command()
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.argument("name", type=click.Choice(list(_FLOWS)))
def run(cases: Path, out: Path, name: str) -> None:
    """The exit code is 1 if a value or a shape differs by 1e-3 of its size; 1e-2 with PnPn."""
    flow, (whole, part) = _FLOWS[name], (out.absolute() / name / own for own in ("whole", "part"))
    solver, mesh = (cases / flow.build / "nek5000").absolute(), flow.mesh()
    parities = {Mirror.parse(own): -1 if own in flow.odd else 1 for own in flow.odd + flow.even}
    _eig(flow, mesh, whole, solver, "--count", str(flow.count))
    theirs = Modes(whole, tables.MODES)
    alike = [
        k
        for k in range(flow.count)
        if all(theirs.parity(k, plane) == sign for plane, sign in parities.items())
    ]
    if not alike:
        raise click.ClickException("none of the whole domain's modes has that symmetry")
    flags = [f"--antisymmetric={plane}" for plane in flow.odd]
    _eig(flow, _cut(mesh, [*parities], flow.side), part, solver, "--count", str(len(alike)), *flags)
    ours, worst = Modes(part, tables.antisymmetric_folder(flow.odd)), 0.0
    for own, other in enumerate(alike):
        gap = abs(ours.values[own] - theirs.values[other])
        shape, adjoint = (
            _misfit(ours.at(ours.points, own, kind), theirs.at(ours.points, other, kind))
            for kind in ("direct", "adjoint")
        )
        click.echo(
            f"{name}: {ours.values[own]:.7f} is mode {other + 1} of the whole domain (by "
            f"{theirs.index['method']}) within {gap:.0e}; shape {shape:.0e}, adjoint {adjoint:.0e}"
        )
        worst = max(worst, gap / abs(ours.values[own]), shape, adjoint)
    sys.exit(worst > (1e-2 if flow.build == "pnpn" else 1e-3))


if __name__ == "__main__":
    main()
