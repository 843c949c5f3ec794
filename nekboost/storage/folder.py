"""Claims a run's output folder, without harm to what is already there."""

import contextlib
import errno
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded, Status
from nekboost.storage import lease, records
from nekboost.storage.checkpoint import FOLDER as CHECKPOINTS

_LOCK = "nekboost.lock"


@contextlib.contextmanager
def claim(out: Path, resume: bool, place: str) -> Iterator[None]:
    """A lock answers at once, but may hold on one node only; a lease covers the others."""
    if out.exists() and not out.is_dir():
        raise NekboostError(f"{out} is a file. Give {place} a folder.")
    out.mkdir(parents=True, exist_ok=True)
    with (out / _LOCK).open("a+") as lock, contextlib.ExitStack() as stack:
        try:
            locked = _try_lock(lock, fcntl.LOCK_EX)
            if locked is False:
                lock.seek(0)
                raise lease.Taken(lock.read().strip() or "starting")
            expired = stack.enter_context(lease.hold(out, alone_on_node=bool(locked)))
        except lease.Taken as holder:
            raise RunEnded(
                Status.FOLDER_BUSY,
                f"another run ({holder}) is using {out}. Wait for it to end, or change {place}.",
            ) from None
        if _holds_results(out) and not resume:
            raise NekboostError(
                f"{out} holds an earlier run. Continue it with --resume, or change {place}."
            )
        if expired:
            records.log_event(out, f"taking over from {expired}, which gives no sign of life")
        lock.truncate(0)
        print(lease.own_name(), file=lock, flush=True)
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
    """Whether a live server holds the folder; True where nothing can tell."""
    try:
        with (out / _LOCK).open() as lock:
            free = _try_lock(lock, fcntl.LOCK_SH)
        held = lease.is_held(out, alone_on_node=bool(free))
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return not free if held is None else held or free is False


def _try_lock(file: IO[str], kind: int) -> bool | None:
    """None on a file system without locks, such as Lustre mounted with noflock."""
    try:
        fcntl.flock(file, kind | fcntl.LOCK_NB)
    except OSError as error:
        return False if error.errno in (errno.EAGAIN, errno.EACCES) else None
    return True
