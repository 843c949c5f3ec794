"""What a run leaves in its output folder for people to read: history, summary and events."""

import contextlib
import csv
import json
import math
import os
import time
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nekboost.errors import NekboostError

HISTORY = "history.csv"
SUMMARY = "summary.json"
EVENTS = "events.log"
#: Of summary.json and, through it, of history.csv.
FORMAT_VERSION = 1


def write_summary(out: Path, summary: Mapping[str, Any]) -> None:
    content = {"format_version": FORMAT_VERSION, **summary}
    replace_text(out / SUMMARY, json.dumps(strict(content), indent=2) + "\n")


def replace_text(path: Path, text: str) -> None:
    """No reader sees half of it."""
    partial = path.with_name(f"{path.name}.{os.getpid()}.partial")
    try:
        partial.write_text(text)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def strict(value: Any) -> Any:
    """JSON has no NaN."""
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def read_summary(out: Path | str) -> dict[str, Any]:
    return read_versioned(_existing(Path(out), SUMMARY), FORMAT_VERSION)


def read_versioned(path: Path, version: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError:
        content = None
    if not (isinstance(content, dict) and isinstance(content.get("format_version"), int)):
        raise NekboostError(f"{path} is damaged, or not nekboost's. Name a run's output folder.")
    if content["format_version"] > version:
        raise NekboostError(f"{path} comes from a newer nekboost. Upgrade to read it.")
    return content


def read_history(out: Path | str) -> dict[str, NDArray[np.float64]]:
    """The columns by name. A last row that is still being written is left out."""
    path = _existing(Path(out), HISTORY)
    lines = path.read_text(encoding="utf-8-sig", errors="replace").split("\n")[:-1]
    try:
        names, *rows = (row for row in csv.reader(lines) if row)
        table = np.array(rows, np.float64).reshape(len(rows), len(names))
    except (ValueError, csv.Error):
        names = []
    if not {"step", "residual"} <= set(names):
        raise NekboostError(
            f"{path} is not a history: expected comma-separated numbers under a header with "
            "step and residual. Use the file as the run wrote it."
        )
    return dict(zip(names, table.T, strict=True))


def _existing(out: Path, name: str) -> Path:
    if not (out / name).is_file():
        raise NekboostError(
            f"there is no {name} in {out}. Name the output folder of a run that has started."
        )
    return out / name


def log_event(out: Path, text: str) -> None:
    # A full disk shows up in the history and the checkpoints, with its remedy.
    with (
        contextlib.suppress(OSError),
        (out / EVENTS).open("a", encoding="utf-8", errors="backslashreplace") as file,
    ):
        file.write(f"{time.strftime('%Y-%m-%d %H:%M:%S')} {text}\n")


class History:
    """Appends to history.csv, which comes into being with its first row."""

    def __init__(self, out: Path, columns: Sequence[str]) -> None:
        self._path = out / HISTORY
        self._header = ",".join(columns) + "\n"
        self._waiting: list[str] = []

    def add(self, rows: Iterable[Sequence[float]]) -> None:
        self._waiting += (",".join(map(repr, row)) + "\n" for row in rows)

    def flush(self, durably: bool = False) -> None:
        if not (self._waiting or (durably and self._path.exists())):
            return
        rows, self._waiting = self._waiting, []
        with self._path.open("a") as file:
            file.writelines(rows if file.tell() else [self._header, *rows])
            if durably:
                file.flush()
                os.fsync(file.fileno())


def rewind_history(out: Path, step: int | None) -> None:
    """Moves the rows after `step`, which a resumed run takes again, to a file of their own."""
    path = out / HISTORY
    if not path.exists():
        return
    header, *rows = path.read_bytes().splitlines(keepends=True) or [b""]
    kept = 0
    for row in rows if step is not None else ():
        number = row.partition(b",")[0]
        if not (row.endswith(b"\n") and number.isdigit() and int(number) <= (step or 0)):
            break
        kept += 1
    if kept < len(rows):
        with (out / "history.abandoned.csv").open("ab") as file:
            file.writelines([b"" if file.tell() else header, *rows[kept:]])
            file.write(b"" if rows[-1].endswith(b"\n") else b"\n")
    os.truncate(path, len(header) + sum(map(len, rows[:kept])) if kept else 0)
