"""Are the 3D modes right? Parallel flows on real Nek5000, against a dense radial computation.

    python benchmarks/sweep/waves.py write CASE     # then build `waves` in that folder
    python benchmarks/sweep/waves.py run CASE OUT
    python benchmarks/sweep/waves.py run CASE OUT --neutral --count 10

The flows are channels, pipes and annuli, with and without swirl, heat, a sponge, a symmetry face
and the stress formulation. The exit code is 1 if a run fails, misses a mode, or is off by 1e-5 of
the flow's rate. With --neutral, an onset over a range of wavenumbers is followed as a flow along x
is switched on, and the largest growth rate must be zero at both ends of the curve.
A problem that has its result in OUT is not repeated.
"""

import json
import shutil
import sys
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from parallel import Parallel, distance, draw, draw_unstable, spectrum
from sweep import execute, size_file, write_case

from nekboost.nek.mesh import Mesh, box_mesh
from nekboost.nek.mesh_writer import mesh_files
from nekboost.storage.neutral import read_curve
from nekboost.storage.waves import read_waves

_FOLDER = click.Path(file_okay=False, path_type=Path)
_MODES, _ALLOWED = 3, 1e-5
_ALONG, _ACROSS = 4, 4


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("case", type=_FOLDER)
def write(case: Path) -> None:
    """Write the case to build."""
    size = size_file(2, lx1=8, lxd=12, elements=_ALONG * _ACROSS)
    size = size.replace("ldimt=1", "ldimt=2").replace("lx1m=1", "lx1m=lx1")
    write_case(case, "waves", size, Path(__file__).with_name("waves.usr"))


def _mesh(flow: Parallel) -> Mesh:
    scalars = flow.swirl + bool(flow.conductivity)
    lines = np.linspace(0, flow.length, _ALONG + 1), np.linspace(flow.inner, 1, _ACROSS + 1)
    mesh = box_mesh(*lines, fields=1 + scalars)
    mesh.set_periodic((flow.length, 0))
    inner = {"pipe": ("A", "A"), "half": ("SYM", "I")}.get(flow.shape)
    for field in range(1 + scalars):
        mesh.set_boundary("t" if field else "v", field=field)
        if inner:
            mesh.set_boundary(inner[field > 0], lambda x, y: np.isclose(y, 0), field)
    return mesh


def lay_out(flow: Parallel, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    numbers = flow.u1, flow.u2, flow.w1, flow.w3, flow.t1, flow.t2, flow.gx, flow.gy, flow.drag
    switches = {"axiSymmetry": flow.axisymmetric, "swirl": flow.swirl}
    switches["stressFormulation"] = flow.stress
    diffusions = [flow.viscosity] * flow.swirl + [flow.conductivity] * bool(flow.conductivity)
    lines = [
        "[GENERAL]\nnumSteps = 10000000\nwriteInterval = 10000000",
        "dt = 0.005\nvariableDt = no\ntimeStepper = bdf3",
        *(f"userParam{k:02d} = {value!r}" for k, value in enumerate(numbers, 1)),
        "[PROBLEMTYPE]",
        *(f"{name} = {'yes' if is_on else 'no'}" for name, is_on in switches.items()),
        "[PRESSURE]\nresidualTol = 1e-11\n[VELOCITY]\nresidualTol = 1e-12",
        f"viscosity = {flow.viscosity!r}\ndensity = {flow.density!r}",
    ]
    for k, value in enumerate(diffusions):
        words = (
            ("SCALAR01", "diffusivity", "density")
            if k
            else ("TEMPERATURE", "conductivity", "rhoCp")
        )
        lines.append(f"[{words[0]}]\n{words[1]} = {value}\n{words[2]} = {flow.density}")
        lines.append("residualTol = 1e-12")
    (folder / "waves.par").write_text("\n".join(lines) + "\n")
    (folder / "SESSION.NAME").write_text("waves\n./\n")
    for suffix, content in mesh_files(_mesh(flow)).items():
        (folder / f"waves{suffix}").write_bytes(content)


def worst_error(flow: Parallel, solver: str, folder: Path) -> float:
    lay_out(flow, folder)
    flags = ["--wavenumber", str(flow.wavenumber), "--count", str(_MODES), "--max-steps", "500"]
    log = execute([sys.executable, "-m", "nekboost", "eig", *flags, "--", solver], folder)
    (folder / "run.log").write_text(log)
    index = read_waves(folder / "nekboost.out")
    found = [
        complex(m["growth_rate"], m["angular_frequency"]) for m in (index or {}).get("modes", ())
    ]
    return distance(found, spectrum(flow)) if len(found) == _MODES else np.inf


def worst_growth_rate(flow: Parallel, solver: str, folder: Path) -> float:
    """By the judge, at the wavenumber that is claimed and at a grid of others."""
    lay_out(flow, folder)
    what, others = "userParam08 --between 0.1 8 --wavenumber 0.4:3:4", np.linspace(0.4, 3, 9)
    if flow.swirl:
        what, others = "re --between 5 150 --wavenumber 0:2", np.arange(3.0)
    # The default is too tight for a slow flow along x beside a fast swirl.
    flags = f"neutral --param {what} --over userParam02 --to 0.5 --tol 1e-8".split()
    log = execute([sys.executable, "-m", "nekboost", *flags, "--", solver], folder)
    (folder / "run.log").write_text(log)
    points, errors = (read_curve(folder / "nekboost.out") or {}).get("points"), []
    if "the flow is stable at" in log:
        end = replace(flow, viscosity=1 / 150) if flow.swirl else replace(flow, gy=8)
        return max(0.0, *(spectrum(replace(end, wavenumber=k))[0].real for k in others))
    if not points or points[-1]["over"] != 0.5:
        return np.inf
    for point in (points[0], points[-1]):
        value = {"viscosity": 1 / point["parameter"]} if flow.swirl else {"gy": point["parameter"]}
        own, *rates = (
            spectrum(replace(flow, u2=point["over"], wavenumber=wavenumber, **value))
            for wavenumber in (point["wavenumber"], *others)
        )
        largest = max(values[0].real for values in (own, *rates))
        errors.append(min(abs(value.real) for value in own))
        # It must say so if, and only if, another mode has taken the lead.
        errors.append((np.inf if largest <= 0 else 0.0) if point["unstable"] else largest)
    return float(max(errors))


@main.command()
@click.argument("case", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=40, show_default=True)
@click.option("--neutral", is_flag=True, help="Judge neutral curves, not modes.")
def run(case: Path, out: Path, seed: int, count: int, neutral: bool) -> None:
    """Run the problems in folders of OUT."""
    if not (solver := (case / "nek5000").absolute()).exists():
        raise click.ClickException(f"there is no {solver}. Build the case `waves` there.")
    errors, drawn, judged = [], draw, worst_error
    if neutral:
        drawn, judged = draw_unstable, worst_growth_rate
    for number in range(count):
        flow, folder = (
            drawn(seed, number),
            out / f"{'neutral' if neutral else 'waves'}-{seed}-{number}",
        )
        if not (stored := folder / "result.json").exists():
            stored.write_text(json.dumps(judged(flow, str(solver), folder)))
        errors.append(error := json.loads(stored.read_text()))
        extras = (
            name for name in ("swirl", "conductivity", "drag", "stress") if getattr(flow, name)
        )
        where = f"at {flow.wavenumber:g}, Re {flow.density / flow.viscosity:.0f} " * (not neutral)
        click.echo(
            f"{number:3} {error:.1e}{' WRONG' * (error > _ALLOWED)}  {flow.shape} "
            f"{where}{' '.join(extras)}"
        )
    wrong = sum(error > _ALLOWED for error in errors)
    click.echo(f"{wrong} of {count} wrong; the largest error is {max(errors):.1e}")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
