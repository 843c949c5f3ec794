"""Our dense fronts against MUMPS, on the Jacobian of a 3D case, in 32 bits and on one thread.

    python benchmarks/factor_solvers.py CASE [WAY...]

CASE is a folder with a built ./nek5000. The Jacobian is taken after --steps, and kept there for the
next run. MUMPS is given the elements' complements, as a sharded server gives them, and the time and
memory of making those are counted for it too. It needs the `mumps` extra on an optimised BLAS. The
`coarse` roughness case takes 7 GB of memory, and as much under TMPDIR.
"""

import multiprocessing
import os
import pickle
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from nekboost.jacobian import mumps
from nekboost.jacobian.blocks import Array, Blocks
from nekboost.jacobian.condensed import Condensed
from nekboost.jacobian.distributed import DistributedFactors, DistributedOrdering, Entries
from nekboost.jacobian.factors import Solves
from nekboost.jacobian.ordering import Ordering
from nekboost.maps.jacobian import Jacobian
from nekboost.state.messages import Order

SHIFT, SINGLE, SOLVES = 0.02, np.dtype(np.float32), 4
#: MUMPS's controls: ICNTL by whole numbers, and the low-rank tolerance.
WAYS: dict[str, tuple[dict[int, int], float]] = {
    "entries": ({}, 0.0),
    "elemental": ({5: 1, 15: 0, 18: 0}, 0.0),
    "own-order": ({7: 7}, 0.0),
    "low-rank-1e-6": ({35: 2}, 1e-6),
    "low-rank-1e-4": ({35: 2}, 1e-4),
    "out-of-core": ({22: 1}, 0.0),
}


class Cost(NamedTuple):
    factorise: float
    solve: float
    #: Above what the process held before: at the peak, and while it solves.
    peak: float
    kept: float
    #: Of a random solution, with each field in its own units.
    error: float


def alone(work: Callable[..., Any], *arguments: Any) -> Any:
    """In a new process, which has its own peak of memory."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(work, arguments)


def load(path: Path) -> Any:
    with path.open("rb") as file:
        return pickle.load(file)


def save(path: Path, value: Any) -> None:
    with path.open("wb") as file:
        pickle.dump(value, file, protocol=5)


def resident() -> int:
    return int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()


def peak() -> int:
    return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def take_jacobian(case: Path, steps: int, path: Path) -> None:
    sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
    from coupling import coupled

    with coupled(["./nek5000"], case.absolute()) as (driver, layout):
        state = driver.execute(Order(steps, return_state=True)).state
        save(path, (Jacobian(driver, layout).linearise(state).blocks, layout.centres))


def solves(factors: Solves, blocks: Blocks) -> tuple[float, float]:
    """The seconds of one, and its error."""
    assert blocks.sizes is not None
    exact = np.random.default_rng(0).standard_normal(blocks.numbering.size)
    right_side = SHIFT * blocks.mass * exact * blocks.sizes - blocks.apply(exact * blocks.sizes)
    began = time.process_time()
    found = [factors.solve(right_side) for _ in range(SOLVES)][-1] / blocks.sizes
    seconds = (time.process_time() - began) / SOLVES
    return seconds, float(np.linalg.norm(found - exact) / np.linalg.norm(exact))


def dense(path: Path) -> Cost:
    blocks, centres = load(path)
    ordering = Ordering(blocks.numbering, centres)
    before, began = resident(), time.process_time()
    factors = ordering.factorise(blocks, SHIFT, single=True)
    seconds, memory = time.process_time() - began, (peak() - before, resident() - before)
    solve, error = solves(factors, blocks)
    return Cost(seconds, solve, *memory, error)


def for_mumps(path: Path) -> tuple[Blocks, DistributedOrdering]:
    from mpi4py import MPI

    blocks, centres = load(path)
    return blocks, DistributedOrdering(MPI.COMM_SELF, blocks.numbering, centres)


def condense(path: Path, scratch: Path) -> float:
    """Once, for all ways. Returns its seconds."""
    blocks, ordering = for_mumps(path)
    began, entries = time.process_time(), Entries(ordering, SINGLE)
    condensed = Condensed(blocks, ordering, ordering.share, SHIFT, SINGLE, entries.put)
    seconds = time.process_time() - began
    save(scratch / "elements", condensed)
    save(scratch / "entries", entries.matrix)
    return seconds


def elemental(matrix: mumps.Matrix, ordering: DistributedOrdering) -> mumps.Matrix:
    """The entries are whole complements, row after row, and then the padding's ones."""
    own: Any = matrix.members
    starts = np.append(ordering.starts, np.arange(ordering.starts[-1], own["nz_loc"]) + 1)
    sizes, values = np.sqrt(np.diff(starts)).round().astype(int), own["a_loc"]
    unknowns: list[Array] = []
    for start, size in zip(starts, sizes, strict=False):
        unknowns.append(own["jcn_loc"][start : start + size])
        block = values[start : start + size * size].reshape(size, size)
        block[:] = block.T.copy()
    members = {"n": own["n"], "perm_in": own["perm_in"], "nelt": sizes.size, "a_elt": values}
    members["eltptr"] = np.cumsum([1, *sizes], dtype=np.int32)
    return matrix._replace(members=members | {"eltvar": np.concatenate(unknowns)})


def by_mumps(path: Path, scratch: Path, way: str, condensing: float) -> Cost:
    """The elements' factors wait on disk while MUMPS factorises, and their size is added."""
    os.environ["MUMPS_OOC_TMPDIR"] = str(scratch)
    (blocks, ordering), (controls, tolerance) = for_mumps(path), WAYS[way]
    before, matrix = resident(), load(scratch / "entries")
    matrix = elemental(matrix, ordering) if way == "elemental" else matrix
    matrix = matrix._replace(controls={**matrix.controls, **controls}, thresholds={7: tolerance})
    began = time.process_time()
    joined = mumps.SparseLU(ordering.world, matrix)
    seconds = condensing + time.process_time() - began
    del matrix
    most = peak() - before + (scratch / "elements").stat().st_size
    factors = DistributedFactors(ordering, SHIFT, load(scratch / "elements"), joined)
    kept, (solve, error) = resident() - before, solves(factors, blocks)
    joined.context.destroy()
    return Cost(seconds, solve, most, kept, error)


@click.command(help=__doc__)
@click.argument("case", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("ways", nargs=-1, type=click.Choice(list(WAYS)))
@click.option("--steps", default=400, show_default=True)
def main(case: Path, ways: tuple[str, ...], steps: int) -> None:
    os.environ |= {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    if not (path := case / "jacobian.pickle").exists():
        alone(take_jacobian, case, steps, path)
    # Our own threads are as many as the cores that we may use.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    ours = alone(dense, path)

    def row(name: str, cost: Cost) -> None:
        figures = [f"{cost.factorise:.1f} s", f"{cost.solve:.2f} s"]
        figures += [f"{size / 1e9:.1f} GB" for size in (cost.peak, cost.kept)]
        cells = [f"{text} ({a / b:.2f})" for text, a, b in zip(figures, cost, ours, strict=False)]
        print("|", " | ".join([name, *cells, f"{cost.error:.0e}"]), "|", flush=True)

    print("| | Factorise | Solve | Peak | Kept | Error |\n|---|---|---|---|---|---|")
    row("Dense fronts", ours)
    with tempfile.TemporaryDirectory() as folder:
        condensing = alone(condense, path, Path(folder))
        for way in ways or WAYS:
            row(f"MUMPS, {way}", alone(by_mumps, path, Path(folder), way, condensing))
    print(f"\nOf MUMPS's seconds, {condensing:.1f} went into the elements' complements.")


if __name__ == "__main__":
    main()
