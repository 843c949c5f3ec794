"""Claims a run's output folder, without harm to what is already there."""

import contextlib
import errno
import fcntl
import os
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded, Status
from nekboost.storage import records
from nekboost.storage.checkpoint import FOLDER as CHECKPOINTS

_LOCK = "nekboost.lock"


@contextlib.contextmanager
def claim(out: Path, resume: bool, place: str) -> Iterator[None]:
    """The kernel drops the lock when its holder dies, so none is ever stale."""
    if out.exists() and not out.is_dir():
        raise NekboostError(f"{out} is a file. Give {place} a folder.")
    out.mkdir(parents=True, exist_ok=True)
    with (out / _LOCK).open("a+") as lock:
        if not _try_lock(lock.fileno()):
            lock.seek(0)
            raise RunEnded(
                Status.FOLDER_BUSY,
                f"another run ({lock.read().strip() or 'starting'}) is using {out}. "
                f"Wait for it to end, or change {place}.",
            )
        if _holds_results(out) and not resume:
            raise NekboostError(
                f"{out} holds an earlier run. Continue it with --resume, or change {place}."
            )
        lock.truncate(0)
        print(f"process {os.getpid()} on {socket.gethostname()}", file=lock, flush=True)
        yield


def _holds_results(out: Path) -> bool:
    # Each of these readers refuses a file of that name that is not ours.
    if (out / records.SUMMARY).exists():
        records.read_summary(out)
    elif (out / records.HISTORY).exists() and not any((out / CHECKPOINTS).glob("*/manifest.json")):
        raise NekboostError(f"{out} holds a {records.HISTORY} of no run. Choose another --out.")
    return (out / records.HISTORY).exists() or any((out / CHECKPOINTS).glob("*"))


def current_summary(out: Path) -> dict[str, Any]:
    """The summary, put right if its server died before it could say so."""
    alive = _in_use(out)
    summary = records.read_summary(out)
    if summary["exit_code"] is None and not alive:
        lost = Status.SERVER_LOST
        message = "the server ended without a word, as when it is killed. Continue with --resume."
        summary |= {"status": lost.label, "exit_code": lost.value, "message": message}
    return summary


def _in_use(out: Path) -> bool:
    """Whether a live server holds the folder; True where the file system cannot tell."""
    try:
        with (out / _LOCK).open() as lock:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return False


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # Lustre mounted without flock has no locks at all; the run must still be possible.
        return error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)
    return True
