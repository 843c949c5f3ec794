"""Time of one `nekboost branch` over some Reynolds numbers, beside a `run` at each from the last.

    python benchmarks/branch_time.py CASE OUT 60 65 70 75 80 85 90 95 100

CASE holds a built ./nek5000, with one .par. Both ways begin from the case's own start, at the
first number.
"""

import re
import resource
import shutil
import subprocess
import sys
import time
from pathlib import Path

import click
import numpy as np

from nekboost.storage.records import read_summary


def set_case(folder: Path, reynolds: str, start: str | None) -> None:
    (par,) = folder.glob("*.par")
    text = re.sub(r"(?im)^\s*viscosity\s*=.*$", f"viscosity = -{reynolds}", par.read_text())
    if start:
        text = re.sub(r"(?im)^\s*startFrom\s*=.*$", "", text)
        text = re.sub(r"(?im)^\[general\].*$", f"[GENERAL]\nstartFrom = {Path(start).name}", text)
    par.write_text(text)


def timed(folder: Path, out: str, *arguments: str) -> np.ndarray:
    """Steps, and seconds on the wall and of CPU."""

    def now() -> np.ndarray:
        return np.array(
            [time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])]
        )

    began = now()
    command = [sys.executable, "-m", "nekboost", *arguments, "--out", out, "--", "./nek5000"]
    if subprocess.run(command, cwd=folder, stdout=subprocess.DEVNULL, check=False).returncode:
        raise click.ClickException(f"a run did not converge: see {folder / out}.")
    return np.array([read_summary(folder / out)["steps"], *(now() - began)])


@click.command(help=__doc__)
@click.argument("case", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.argument("out", type=click.Path(path_type=Path))
@click.argument("numbers", nargs=-1, required=True)
def main(case: Path, out: Path, numbers: tuple[str, ...]) -> None:
    if out.exists():
        raise click.ClickException(f"{out} exists. Name a new folder.")
    together, apart = (Path(shutil.copytree(case, out / name)) for name in ("branch", "runs"))
    set_case(together, numbers[0], None)
    flags = "--param", "re", "--to", numbers[-1], "--at", ",".join(numbers)
    branch, runs, start = timed(together, "out", "branch", *flags), np.zeros(3), None
    for number in numbers:
        set_case(apart, number, start)
        runs += timed(apart, f"re{number}", "run")
        start = read_summary(apart / f"re{number}")["base_flow"]
    click.echo("| | Steps | Wall, s | CPU, s |\n|---|---|---|---|")
    for label, figures, form in (
        ("branch", branch, ".0f"),
        ("runs", runs, ".0f"),
        ("ratio", branch / runs, ".2f"),
    ):
        click.echo(f"| {label} | {' | '.join(format(figure, form) for figure in figures)} |")


if __name__ == "__main__":
    main()
