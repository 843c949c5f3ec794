"""One holder for a folder among all nodes, on file systems whose locks do not reach that far.

A lease is a numbered file that its holder keeps rewriting. Whoever finds it unchanged for long
enough creates the next number, which only one can do. No two clocks are compared for that.
"""

import contextlib
import os
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from nekboost.outcomes import Status

_STEM = "nekboost.lease."
SECONDS_BETWEEN_RENEWALS = 1.0
SECONDS_TO_EXPIRE = 30.0


class Taken(Exception):
    """The message names the holder."""


def own_name() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


@contextlib.contextmanager
def hold(folder: Path, alone_on_node: bool) -> Iterator[str]:
    """Yields the name of the holder whose lease expired, if one did. Raises Taken.

    `alone_on_node` says that a lock has ruled out a holder on this node.
    """
    text = f"{own_name()}\n{_node()}\n{secrets.token_hex(8)}\n"
    path, expired = _acquire(folder, text, alone_on_node)
    released = threading.Event()
    renewer = threading.Thread(target=_renew, args=(path, text, released), daemon=True)
    renewer.start()
    try:
        yield expired
    finally:
        released.set()
        renewer.join()
        with contextlib.suppress(OSError):
            if _read(path).startswith(text):
                path.unlink()


def is_held(folder: Path, alone_on_node: bool) -> bool | None:
    """At a glance, and so by the clocks. None if there is no lease."""
    for path, text in reversed(_leases(folder).items()):
        with contextlib.suppress(FileNotFoundError):
            fresh = time.time() - path.stat().st_mtime < SECONDS_TO_EXPIRE
            return fresh and not _died_here(text, alone_on_node)
    return None


def _acquire(folder: Path, text: str, alone_on_node: bool) -> tuple[Path, str]:
    while True:
        earlier = _leases(folder)
        last = next(reversed(earlier), None)
        expired = ""
        if last and not _died_here(earlier[last], alone_on_node):
            if not _expires(last, earlier[last]):
                continue
            expired = _holder(earlier[last])
        path = folder / f"{_STEM}{_number(last) + 1 if last else 1}"
        try:
            with path.open("x") as file:
                file.write(text)
        except FileExistsError:
            continue
        # Numbers start anew after a release, so a slow rival may have counted from another.
        if _leases(folder).keys() - earlier.keys() != {path}:
            path.unlink(missing_ok=True)
            continue
        for old in earlier:
            old.unlink(missing_ok=True)
        return path, expired


def _expires(path: Path, text: str) -> bool:
    """Watches a lease. False if it goes away meanwhile."""
    deadline = time.monotonic() + SECONDS_TO_EXPIRE
    while (now := _read(path)) == text and path.exists():
        if time.monotonic() > deadline:
            return True
        time.sleep(SECONDS_BETWEEN_RENEWALS / 5)
    if now:
        raise Taken(_holder(now))
    return False


def _renew(path: Path, text: str, released: threading.Event) -> None:
    count = 0
    while not released.wait(SECONDS_BETWEEN_RENEWALS):
        count += 1
        # The holder outlasts a file system's passing trouble; its other writes will name it.
        with contextlib.suppress(OSError):
            if not _read(path).startswith(text):
                _give_way(path)
            # Opened each time, since NFS passes a change on when the file is closed.
            with path.open("r+") as file:
                file.write(f"{text}{count}\n")


def _give_way(path: Path) -> None:
    """At once: even a last checkpoint or summary would now spoil another run's."""
    message = (
        f"Error: this run no longer holds {path.parent}. Another took it over while this one was "
        f"frozen, or {path.name} was deleted. If none is running there, continue with --resume.\n"
    )
    with contextlib.suppress(OSError):
        os.write(2, os.fsencode(message))
    os._exit(Status.FOLDER_BUSY.value)


def _leases(folder: Path) -> dict[Path, str]:
    """The text of each, the newest last."""
    found = (p for p in folder.glob(f"{_STEM}*") if p.suffix[1:].isdecimal())
    return {path: _read(path) for path in sorted(found, key=_number)}


def _number(path: Path) -> int:
    return int(path.suffix[1:])


def _read(path: Path) -> str:
    try:
        return path.read_text(errors="replace")
    except FileNotFoundError:
        return ""


def _holder(text: str) -> str:
    return text.partition("\n")[0] or "starting"


def _node() -> str:
    """Equal only where process numbers mean the same; containers can share a host name."""
    marks = [socket.gethostname()]
    with contextlib.suppress(OSError):
        marks.append(Path("/proc/sys/kernel/random/boot_id").read_text().strip())
        marks.append(str(Path("/proc/self/ns/pid").readlink()))
    return " ".join(marks)


def _died_here(text: str, alone_on_node: bool) -> bool:
    name, node, *_ = *text.split("\n"), ""
    if node != _node():
        return False
    pid = name.removeprefix("process ").partition(" ")[0]
    return alone_on_node or (pid.isdecimal() and not psutil.pid_exists(int(pid)))
