"""A run on the screen: a live bar on a terminal, plain lines in a batch log."""

import contextlib
import datetime
import math
import os
import sys
import time
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import click

from nekboost.cli.results import result_lines
from nekboost.server.server import Observer

if TYPE_CHECKING:
    from rich.progress import Progress

_SECONDS_BETWEEN_LINES = 30.0


def _say(text: str) -> None:
    # A closed terminal or a full log must not end a run of days.
    with contextlib.suppress(OSError):
        click.echo(text.encode(errors="backslashreplace").decode())


def _line(summary: dict[str, Any]) -> str:
    if progress := summary.get("progress"):
        rate = progress.get("growth_rate")
        return (
            f"step {summary['steps']}  {progress['of']}: "
            + ("" if rate is None else f"growth rate {rate:.5g}  ")
            + f"residual {_number(progress['residual'])}  tol {_number(progress['tol'])}"
        )
    return (
        f"step {summary['steps']}  residual {_number(summary['residual'])}  "
        f"best {_number(summary.get('best_residual'))}  tol {_tol(summary):.3g}"
    )


def _tol(summary: dict[str, Any]) -> float:
    return float(summary.get("tol") or summary["settings"]["tol"])


def _number(value: float | None) -> str:
    return "-" if value is None or math.isinf(value) else f"{value:.2e}"


class _Lines(Observer):
    def __init__(self) -> None:
        self._next = time.monotonic() + 1

    def note(self, text: str) -> None:
        _say(text)

    def progress(self, summary: dict[str, Any]) -> None:
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + _SECONDS_BETWEEN_LINES
            _say(_line(summary))


class _Bar(Observer):
    """Fills by decades, from the first residual down to the tolerance."""

    def __init__(self, bar: "Progress") -> None:
        self._bar = bar
        self._task = bar.add_task("waiting for the solver", total=None)
        self._stage, self._highest = "", 0.0

    def note(self, text: str) -> None:
        with contextlib.suppress(OSError):
            self._bar.console.print(
                text, markup=False, emoji=False, highlight=False, soft_wrap=True
            )

    def progress(self, summary: dict[str, Any]) -> None:
        best, tol = summary.get("best_residual", math.inf), _tol(summary)
        if progress := summary.get("progress"):
            best, tol = progress["residual"], progress["tol"]
            if progress["of"] != self._stage:
                self._stage, self._highest = progress["of"], 0.0
        self._bar.update(self._task, description=_line(summary))
        if 0 < tol < best < math.inf:
            self._highest = max(self._highest, best)
            total, done = math.log(self._highest / tol), math.log(self._highest / best)
            self._bar.update(self._task, total=total, completed=done)


@contextlib.contextmanager
def display() -> Iterator[Observer]:
    # mpirun gives its processes a terminal even when its own output goes to a log.
    if not sys.stdout.isatty() or {"OMPI_COMM_WORLD_RANK", "PMI_RANK"} & set(os.environ):
        yield _Lines()
        return
    # Only here, since a small case takes less time than its imports.
    from rich.console import Console
    from rich.progress import BarColumn, Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    text = TextColumn("{task.description}", markup=False)
    columns = SpinnerColumn(), text, BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(), transient=True, refresh_per_second=4) as bar:
        yield _Bar(bar)


def show_summary(summary: dict[str, Any]) -> None:
    _say(f"{summary['status']}: {summary['message']}" if summary["message"] else summary["status"])
    if not summary["steps"] and summary["residual"] is None:
        return
    results = result_lines(summary)
    if not results or summary.get("progress"):
        _say(f"  {_line(summary)}")
    if "stride" in summary and not results:
        counts = {name: summary.get(f"{name.lower()}_steps") for name in ("Newton", "Stokes")}
        _say(
            f"  {''.join(f'{count} {name} steps; ' for name, count in counts.items() if count)}"
            f"stride {summary['stride']}, window {summary['window']}: "
            f"{summary['corrections']} corrections, {summary['rejected']} rejected, "
            f"{summary['dampings']} damped, {summary['rollbacks']} rolled back"
        )
    if "stride" in summary:
        solver, coupling = summary["solver_seconds"], summary["coupling_seconds"]
        _say(f"  {_duration(solver)} in the solver, {_duration(coupling)} in coupling")
    if (error := summary.get("relative_error")) is not None and not math.isnan(error):
        _say(f"  the base flow's relative error is about {error:.0e}")
    for warning in summary.get("warnings", ()):
        _say(f"  WARNING: {warning}")
    labels = {"base_flow": "base flow", "best_field": "best field (NOT converged)"}
    for key, label in labels.items():
        if summary[key]:
            _say(f"  {label}: {summary[key]}")
    for line in results:
        _say(line)


def _duration(seconds: float) -> str:
    return f"{seconds:.1f} s" if seconds < 600 else str(datetime.timedelta(seconds=round(seconds)))
