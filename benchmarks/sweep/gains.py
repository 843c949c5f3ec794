"""Are the gains the largest? The sweep's problems, each against dense singular values.

    python benchmarks/sweep/gains.py CASES OUT      # CASES as for sweep.py

Each problem draws its command, time or frequency, count, scalar weight and boxes. The judge is the
dense Jacobian of modes.py, with scipy's exponential, inverse and SVD. A run may refuse. The exit
code is 1 if one that ends with 0 is wrong, or if a fifth refuse. OUT keeps the results.
"""

import json
import random
import re
import sys
from itertools import count, islice
from pathlib import Path
from typing import Any

import click
import numpy as np
from modes import dense_jacobian
from problems import Problem, draw
from scipy import linalg
from sweep import execute, lay_out

_FOLDER = click.Path(file_okay=False, path_type=Path)
#: The share by which a gain may be off, by the method that found it.
_ALLOWED = {"jacobian": 2e-4, "time_steps": 1e-2}


def draw_question(problem: Problem, rng: random.Random) -> dict[str, Any]:
    """The options, by their names. A box is the left or the right half of the domain."""
    speed, length, viscosity = (
        float(re.findall(rf"{key} = (\S+)", problem.par)[0])
        for key in ("userParam01", "userParam02", "viscosity")
    )
    time = length / max(speed, 30 * viscosity / length) * 10 ** rng.uniform(-0.7, 0.5)
    options: dict[str, Any] = {"count": rng.choice([1, 1, 2, 3])}
    options |= rng.choice([{"time": time}, {"time": time}, {"omega": rng.choice([0, 2 / time])}])
    if "time" in options and problem.binary == "pnpn2" and rng.random() < 0.3:
        options |= {"stepping": "stokes", "count": 1}
    if problem.heated and rng.random() < 0.6:
        options["scalar-weight"] = rng.choice([0.1, 1, 10]) * (speed / problem.heat) ** 2
    middle = length / (2 if problem.label.startswith(("lid", "buoyant")) else 1)
    for name in ("input-box", "response-box"):
        if rng.random() < 0.3:
            options[name] = rng.choice([(-middle, middle), (middle, 3 * middle)])
    return options


def dense_gains(options: dict[str, Any], solver: str, folder: Path) -> np.ndarray:
    matrix, mass, unknowns, units = dense_jacobian(solver, folder)
    layout, moving, roots = unknowns.layout, mass > 0, np.sqrt(mass[mass > 0])
    rows = matrix[~moving][:, moving] / roots
    lengths = np.linalg.norm(rows, axis=1)
    basis = linalg.null_space(rows[lengths > 0] / lengths[lengths > 0, None], rcond=1e-9)
    own = basis.T @ (matrix[moving][:, moving] / np.outer(roots, roots)) @ basis
    if "time" in options:
        own = linalg.expm(options["time"] * own)
    else:
        own = linalg.inv(1j * options["omega"] * np.eye(len(own)) - own)
    weights = np.where(unknowns.is_scalar, options.get("scalar-weight", 0), 1) * units**2
    sides = []
    for name in ("response-box", "input-box"):
        low, high = options.get(name, (-np.inf, np.inf))
        is_inside = (low < layout.centres[:, :1]) & (layout.centres[:, :1] < high)
        slots = unknowns.slot_mass(np.resize(layout.mass, layout.size_of(layout.core)))
        part, whole = (unknowns.numbering.assemble(s)[moving] for s in (slots * is_inside, slots))
        sides.append(part / whole)
    weights = weights[moving]
    out, into = np.sqrt(sides[0] * weights), np.sqrt(sides[1] / np.where(weights, weights, np.inf))
    return np.asarray(linalg.svdvals((out[:, None] * basis) @ own @ (basis.T * into)) ** 2)


def outcome(problem: Problem, options: dict[str, Any], solver: str, folder: Path) -> Any:
    """The worst error and the method, or the words of a refusal."""
    lay_out(problem, folder)
    command = "growth" if "time" in options else "resolvent"
    flags = [f"--{name}={','.join(map(str, np.ravel(value)))}" for name, value in options.items()]
    flags += ["--base-tol", repr(problem.tol / 10), "--max-steps", "30000"]
    log = execute([sys.executable, "-m", "nekboost", command, *flags, "--", solver], folder)
    (folder / "run.log").write_text(log)
    summary = json.loads((folder / "nekboost.out" / "summary.json").read_text())
    if summary["exit_code"]:
        return f"{summary['status']}: {summary['message'][:110]}"
    found = json.loads((folder / "nekboost.out" / command / "gains.json").read_text())
    general = f"numSteps = 99\nstartFrom = {Path(found['base_flow']).name}\nuserParam16 = 1"
    (folder / "sweep.par").write_text(problem.par.format(general=general))
    expected = dense_gains(options, solver, folder)[: options["count"]]
    ours = np.array([gain["gain"] for gain in found["gains"]])
    return float(np.abs(ours / expected - 1).max()), found["method"]


@click.command(help=__doc__)
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", "wanted", default=40, show_default=True, help="Problems to run.")
def main(cases: Path, out: Path, seed: int, wanted: int) -> None:
    problems = ((number, draw(seed, number)) for number in count())
    wrong = refused = 0
    for number, problem in islice((own for own in problems if own[1].has_steady_state), wanted):
        if not (solver := (cases / problem.binary / "nek5000").absolute()).exists():
            raise click.ClickException(f"there is no {solver}. Build the case `sweep` there.")
        options = draw_question(problem, random.Random(f"gains-{seed}-{number}"))
        folder = out.absolute() / f"gains-{seed}-{number}"
        if not (stored := folder / "result.json").exists():
            stored.write_text(json.dumps(outcome(problem, options, str(solver), folder)))
        if isinstance(verdict := json.loads(stored.read_text()), str):
            refused += 1
        else:
            wrong += (is_wrong := not verdict[0] <= _ALLOWED[verdict[1]])
            verdict = f"{verdict[0]:.1e}{' WRONG' * is_wrong}"
        click.echo(f"{number:3} {problem.label}; {', '.join(options)}: {verdict}")
    click.echo(f"{wrong} of {wanted} wrong; {refused} refused")
    sys.exit(bool(wrong) or 5 * refused >= wanted)


if __name__ == "__main__":
    main()
