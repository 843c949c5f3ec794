"""A real server in a process of its own, for programs that bring their solver with them."""

import contextlib
import json
import os
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded, Status
from nekboost.server.schedule import handling_stop_signals
from nekboost.server.server import Observer, Server, Supervisor
from nekboost.settings import Settings

_SECONDS_TO_FINISH = 60.0


@dataclass
class LocalServer:
    connection: Path
    #: Both are filled in when the `with` block ends.
    summary: dict[str, Any] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@contextlib.contextmanager
def local_server(settings: Settings) -> Iterator[LocalServer]:
    """Stop signals go to the server meanwhile, so that it checkpoints and then ends the run."""
    request = json.dumps(
        settings.to_json() | {"given": sorted(settings.given), "places": settings.places}
    )
    command = [sys.executable, "-m", __name__, request]
    with (
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True
        ) as process,
        handling_stop_signals(process.send_signal),
    ):
        assert process.stdin and process.stdout
        news: dict[str, Any] = {}
        for line in process.stdout:
            news = json.loads(line)
            break
        if "connection" not in news:
            status = Status(news.get("exit_code", Status.NO_SERVER.value))
            raise RunEnded(status, news.get("message", "the server did not start; see above."))
        server = LocalServer(Path(news["connection"]))
        try:
            yield server
        finally:
            try:
                last_words, _ = process.communicate(timeout=_SECONDS_TO_FINISH)
            except subprocess.TimeoutExpired:
                process.kill()
                last_words = b""
            ending = json.loads(last_words or "{}")
            server.summary, server.notes = ending.get("summary", {}), ending.get("notes", [])


class _Parent(Supervisor, Observer):
    """The program that started this server. It closes our standard input when it is done."""

    def __init__(self) -> None:
        self.notes: list[str] = []
        os.set_blocking(0, False)

    def note(self, text: str) -> None:
        self.notes.append(text)

    def start(self, connection_file: Path) -> None:
        _tell({"connection": str(connection_file)})

    def check(self, connected: bool) -> None:
        if not connected:
            with contextlib.suppress(BlockingIOError):
                os.read(0, 1)
                raise RunEnded(Status.NO_SOLVER, "the program ended before it connected.")


def _tell(news: dict[str, Any]) -> None:
    with contextlib.suppress(BrokenPipeError):
        print(json.dumps(news), flush=True)


def _main(request: dict[str, Any]) -> None:
    parent = _Parent()
    try:
        settings = Settings(**{**request, "given": frozenset(request["given"])})
        _tell({"summary": Server(settings, parent, parent).run(), "notes": parent.notes})
    except NekboostError as error:
        _tell({"exit_code": error.exit_code, "message": str(error)})
    except OSError as error:
        message = f"{error.filename}: {error.strerror}. Choose an --out that you can write to."
        _tell({"exit_code": NekboostError.exit_code, "message": message})


if __name__ == "__main__":
    _main(json.loads(sys.argv[1]))
