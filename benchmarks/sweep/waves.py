"""Are the 3D modes right? Parallel flows on real Nek5000, against a dense radial computation.

    python benchmarks/sweep/waves.py write CASE     # then build `waves` in that folder
    python benchmarks/sweep/waves.py run CASE OUT

The flows are channels, pipes and annuli, with and without swirl, heat, a sponge, a symmetry face
and the stress formulation. The exit code is 1 if a run fails, misses a mode, or is off by 1e-5 of
the flow's rate. A problem that has its result in OUT is not repeated.
"""

import json
import shutil
import sys
from pathlib import Path
from string import Template

import click
import numpy as np
from parallel import Parallel, distance, draw, spectrum
from sweep import execute

from nekboost import resources
from nekboost.nek.mesh import Mesh, box_mesh
from nekboost.nek.mesh_writer import mesh_files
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
    if case.exists():
        raise click.ClickException(f"{case} exists. Name a new folder.")
    values = {"dimension": 2, "lx1": 8, "lxd": 12, "elements": _ALONG * _ACROSS, "min_ranks": 1}
    size = Template((resources.CASE_TEMPLATES / "SIZE").read_text()).substitute(values)
    case.mkdir(parents=True)
    (case / "SIZE").write_text(size.replace("ldimt=1", "ldimt=2").replace("lx1m=1", "lx1m=lx1"))
    (case / "SESSION.NAME").write_text("waves\n./\n")
    (case / resources.SHIM_NAME).write_bytes(resources.shim())
    shutil.copy(Path(__file__).with_name("waves.usr"), case)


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


@main.command()
@click.argument("case", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=40, show_default=True)
def run(case: Path, out: Path, seed: int, count: int) -> None:
    """Run the problems in folders of OUT."""
    if not (solver := (case / "nek5000").absolute()).exists():
        raise click.ClickException(f"there is no {solver}. Build the case `waves` there.")
    errors = []
    for number in range(count):
        flow, folder = draw(seed, number), out / f"waves-{seed}-{number}"
        if not (stored := folder / "result.json").exists():
            stored.write_text(json.dumps(worst_error(flow, str(solver), folder)))
        errors.append(error := json.loads(stored.read_text()))
        extras = (
            name for name in ("swirl", "conductivity", "drag", "stress") if getattr(flow, name)
        )
        click.echo(
            f"{number:3} {error:.1e}{' WRONG' * (error > _ALLOWED)}  {flow.shape} at "
            f"{flow.wavenumber:g}, Re {flow.density / flow.viscosity:.0f}  {' '.join(extras)}"
        )
    wrong = sum(error > _ALLOWED for error in errors)
    click.echo(f"{wrong} of {count} wrong; the largest error is {max(errors):.1e}")
    sys.exit(bool(wrong))


if __name__ == "__main__":
    main()
