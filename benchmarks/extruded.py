"""3D modes of a 2D case, against `eig` by time steps on the same case extruded in real Nek5000.

    python benchmarks/extruded.py write CASES      # then build `box` in CASES/2d and CASES/3d
    python benchmarks/extruded.py run CASES OUT heated

The 3D case starts from the base flow that `nekboost extrude` writes. A plain run from the disturbed
flow then shows whether the written mode evolves by its eigenvalue alone.
"""

import math
import sys
from pathlib import Path

import click
import numpy as np

from nekboost.nek.field_reader import read_field
from nekboost.nek.mesh import Mesh, box_corners
from nekboost.nek.mesh_writer import mesh_files
from nekboost.storage.tables import read_modes
from nekboost.storage.waves import read_waves

sys.path.append(str(Path(__file__).with_name("sweep")))
from sweep import execute, size_file, write_case

_FOLDER = click.Path(file_okay=False, path_type=Path)
_LAYERS, _AMPLITUDE, _PLAIN_STEPS = 3, 1e-5, 100
#: The wavenumber, Δt, the viscosity, and the rest of the .par.
_FLOWS = {
    "heated": (3.5, 0.03, 0.012, "userParam01 = 1\n[TEMPERATURE]\nconductivity = 0.016\nrhoCp = 1"),
    "outflow": (1.1, 0.025, 0.004, "userParam02 = 0.3"),
}


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("cases", type=_FOLDER)
def write(cases: Path) -> None:
    """Write the two cases to build."""
    for dimension in (2, 3):
        size = size_file(dimension, lx1=7, lxd=10, elements=40)
        write_case(cases / f"{dimension}d", "box", size, Path(__file__).with_name("extruded.usr"))


def _mesh(flow: str, span: float) -> Mesh:
    """A narrow box heated from below and from a side; or a step with a symmetry face above it."""
    is_heated = flow == "heated"
    corners = box_corners([0, 0.3, 0.6], [0, 0.3, 0.7, 1])
    if not is_heated:
        corners = box_corners([-1, 0, 1, 2.5, 4, 6], [-1, 0, 1])[1:]
    if span:
        lines = np.linspace(0, span, _LAYERS + 1)
        rings = [np.insert(corners, 2, z, axis=2) for z in lines]
        corners = np.concatenate([np.hstack(rings[k : k + 2]) for k in range(_LAYERS)])
    mesh = Mesh(corners, fields=1 + is_heated)
    if span:
        mesh.set_periodic((0, 0, span))
    mesh.set_boundary("W")
    if is_heated:
        mesh.set_boundary("t", field=1)
        mesh.set_boundary("I", lambda x, *_: np.isclose(x, 0.6), field=1)
    else:
        for code, axis, place in (("v", 0, -1), ("O", 0, 6), ("SYM", 1, 1)):
            mesh.set_boundary(code, lambda *at: np.isclose(at[axis], place))  # noqa: B023
    return mesh


def _lay_out(flow: str, folder: Path, span: float, general: str) -> None:
    _, dt, viscosity, rest = _FLOWS[flow]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "SESSION.NAME").write_text("box\n./\n")
    (folder / "box.par").write_text(
        f"[PRESSURE]\nresidualTol = 1e-11\nresidualProj = yes\n"
        f"[VELOCITY]\nviscosity = {viscosity}\ndensity = 1\nresidualTol = 1e-12\n"
        f"[GENERAL]\n{general}\ndt = {dt}\nvariableDt = no\ntimeStepper = bdf3\n"
        f"writeInterval = 10000000\nwriteDoublePrecision = yes\n{rest}\n"
        + "residualTol = 1e-12\n"
        * (flow == "heated")
    )
    for suffix, content in mesh_files(_mesh(flow, span)).items():
        (folder / f"box{suffix}").write_bytes(content)


def _leading(index: dict | None, log: str) -> complex:
    if not index:
        raise click.ClickException(log)
    return complex(index["modes"][0]["growth_rate"], index["modes"][0]["angular_frequency"])


@main.command()
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.argument("flow", type=click.Choice(list(_FLOWS)))
def run(cases: Path, out: Path, flow: str) -> None:
    """The exit code is 1 if the two eigenvalues differ by a thousandth of their size."""
    wavenumber, dt, *_ = _FLOWS[flow]
    span, nekboost = 2 * math.pi / wavenumber, [sys.executable, "-m", "nekboost"]
    plane, solid = (out.absolute() / flow / name for name in ("2d", "3d"))
    flat, deep = (str((cases / name / "nek5000").absolute()) for name in ("2d", "3d"))
    _lay_out(flow, plane, 0, "numSteps = 10000000")
    log = execute([*nekboost, "eig", "--wavenumber", str(wavenumber), "--", flat], plane)
    ours = _leading(read_waves(plane / "nekboost.out"), log)
    for name, amplitude in (("base", 0), ("start", _AMPLITUDE)):
        flags = ["--layers", str(_LAYERS), "--disturb", str(amplitude), "--out", str(solid / name)]
        execute([*nekboost, "extrude", *flags], plane)

    _lay_out(flow, solid, span, f"numSteps = {_PLAIN_STEPS}\nstartFrom = start/disturbed0.f00001")
    execute([deep], solid)
    names = "base/disturbed0.f00001", "start/disturbed0.f00001", "box0.f00001"
    base, start, end = (np.asarray(read_field(solid / name).velocity) for name in names)
    miss = (end - base) / math.exp(ours.real * _PLAIN_STEPS * dt) - (start - base)
    share = np.abs(miss).max() / np.abs(start - base).max()
    click.echo(f"2D mesh: {ours:.7f}. A plain 3D run departs from that mode by {share:.1e}")

    _lay_out(flow, solid, span, "numSteps = 10000000\nstartFrom = base/disturbed0.f00001")
    log = execute([*nekboost, "eig", "--", deep], solid)
    theirs = _leading(read_modes(solid / "nekboost.out"), log)
    click.echo(f"3D mesh: {theirs:.7f}. They differ by {abs(theirs - ours):.1e}")
    sys.exit(abs(theirs - ours) > 1e-3 * abs(ours))


if __name__ == "__main__":
    main()
