"""Read the .his file in which Nek5000's probes (`hpts`) record the velocity."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from nekboost.errors import NekboostError
from nekboost.nek.numbers import fortran_numbers
from nekboost.nek.text import plain_lines

_FEWEST_SAMPLES = 20
_CONTINUES = 0.05  # of the signal's range: how closely a restart meets the run that it continues

Line = tuple[int, str]  # its number in the file, and its text


@dataclass(frozen=True, eq=False)
class ProbeHistory:
    positions: np.ndarray  # (probes, dimension)
    time: np.ndarray
    velocity: np.ndarray  # (probes, dimension, times)


def read_probes(path: Path, start: float = -math.inf, stop: float = math.inf) -> ProbeHistory:
    """The last run in a .his file, with its restarts, between the times `start` and `stop`."""
    lines = [(n, text) for n, text in enumerate(plain_lines(path.read_bytes()), 1) if text.strip()]
    if not lines:
        raise _no_history(path, "it is empty")
    positions = _positions(path, lines)
    steps = _whole_steps(path, lines, len(positions))
    dimension = min(positions.shape[1], steps.shape[2] - 1)
    run = _last_run(steps[..., : dimension + 1])
    chosen = run[(run[:, 0, 0] >= start) & (run[:, 0, 0] <= stop)]
    if len(chosen) < _FEWEST_SAMPLES:
        raise NekboostError(
            f"The last run in {path} goes from t = {run[0, 0, 0]:g} to {run[-1, 0, 0]:g} and has "
            f"{len(chosen)} samples in the chosen interval; a fit needs {_FEWEST_SAMPLES}. "
            "Widen --from and --to, or run for longer."
        )
    if not np.isfinite(chosen).all():
        raise NekboostError(f"The run in {path} blew up. End the interval before that with --to.")
    velocity = chosen[..., 1:].transpose(1, 2, 0)
    return ProbeHistory(positions[:, :dimension], chosen[:, 0, 0], velocity)


def _positions(path: Path, lines: list[Line]) -> np.ndarray:
    count = _numbers(path, lines[0], 1, "the number of probes")[0]
    if not (count >= 1 and count.is_integer()):
        raise _unexpected(path, lines[0], "the number of probes")
    if len(lines) <= count + 1:
        raise _no_history(path, "no rows follow the positions")
    rows = [_numbers(path, line, 2, "a probe's position") for line in lines[1 : int(count) + 1]]
    dimension = min(3, *map(len, rows))
    return np.array([row[:dimension] for row in rows])


def _whole_steps(path: Path, lines: list[Line], probes: int) -> np.ndarray:
    """The times at which every probe has a row, as (step, probe, column)."""
    head = {text.strip() for _, text in lines[: probes + 1]}  # files joined by `cat` repeat it
    body = [line for line in lines[probes + 1 :] if line[1].strip() not in head]
    if not body:
        raise _no_history(path, "no rows follow the positions")
    first = body[0][1].split()
    columns = len(_numbers(path, body[0], 3, "a row of time and velocity"))
    # A running or killed solver leaves part of a line, even part of a number.
    last = body[-1][1].split()
    if len(last) < len(first) or len(last[-1].lstrip("-")) < len(first[-1].lstrip("-")):
        body = body[:-1]
    what = f"a row of {columns} numbers"
    rows = np.array([_numbers(path, line, columns, what)[:columns] for line in body])
    ends = np.flatnonzero(np.diff(rows[:, 0], append=np.inf)) + 1
    ends = ends[np.diff(ends, prepend=0) >= probes]
    if not len(ends):
        raise _no_history(path, f"no time has a row for each of its {probes} probes")
    return rows[ends[:, None] + np.arange(-probes, 0)]


def _last_run(steps: np.ndarray) -> np.ndarray:
    """Where time steps back, a restart replaces the times it repeats; a new run replaces all."""
    run, *later = np.split(steps, np.flatnonzero(np.diff(steps[:, 0, 0]) < 0) + 1)
    for piece in later:
        time, begin = run[:, 0, 0], piece[0, 0, 0]
        signals = run[..., 1:].reshape(len(run), -1)
        gap = [np.interp(begin, time, signal) for signal in signals.T] - piece[0, :, 1:].ravel()
        reach = np.fmax.reduce(signals) - np.fmin.reduce(signals)
        continues = np.abs(gap).max() <= _CONTINUES * reach.max()
        run = np.concatenate([run[time < begin], piece]) if continues else piece
    return run


def _numbers(path: Path, line: Line, fewest: int, what: str) -> list[float]:
    numbers = fortran_numbers(line[1])
    if len(numbers) < fewest:
        raise _unexpected(path, line, what)
    return numbers


def _unexpected(path: Path, line: Line, what: str) -> NekboostError:
    return NekboostError(
        f"{path} holds no probe history that can be read: line {line[0]} should be {what}, not "
        f"{line[1].strip()[:60]!r}. Correct that line, or give the .his file that hpts wrote."
    )


def _no_history(path: Path, cause: str) -> NekboostError:
    return NekboostError(
        f"{path} holds no probe history: {cause}. "
        "Give the .his file of a case that has run and calls hpts."
    )
