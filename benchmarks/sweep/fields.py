"""Is the field right at the defaults, in any units and from any start?

    python benchmarks/sweep/fields.py CASES OUT      # CASES as for sweep.py

Each of the sweep's problems is solved in units that span six decades of speed and of length, by
the defaults or by --stepping stokes. It is then solved again from that field: as it is, in 32
bits, or slightly off. The judge is the same flow in units of one, at a far tighter tolerance.
The exit code is 1 if a field is off by more than 1e-4, if a run fails, or if a start nearby takes
more steps than the first. A problem that has its result in OUT is not repeated.
"""

import json
import random
import shlex
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
from problems import Problem, draw
from sweep import execute, lay_out

from nekboost.nek.field import Field
from nekboost.nek.field_reader import read_field
from nekboost.nek.field_writer import write_field

_FOLDER = click.Path(file_okay=False, path_type=Path)
_ALLOWED, _TIGHT = 1e-4, 1e-10
#: The longest verification, which any start may need.
_SPARE_STEPS = 60


def solve(
    problem: Problem, command: list[str], folder: Path, start: Field | None = None
) -> tuple[dict[str, Any], Field | None]:
    lay_out(problem, folder)
    if start:
        write_field(folder / "start.f00001", start)
        # A sponge must pull to the first start, and not to this one.
        general = "numSteps = 10000000\nstartFrom = start.f00001\nuserParam16 = -1"
        (folder / "sweep.par").write_text(problem.par.format(general=general))
    (folder / "run.log").write_text(execute(command, folder))
    summary = json.loads((folder / "nekboost.out" / "summary.json").read_text())
    return summary, read_field(summary["base_flow"]) if summary["base_flow"] else None


def error(field: Field | None, exact: Field, speed: float, heat: float) -> float:
    """The largest difference, over the range of that field."""
    if field is None:
        return np.inf
    assert field.velocity is not None and exact.velocity is not None
    errors = [np.abs(field.velocity / speed - exact.velocity).max() / np.abs(exact.velocity).max()]
    if field.temperature is not None and exact.temperature is not None:
        size = max(np.ptp(exact.temperature), heat / 100)
        errors.append(np.abs(field.temperature - exact.temperature).max() / size)
    return float(max(errors))


def nearby(field: Field, kind: str) -> Field:
    if kind == "32-bit":
        # The coordinates would replace the mesh's, and so change the problem.
        return replace(field.transformed(lambda a: a.astype(np.float32)), coordinates=None)
    assert field.velocity is not None
    return replace(field, velocity=field.velocity * (1 + 1e-5 * (kind == "slightly off")))


def try_problem(seed: int, number: int, program: list[str], cases: Path, folder: Path) -> Any:
    rng, unit = random.Random(f"fields-{seed}-{number}"), draw(seed, number, (1.0, 1.0))
    speed, length = (float(f"{10 ** rng.uniform(low, low + 6):.2g}") for low in (-4, -3))
    problem, flags = draw(seed, number, (speed, length)), rng.choice([[], ["--stepping", "stokes"]])
    kind = rng.choice(["the same", "32-bit", "slightly off"])
    solver = ["--max-steps", "20000", "--", str((cases / problem.binary / "nek5000").absolute())]
    tight = unit.tol / 10 ** -int(unit.label.rpartition("-")[2]) * _TIGHT
    judge = [sys.executable, "-m", "nekboost", "run", "--tol", repr(tight), *solver]
    label = f"{problem.label.rpartition(',')[0]}{', stokes' * bool(flags)}, then {kind}"
    summary, exact = solve(unit, judge, folder / "exact")
    # Rounding can stop it a little short.
    if exact is None and summary["best_field"] and summary["best_residual"] < 10 * tight:
        exact = read_field(summary["best_field"])
    if exact is None:
        return {"label": label, "runs": []}
    runs = [solve(problem, [*program, *flags, *solver], folder / "first")]
    if (first := runs[0][1]) is not None:
        runs += [solve(problem, [*program, *flags, *solver], folder / "again", nearby(first, kind))]
    figures = [
        (summary["steps"], error(field, exact, speed, problem.heat), summary.get("relative_error"))
        for summary, field in runs
    ]
    return {"label": label, "runs": figures}


@click.command(help=__doc__)
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", default=60, show_default=True)
@click.option("--only", type=int, multiple=True, help="Run just this problem.")
@click.option("--program", help="In place of this `nekboost run`.")
def main(
    cases: Path, out: Path, seed: int, count: int, only: tuple[int, ...], program: str
) -> None:
    command = shlex.split(program) if program else [sys.executable, "-m", "nekboost", "run"]
    errors, slower, unjudged = [], 0, 0
    for number in only or range(count):
        if not draw(seed, number).has_steady_state:
            continue
        if not (stored := out / f"fields-{seed}-{number}" / "result.json").exists():
            stored.write_text(json.dumps(try_problem(seed, number, command, cases, stored.parent)))
        runs = (result := json.loads(stored.read_text()))["runs"]
        errors += [off for _, off, _ in runs]
        slower += (is_slower := len(runs) == 2 and runs[1][0] > runs[0][0] + _SPARE_STEPS)
        unjudged += not runs
        cells = (f"{steps:6} {off:.0e} (says {said or np.nan:.0e})" for steps, off, said in runs)
        marks = " WRONG" * any(off > _ALLOWED for _, off, _ in runs) + " SLOWER" * is_slower
        click.echo(f"{number:3} {' '.join(cells)}{marks}  {result['label']}")
    done = [off for off in errors if off < np.inf]
    click.echo(
        f"{len(done)} of {len(errors)} runs converged, off by {max(done, default=np.nan):.1e} at "
        f"most; {slower} starts nearby were slower; {unjudged} problems had no tight solution"
    )
    sys.exit(bool(slower) or max(errors, default=np.inf) > _ALLOWED)


if __name__ == "__main__":
    main()
