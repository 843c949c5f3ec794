"""The Nek5000 cases of docs/orbits.md, and the judges of their orbits.

    python benchmarks/orbits/periodic_cases.py write pulsating|turek|loop DIR    # build it there
    python benchmarks/orbits/periodic_cases.py womersley OUT
    python benchmarks/orbits/periodic_cases.py disturb OUT FIELD
    python benchmarks/orbits/periodic_cases.py strobe OUT FIELD...

`disturb` writes the orbit's first snapshot with a little more amplitude. Start a plain run from it,
with a Δt that divides the period, and let it write a field after each period. `strobe` then prints
how each change from one field to the next compares with the one before: the leading multiplier.
"""

from dataclasses import replace
from pathlib import Path
from string import Template

import click
import numpy as np
from numpy.typing import NDArray

from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field
from nekboost.nek.mesh import Curve, Mesh, block_corners, box_corners, box_mesh
from nekboost.nek.mesh_writer import mesh_files
from nekboost.post.reading.loading import load_flow
from nekboost.post.reading.orbits import orbit_of, snapshots
from nekboost.resources import CASE_TEMPLATES, SHIM_NAME, shim

_PATH = click.Path(path_type=Path)
_PAR = """[GENERAL]
numSteps = 10000000
dt = {dt}
variableDt = no
timeStepper = bdf3
writeInterval = 10000000
writeDoublePrecision = yes
userParam01 = {number}
userParam02 = {value}
[PRESSURE]
residualTol = 1e-8
residualProj = yes
[VELOCITY]
viscosity = {viscosity}
density = 1
residualTol = 1e-10
"""
_HEAT = "[TEMPERATURE]\nconductivity = 1\nrhoCp = 1\nresidualTol = 1e-10\n"
#: The pulsating channel's period, viscosity and steady force.
_PERIOD, _VISCOSITY, _MEAN_FORCE = 5.0, 0.02, 0.02


def pulsating() -> tuple[Mesh, str]:
    mesh = box_mesh(np.linspace(0, 6, 4), [-1, -0.8, -0.5, 0, 0.5, 0.8, 1])
    mesh.set_boundary("W")
    mesh.set_periodic((6, 0))
    return mesh, _PAR.format(dt=0.005, number=1, value=_PERIOD, viscosity=_VISCOSITY)


def turek() -> tuple[Mesh, str]:
    """Schäfer and Turek's case 2D-2."""
    side, radii = 0.1 * np.tan(np.linspace(-np.pi / 4, np.pi / 4, 4)), (0.05, 0.072)
    behind = 0.1 + 1.9 * np.linspace(0, 1, 14)[1:] ** 1.25
    box = box_corners(np.r_[-0.2, side, behind], np.r_[-0.2, side, 0.21])
    box = box[np.abs(box.mean(axis=1)).max(axis=1) > 0.1]
    square = np.concatenate([(0.1 + 1j * side[:-1]) * 1j**turn for turn in range(5)])[:13]
    rings = np.array([*(radius * square / np.abs(square) for radius in radii), square])
    mesh = Mesh(0.2 + np.concatenate([block_corners(np.dstack([rings.real, rings.imag])), box]))
    for element in range(12):
        mesh.curves.append(Curve(element, 3, "C", (-radii[0],)))
        mesh.curves.append(Curve(element, 1, "C", (radii[1],)))
        mesh.curves.append(Curve(12 + element, 3, "C", (-radii[1],)))
    mesh.set_boundary("W")
    mesh.set_boundary("v", lambda x, y: np.isclose(x, 0))
    mesh.set_boundary("O", lambda x, y: np.isclose(x, 2.2))
    return mesh, _PAR.format(dt=0.0005, number=2, value=0, viscosity=0.001)


def loop() -> tuple[Mesh, str]:
    """Heated from below. Its steady circulation ends in a subcritical Hopf bifurcation."""
    mesh = box_mesh(np.linspace(0, 2 * np.pi, 5), [0, 0.5, 1], fields=2)
    mesh.set_boundary("W")
    mesh.set_boundary("t", field=1)
    mesh.set_periodic((2 * np.pi, 0))
    return mesh, _PAR.format(dt=0.0004, number=3, value=40000, viscosity=10) + _HEAT


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("name", type=click.Choice(["pulsating", "turek", "loop"]))
@click.argument("folder", type=_PATH)
def write(name: str, folder: Path) -> None:
    mesh, par = {"pulsating": pulsating, "turek": turek, "loop": loop}[name]()
    sizes = {"dimension": 2, "lx1": 8, "lxd": 12, "elements": len(mesh), "min_ranks": 1}
    files = {name + suffix: content for suffix, content in mesh_files(mesh).items()}
    files |= {SHIM_NAME: shim(), f"{name}.par": par.encode()}
    files[f"{name}.usr"] = Path(__file__).with_name("periodic.usr").read_bytes()
    files["SIZE"] = Template((CASE_TEMPLATES / "SIZE").read_text()).substitute(sizes).encode()
    files["SESSION.NAME"] = f"{name}\n./\n".encode()
    folder.mkdir()
    for file, content in files.items():
        (folder / file).write_bytes(content)


@main.command()
@click.argument("out", type=_PATH)
def womersley(out: Path) -> None:
    mean, omega, worst = load_flow(out), 2 * np.pi / _PERIOD, 0.0
    y, root = mean.mesh.coordinates[1], np.sqrt(1j * omega / _VISCOSITY)
    steady = _MEAN_FORCE * (1 - y**2) / (2 * _VISCOSITY)
    wave = (1 - np.cosh(root * y) / np.cosh(root)) / (1j * omega)
    for flow in snapshots(mean, orbit_of(mean) or {}):
        exact = steady + (wave * np.exp(1j * omega * flow.field.time)).real
        worst = max(worst, np.abs(flow.velocity - [exact, 0 * exact]).max())
    click.echo(
        f"largest error {worst:.1e}; of the mean {np.abs(mean.velocity[0] - steady).max():.1e}"
    )


@main.command()
@click.argument("out", type=_PATH)
@click.argument("field", type=_PATH)
@click.option("--share", default=1e-3, show_default=True, help="Of the amplitude.")
def disturb(out: Path, field: Path, share: float) -> None:
    mean = load_flow(out)
    first = next(snapshots(mean, orbit_of(mean) or {}))
    velocity = first.velocity + share * (first.velocity - mean.velocity)
    write_field(field, replace(first.stored, velocity=velocity))


@main.command()
@click.argument("out", type=_PATH)
@click.argument("fields", nargs=-1, type=_PATH)
@click.option("--before", default=np.inf, help="Look only at lower x, which a start leaves first.")
def strobe(out: Path, fields: tuple[Path, ...], before: float) -> None:
    mean = load_flow(out)
    seen = mean.mesh.coordinates[0] < before

    def values(field: Field) -> NDArray[np.float64]:
        parts = [own for own in (field.velocity, field.temperature) if own is not None]
        sizes = [np.std(own) for own in (mean.velocity, mean.temperature) if own is not None]
        return np.hstack([(p[..., seen] / s).ravel() for p, s in zip(parts, sizes, strict=True)])

    states = [values(own.stored) for own in snapshots(mean, orbit_of(mean) or {})]
    series, turns = (
        np.fft.fft(states, axis=0, norm="forward"),
        np.fft.fftfreq(len(states), 1 / len(states)),
    )

    def departure(state: NDArray[np.float64]) -> NDArray[np.float64]:
        """From the nearest point of the orbit: a shift along it neither grows nor decays."""
        phase = 0.0
        for _ in range(30):
            waves = np.exp(1j * turns * phase)
            gap, along = state - (waves @ series).real, (1j * turns * waves @ series).real
            phase += gap @ along / (along @ along)
        return np.asarray(gap)

    changes = np.diff([departure(values(read_field(field))) for field in fields], axis=0)
    for number, (earlier, later) in enumerate(zip(changes, changes[1:], strict=False), 3):
        click.echo(f"field {number}: {later @ earlier / (earlier @ earlier):.5f}")


if __name__ == "__main__":
    main()
