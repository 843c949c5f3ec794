"""Are the leading modes all there? The sweep's problems, each against a dense eigenvalue solve.

    python benchmarks/sweep/modes.py CASES OUT      # CASES as for sweep.py

The judge restarts the solver from the base flow, and builds a dense Jacobian from central
differences of the whole residual. It uses no element block, no factors and no Krylov method.
A problem is left out if its steady state depends on Δt and its scheme disagrees with its Jacobian.
The exit code is 1 if a mode is missing, or further off than its uncertainty and the judge's.
A problem that has its result in OUT is not repeated.
"""

import json
import sys
from itertools import count
from pathlib import Path

import click
import numpy as np
from problems import Problem, draw
from scipy import linalg
from sweep import execute, lay_out

from nekboost.maps.jacobian import Jacobian
from nekboost.maps.unknowns import Unknowns
from nekboost.state.messages import Order, Vector

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from coupling import coupled

_FOLDER = click.Path(file_okay=False, path_type=Path)
_MODES = 4
#: The share of an eigenvalue by which the judge itself may err.
_JUDGE_ERROR = 1e-6


def dense_jacobian(solver: str, folder: Path) -> tuple[Vector, Vector, Unknowns, Vector]:
    """J, the diagonal of M, their unknowns, and the unit in which J has each."""
    with coupled([solver], folder) as (driver, layout):
        base = driver.fetch_state()[: layout.size_of(layout.core)]
        driver.execute(Order(3))
        unknowns = Jacobian(driver, layout).unknowns

        def residual(state: Vector) -> Vector:
            return driver.inquire(Order(state=state, residual=True))

        mass = unknowns.numbering.assemble(unknowns.slot_mass(residual(base)[2]))
        sums = np.bincount(unknowns.field_of, np.abs(unknowns.from_state(base)))
        sizes = sums / np.maximum(np.bincount(unknowns.field_of), 1)
        # The residual is quadratic, so that differences may be long.
        steps = np.where(sizes > 1e-9, sizes, 1.0)[unknowns.field_of]
        matrix = np.zeros((unknowns.size, unknowns.size))
        for k in np.flatnonzero(mass):
            move = unknowns.to_state(steps[k] * (np.arange(unknowns.size) == k))
            change = residual(base + move)[1] - residual(base - move)[1]
            matrix[:, k] = unknowns.assemble(change) / (2 * steps[k])
        if unknowns.forcing is not None:
            volumes = np.zeros_like(base)
            volumes[layout.spans["vx"]] = layout.mass.ravel()
            matrix[unknowns.forcing] = unknowns.assemble(volumes)
        if unknowns.net_flux is not None:
            pressures = unknowns.field_of == len(layout.description.field_names)
            matrix[pressures] -= matrix[pressures].mean(axis=0)
    return matrix * steps / steps[:, None], mass, unknowns, steps


def dense_spectrum(matrix: Vector, mass: Vector) -> list[complex]:
    """Among the disturbances that keep continuity; each pair once, from right to left."""
    moving = mass > 0
    roots = np.sqrt(mass[moving])
    rows = matrix[~moving][:, moving] / roots
    lengths = np.linalg.norm(rows, axis=1)
    basis = linalg.null_space(rows[lengths > 0] / lengths[lengths > 0, None], rcond=1e-9)
    values = linalg.eigvals(basis.T @ (matrix[moving][:, moving] / np.outer(roots, roots)) @ basis)
    # Rounding can split a double real eigenvalue into a pair.
    values = np.where(np.abs(values.imag) < 1e-7 * np.abs(values), values.real, values)
    return sorted(values[values.imag >= 0].tolist(), key=lambda value: -value.real)


def worst_error(problem: Problem, solver: str, folder: Path) -> tuple[float, float] | None:
    """As a share of the eigenvalue, and of what is allowed. None if time steps found the modes."""
    lay_out(problem, folder)
    flags = ["--count", str(_MODES), "--base-tol", repr(problem.tol / 10), "--max-steps", "1500"]
    log = execute([sys.executable, "-m", "nekboost", "eig", *flags, "--", solver], folder)
    (folder / "run.log").write_text(log)
    if "going on by time steps" in log and not problem.is_dt_free:
        return None
    index = folder / "nekboost.out" / "modes" / "modes.json"
    if not index.exists() or (found := json.loads(index.read_text()))["method"] != "jacobian":
        return np.inf, np.inf
    general = f"numSteps = 99\nstartFrom = {Path(found['base_flow']).name}\nuserParam16 = 1"
    (folder / "sweep.par").write_text(problem.par.format(general=general))
    expected = dense_spectrum(*dense_jacobian(solver, folder)[:2])
    last, errors = expected[_MODES - 1], []
    for mode, own in zip(found["modes"], expected[:_MODES], strict=True):
        value = complex(mode["growth_rate"], mode["angular_frequency"])
        # Modes that grow alike may come in any order.
        twin = min(expected, key=lambda other: abs(other - value))  # noqa: B023
        expected.remove(twin)
        error = max(abs(twin - value), abs(own.real - value.real))
        size = max(abs(value), abs(last))
        errors.append((error / size, error / (mode["uncertainty"] + _JUDGE_ERROR * size)))
    return max(error for error, _ in errors), max(share for _, share in errors)


@click.command(help=__doc__)
@click.argument("cases", type=_FOLDER)
@click.argument("out", type=_FOLDER)
@click.option("--seed", default=0, show_default=True)
@click.option("--count", "wanted", default=50, show_default=True, help="Problems to compare.")
def main(cases: Path, out: Path, seed: int, wanted: int) -> None:
    results, left_out = list[tuple[float, float]](), 0
    for number in count():
        problem = draw(seed, number)
        if not problem.has_steady_state:
            continue
        if not (solver := (cases / problem.binary / "nek5000").absolute()).exists():
            raise click.ClickException(f"there is no {solver}. Build the case `sweep` there.")
        folder = out.absolute() / f"modes-{seed}-{number}"
        if not (stored := folder / "result.json").exists():
            stored.write_text(json.dumps(worst_error(problem, str(solver), folder)))
        result = json.loads(stored.read_text())
        verdict = f"{result[0]:.1e}{' WRONG' * (result[1] > 1)}" if result else "left out"
        click.echo(f"{number:3} {verdict:9} {problem.label}")
        results, left_out = results + [result] * bool(result), left_out + (not result)
        if len(results) >= wanted or left_out > 2 * wanted:
            break
    wrong = sum(share > 1 for _, share in results)
    worst = max((error for error, _ in results), default=np.nan)
    click.echo(f"{wrong} of {len(results)} wrong, by {worst:.1e} at most; {left_out} left out")
    sys.exit(bool(wrong) or len(results) < wanted)


if __name__ == "__main__":
    main()
