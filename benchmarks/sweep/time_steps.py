"""Are the modes by time steps right? The sweep's problems, each against the Jacobian's modes.

    python benchmarks/sweep/time_steps.py CASES OUT      # CASES as for sweep.py

The Jacobian's eigenvalue has no error in Δt, so a mode's own estimate of that counts with its
uncertainty. The exit code is 1 if a verdict is wrong, or if under 95% are within. Problems for
which the Jacobian gives no modes are left out. One that has its result in OUT is not repeated.
"""

import json
import shlex
import sys
from itertools import count
from pathlib import Path
from typing import Any

import click
from problems import Problem, draw
from sweep import execute, lay_out

_FOLDER = click.Path(file_okay=False, path_type=Path)
_OURS = [sys.executable, "-m", "nekboost"]


def search(problem: Problem, program: list[str], flags: list[str], folder: Path) -> dict[str, Any]:
    """The index of its modes; empty unless the search has converged."""
    lay_out(problem, folder)
    (folder / "run.log").write_text(execute([*program, "eig", "--count", "4", *flags], folder))
    summary = json.loads((folder / "nekboost.out" / "summary.json").read_text())
    index = folder / "nekboost.out" / "modes" / "modes.json"
    return {} if summary["exit_code"] else dict(json.loads(index.read_text()))


def value(mode: dict[str, Any]) -> complex:
    return complex(mode["growth_rate"], mode["angular_frequency"])


def compare(problem: Problem, program: list[str], solver: list[str], folder: Path) -> Any:
    exact = search(problem, _OURS, ["--max-steps", "1500", *solver], folder / "jacobian")
    if exact.get("method") != "jacobian":
        return None
    flags = ["--stepping", "stokes", "--max-steps", "30000", *solver]
    if not (found := search(problem, program, flags, folder / "steps")):
        return {"within": [], "is_wrong": False}
    within = []
    for mode in found["modes"]:
        gaps = [abs(value(mode) - value(own)) - own["tolerance"] for own in exact["modes"]]
        within.append(min(gaps) <= mode["uncertainty"] + mode.get("time_step_error", 0.0))
        exact["modes"].pop(gaps.index(min(gaps)))
    states = (index["verdict"].split()[2:4] for index in (exact, found))
    return {"within": within, "is_wrong": next(states) != next(states)}


@click.command(help=__doc__)
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", "wanted", default=50, show_default=True, help="Problems to compare.")
@click.option("--program", help="In place of this `nekboost`, for the time steps.")
def main(cases: Path, out: Path, seed: int, wanted: int, program: str) -> None:
    command, results = shlex.split(program) if program else _OURS, []
    for number in count():
        if not (problem := draw(seed, number)).has_steady_state:
            continue
        solver = ["--", str((cases / problem.binary / "nek5000").absolute())]
        if not (stored := out / f"steps-{seed}-{number}" / "result.json").exists():
            stored.write_text(json.dumps(compare(problem, command, solver, stored.parent)))
        if result := json.loads(stored.read_text()):
            results.append(result)
            marks = "".join("-+"[within] for within in result["within"]) or "ends"
            click.echo(f"{number:3} {marks}{' WRONG' * result['is_wrong']}  {problem.label}")
        if len(results) >= wanted or number > 4 * wanted:
            break
    within = [flag for result in results for flag in result["within"]]
    wrong, ended = sum(r["is_wrong"] for r in results), sum(not r["within"] for r in results)
    click.echo(
        f"{wrong} wrong verdicts in {len(results)}; {sum(within)} of {len(within)} eigenvalues "
        f"within their uncertainty; {ended} searches ended without a result"
    )
    sys.exit(bool(wrong) or not within or sum(within) < 0.95 * len(within))


if __name__ == "__main__":
    main()
