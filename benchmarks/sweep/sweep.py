"""Is "converged" true? Many small runs on real Nek5000, each judged by a plain restart.

    python benchmarks/sweep/sweep.py write CASES     # then build `sweep` in both of its folders
    python benchmarks/sweep/sweep.py run CASES OUT

A claim is false if the restart's residual is above 3 times the one reported, and above the
rounding errors. The exit code is 1 if any is, or if under 95% of the steady problems converge.
"""

import json
import math
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path
from string import Template
from typing import Any

import click
import numpy as np
from problems import ELEMENTS, Problem, draw

from nekboost import resources

_FOLDER = click.Path(file_okay=False, path_type=Path)
_JUDGED_STEPS = slice(14, 25)
#: A rate below this share of a field's level in one step says nothing.
_ROUNDING = 1e-13


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@click.argument("cases", type=_FOLDER)
def write(cases: Path) -> None:
    """Write the two cases to build."""
    for name, lx2 in (("pnpn2", "lx1-2"), ("pnpn", "lx1")):
        size = size_file(2, lx1=6, lxd=9, elements=ELEMENTS**2).replace("lx2=lx1-2", f"lx2={lx2}")
        write_case(cases / name, "sweep", size, Path(__file__).with_name("sweep.usr"))


def size_file(dimension: int, lx1: int, lxd: int, elements: int) -> str:
    template = Template((resources.CASE_TEMPLATES / "SIZE").read_text())
    return template.substitute(
        dimension=dimension, lx1=lx1, lxd=lxd, elements=elements, min_ranks=1
    )


def write_case(folder: Path, name: str, size: str, usr: Path) -> None:
    """What a build needs. Each run brings its own mesh and .par."""
    if folder.exists():
        raise click.ClickException(f"{folder} exists. Name a new folder.")
    folder.mkdir(parents=True)
    (folder / "SIZE").write_text(size)
    (folder / "SESSION.NAME").write_text(f"{name}\n./\n")
    (folder / resources.SHIM_NAME).write_bytes(resources.shim())
    shutil.copy(usr, folder / f"{name}.usr")


def execute(command: list[str], folder: Path) -> str:
    environment = {k: v for k, v in os.environ.items() if k != "NEKBOOST_CONNECTION"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=False)
    return (done.stdout + done.stderr).decode(errors="replace")


def judge(problem: Problem, field: str, solver: str, folder: Path) -> tuple[float, float]:
    """The residual of a plain restart by the manual's definition, and its rounding errors."""
    general = f"numSteps = {_JUDGED_STEPS.stop}\nstartFrom = {Path(field).name}\nuserParam16 = 1"
    (folder / "sweep.par").write_text(problem.par.format(general=general))
    lines = execute([solver], folder).splitlines()
    rows = np.array([line.split()[2:] for line in lines if line.startswith("judge")], float)
    if len(rows) < _JUDGED_STEPS.stop or not np.isfinite(rows).all():
        return math.inf, 0.0
    dt = float(next(line for line in lines[::-1] if line.startswith("Step")).split("DT=")[1][:14])
    rate, speed, scalar_rate, spread, level = rows[_JUDGED_STEPS].max(axis=0)
    size = max(spread, 1e-4 * level)
    factor = max(speed, 1) / size if problem.heated and size else 0.0
    return max(rate, factor * scalar_rate), _ROUNDING * max(speed, factor * level) / dt


def lay_out(problem: Problem, folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    (folder / "SESSION.NAME").write_text("sweep\n./\n")
    (folder / "sweep.par").write_text(problem.par.format(general="numSteps = 10000000"))
    for suffix, content in problem.mesh.items():
        (folder / f"sweep{suffix}").write_bytes(content)


def try_problem(problem: Problem, program: list[str], solver: str, folder: Path) -> dict[str, Any]:
    lay_out(problem, folder)
    log = ""
    for limit in filter(None, (problem.stop, 20_000)):
        flags = ["--resume", "--tol", repr(problem.tol), "--max-steps", str(limit)]
        log += execute([*program, *flags, "--", solver], folder)
    (folder / "run.log").write_text(log)
    (folder / "nekboost.out" / "solver.log").unlink(missing_ok=True)
    summary = json.loads((folder / "nekboost.out" / "summary.json").read_text())
    result = {key: summary.get(key) for key in ("status", "steps", "residual", "warnings")}
    result |= {"steady": problem.has_steady_state, "false": False, "restart": None}
    if summary["status"] == "converged":
        result["restart"], rounding = judge(problem, summary["base_flow"], solver, folder)
        holds = result["restart"] <= max(3 * summary["residual"], rounding)
        result["false"] = not (holds and problem.has_steady_state)
    return result


@main.command()
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=120, show_default=True)
@click.option("--only", type=int, multiple=True, help="Run just this problem.")
@click.option("--program", help="In place of this `nekboost run`: another release, or flags.")
@click.option("--binary", default="nek5000", show_default=True, help="Its name in each case.")
def run(
    cases: Path, out: Path, seed: int, count: int, only: tuple[int, ...], program: str, binary: str
) -> None:
    """Run the problems in folders of OUT. One that has its result there is not repeated."""
    command = shlex.split(program) if program else [sys.executable, "-m", "nekboost", "run"]
    results = []
    for number in only or range(count):
        problem, folder = draw(seed, number), out / f"sweep-{seed}-{number}"
        if not (solver := (cases / problem.binary / binary).absolute()).exists():
            raise click.ClickException(f"there is no {solver}. Build the case `sweep` there.")
        if not (stored := folder / "result.json").exists():
            stored.write_text(json.dumps(try_problem(problem, command, str(solver), folder)))
        results.append(result := json.loads(stored.read_text()))
        numbers = (f"{result[key] or math.nan:.1e}" for key in ("residual", "restart"))
        marks = " FALSE" * result["false"] + " WARNED" * bool(result["warnings"])
        click.echo(
            f"{number:3} {result['status']:10}{result['steps']:6} {' '.join(numbers)}{marks}  "
            f"{problem.label}{', resumed' * bool(problem.stop)}"
        )
    false, steady = (sum(result[key] for result in results) for key in ("false", "steady"))
    true = sum(result["status"] == "converged" and not result["false"] for result in results)
    click.echo(f"{false} false claims; {true} of {steady} problems with a steady state converged")
    sys.exit(bool(false) or true < 0.95 * steady)


if __name__ == "__main__":
    main()
