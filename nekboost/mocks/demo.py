"""Runs both experiments and draws them, in a folder that holds nothing else."""

import itertools
from collections.abc import Callable
from pathlib import Path

from nekboost.errors import NekboostError
from nekboost.mocks import figures
from nekboost.mocks.burgers import Burgers
from nekboost.mocks.experiments import METHODS, Run, run_burgers, run_linear
from nekboost.mocks.linear import SCHEMES


def unused_folder(out: Path) -> Path:
    """`out` if it is new or empty, and otherwise a new folder inside it."""
    if out.exists() and not out.is_dir():
        raise NekboostError(f"{out} is a file. Give --out a folder.")
    out.mkdir(parents=True, exist_ok=True)
    if not any(out.iterdir()):
        return out
    numbered = (out / f"demo-{number}" for number in itertools.count(2))
    folder = next(folder for folder in numbered if not folder.exists())
    folder.mkdir()
    return folder


def run_demo(folder: Path, report: Callable[[Run], object]) -> list[Path]:
    """Reports each run as it ends. Returns the figures."""
    linear_figure, burgers_figure = folder / "linear.png", folder / "burgers.png"
    linear = []
    for scheme, method in itertools.product(SCHEMES, METHODS):
        linear.append(run_linear(scheme, method, folder))
        report(linear[-1])
    figures.draw_linear(linear, linear_figure)

    burgers, results = Burgers(), []
    for method in METHODS:
        results.append(run_burgers(burgers, method, folder))
        report(results[-1][0])
    figures.draw_burgers(burgers, results, burgers_figure)
    return [linear_figure, burgers_figure]
