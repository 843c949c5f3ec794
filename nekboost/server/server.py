"""One run of the server, from claiming its folder to its last summary."""

import contextlib
import os
import platform
import secrets
import socket
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zmq
from threadpoolctl import threadpool_limits

from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded, Status, write_failed
from nekboost.server.analysis import Analysis
from nekboost.server.schedule import Schedule, handling_stop_signals
from nekboost.server.session import Session
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Solver
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint, folder, records
from nekboost.version import __version__
from nekboost.wire import connection, protocol
from nekboost.wire.connection import Connection
from nekboost.wire.listener import Listener
from nekboost.wire.ranks import Ranks

_SECONDS_BETWEEN_SUMMARIES = 2.0
_SOLVER_IS_GONE = (Status.SOLVER_LOST, Status.RANK_SILENT, Status.INTERRUPTED)


class Observer:
    """Shows a run to its user. This one shows nothing."""

    def note(self, text: str) -> None:
        """Something happened."""

    def progress(self, summary: dict[str, Any]) -> None:
        """The run as it stands, every few seconds."""


class Supervisor:
    """Looks after the solver's process. This one knows of none, and waits `wait` seconds for it."""

    CAN_RESTART = False

    def __init__(self, wait: float = 3600.0) -> None:
        self._wait = wait
        self._since = time.monotonic()

    def start(self, connection_file: Path) -> None:
        """The server listens."""

    def check(self, connected: bool) -> None:
        """Raises RunEnded if there is no point in waiting for the solver."""
        if not connected and time.monotonic() - self._since > self._wait:
            warning = connection.export_warning()
            raise RunEnded(
                Status.NO_SOLVER,
                f"no solver connected within {self._wait:g} s. Start it with "
                f"{connection.VARIABLE} set, or raise --wait.{warning and ' '}{warning}",
            )

    def finish(self, end: RunEnded) -> RunEnded:
        """The solver has been told to stop. May add to the explanation."""
        return end

    def afresh(self, changes: Mapping[str, float]) -> AbstractContextManager["Supervisor"]:
        """One for another start of the solver, with these parameters in its input."""
        raise NotImplementedError


class Server:
    def __init__(
        self,
        settings: Settings,
        observer: Observer | None = None,
        supervisor: Supervisor | None = None,
        shards: Shards | None = None,
        analysis: Analysis | None = None,
    ) -> None:
        self._analysis = analysis
        self._settings, self._out = settings, settings.out
        self._observer = observer or Observer()
        self._supervisor = supervisor or Supervisor()
        self._shards = shards or Shards()
        self._schedule = Schedule(settings, self._shards)
        self._ranks: Ranks | None = None
        self._session: Session | Analysis | None = None
        self._earlier: dict[str, Any] = {}
        self._next_summary = 0.0

    def run(self) -> dict[str, Any]:
        """Returns the summary. Raises NekboostError only if the run could not begin."""
        with contextlib.ExitStack() as stack:
            stack.enter_context(handling_stop_signals(self._schedule.signalled))
            if not {"OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"} & set(os.environ):
                # Idle BLAS threads spin on the cores that the solver needs.
                stack.enter_context(threadpool_limits(1))
            # An analysis may follow any run, and refuses only one of its own kind.
            may_follow = self._settings.resume or bool(self._analysis)
            claim = folder.claim(self._out, may_follow, self._settings.place("out"))
            self._shards.by_leader(lambda: stack.enter_context(claim))
            if (self._out / connection.FILE_NAME).exists():
                # Refuses a file of that name that is not ours.
                Connection.read(self._out / connection.FILE_NAME)
            stored = self._take_up()
            ranks = self._ranks = self._listen(stack)
            end = self._couple(ranks, stored)
            try:
                ranks.dismiss(end)
                end = self._supervisor.finish(end)
            except Exception as error:
                self._note(str(self._explain(error)))
            if self._analysis and end.status.finished:
                ranks.listener.close()
                try:
                    end = self._analysis.confirm(end, self._afresh)
                except Exception as error:
                    end = self._explain(error)
            return self._conclude(end)

    @contextlib.contextmanager
    def _afresh(self, changes: Mapping[str, float]) -> Iterator[tuple[Solver, Layout]]:
        with contextlib.ExitStack() as stack:
            self._supervisor = stack.enter_context(self._supervisor.afresh(changes))
            ranks = self._ranks = self._listen(stack)
            # Told of no orderly end, it writes no field of its own.
            stack.callback(ranks.dismiss, RunEnded(Status.BAD_INPUT, "the fresh start is over."))
            self._supervisor.start((self._out / connection.FILE_NAME).absolute())
            ranks.assemble(self._shards)
            yield ranks, ranks.layout

    def _take_up(self) -> checkpoint.Checkpoint | None:
        """The base flow's checkpoint, if the run goes on from one."""
        asked, analysis = self._settings.resume, self._analysis
        if analysis:
            self._settings = analysis.open(self._settings, self._shards, self._note)
        if not self._settings.resume:
            return None
        if stored := checkpoint.newest(self._out, self._shards, self._note):
            self._settings = self._settings.inherit(stored.values["settings"])
            residual = stored.values["parts"]["monitor"]["residual"]
            self._earlier = {"steps": stored.step, "residual": residual}
        elif asked and not (analysis and analysis.stored):
            self._note(f"{self._out} holds no checkpoint: starting from the beginning")
        self._earlier |= analysis.base_figures if analysis else {}
        return stored

    def _listen(self, stack: contextlib.ExitStack) -> Ranks:
        settings, shards = self._settings, self._shards
        keys = [""] * 4
        if settings.tcp:
            if not zmq.has("curve"):
                raise NekboostError(
                    f"{settings.place('tcp')} needs a pyzmq with CURVE. Install its PyPI wheel."
                )
            pairs = shards.by_leader(lambda: (*zmq.curve_keypair(), *zmq.curve_keypair()))
            keys = [key.decode() for key in pairs]
        server_key, server_secret, *solver_keys = keys
        token = shards.by_leader(lambda: secrets.randbits(62) + 1)
        details = Connection(token, int(1000 * settings.timeout), (), server_key, *solver_keys)
        listeners = []

        def bind() -> tuple[str, str]:
            listeners.append(Listener(details, server_secret, settings.tcp, settings.place("tcp")))
            stack.callback(listeners[0].close)
            return socket.gethostname(), listeners[0].endpoint

        endpoints = tuple(shards.together(bind))
        path = self._out / connection.FILE_NAME

        def announce() -> None:
            try:
                stack.callback(path.unlink, missing_ok=True)
                replace(details, shards=endpoints).write(path)
                records.write_summary(self._out, self._summary(None))
            except OSError as error:
                raise write_failed(error) from None

        shards.by_leader(announce)
        return Ranks(listeners[0], token, settings.timeout, self._watch, self._note)

    def _couple(self, ranks: Ranks, stored: checkpoint.Checkpoint | None) -> RunEnded:
        try:
            if self._shards.leads:
                self._supervisor.start((self._out / connection.FILE_NAME).absolute())
            hello = ranks.assemble(self._shards)
            run = self._settings, self._shards, self._schedule
            session = Session(ranks, hello, ranks.layout, *run, self._note, self._publish)
            if self._analysis:
                self._analysis.attach(session)
                self._analysis.can_restart = self._supervisor.CAN_RESTART
            self._session = self._analysis or session
            return self._session.run(stored)
        except Exception as error:
            end = self._explain(error)
        if end.status in _SOLVER_IS_GONE or end.status is Status.INTERNAL_ERROR:
            # A batch system signals server and solver at once.
            end = self._schedule.interruption or end
            if self._session and self._shards.count == 1:
                self._attempt(self._session.salvage)
        if self._shards.count > 1:
            # The other shards may be waiting for this one, or for ranks that wait for it.
            ranks.dismiss(end)
            # The first shard to end knows the cause; its abort interrupts the others.
            if not self._is_concluded():
                self._conclude(end, alone=True)
                self._observer.note(f"{end.status.label}: {end}")
            (self._out / connection.FILE_NAME).unlink(missing_ok=True)
            ranks.listener.close()
            self._shards.abort(end.exit_code)
        return end

    def _explain(self, error: Exception) -> RunEnded:
        if isinstance(error, RunEnded):
            return error
        if isinstance(error, NekboostError):
            return RunEnded(Status.BAD_INPUT, str(error))
        if isinstance(error, OSError):
            return write_failed(error)
        if isinstance(error, MemoryError):
            return RunEnded(
                Status.OUT_OF_MEMORY,
                "the server ran out of memory. Resume with a shorter --window, or more memory.",
            )
        records.log_event(self._out, "".join(traceback.format_exception(error)))
        return RunEnded(
            Status.INTERNAL_ERROR,
            f"a fault in nekboost itself ({type(error).__name__}: {error}). Please report it, with "
            f"{self._out / records.EVENTS}. The checkpoints are whole: continue with --resume.",
        )

    def _is_concluded(self) -> bool:
        try:
            return records.read_summary(self._out)["exit_code"] is not None
        except (NekboostError, OSError):
            return False

    def _watch(self) -> None:
        connected = bool(self._ranks and self._ranks.connected)
        if (end := self._schedule.interruption) and (
            self._schedule.out_of_patience or not self._session
        ):
            raise end
        self._supervisor.check(connected)

    def _note(self, text: str) -> None:
        if self._shards.leads:
            records.log_event(self._out, text)
            self._observer.note(text)

    def _publish(self) -> None:
        if self._shards.leads and self._session and time.monotonic() >= self._next_summary:
            self._next_summary = time.monotonic() + _SECONDS_BETWEEN_SUMMARIES
            self._session.flush()
            summary = self._summary(None)
            records.write_summary(self._out, summary)
            self._observer.progress(summary)

    def _conclude(self, end: RunEnded, alone: bool = False) -> dict[str, Any]:
        if not (self._shards.leads or alone):
            return self._summary(end)
        if self._session:
            self._attempt(self._session.clean_up)
        summary = self._summary(end)
        records.log_event(self._out, f"{end.status.label}: {end}")
        self._attempt(lambda: records.write_summary(self._out, summary))
        return summary

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except Exception as error:
            self._note(str(self._explain(error)))

    def _figures(self) -> dict[str, Any]:
        """The last that could be had, so that a fault in them cannot keep a run from its status."""
        if (session := self._session) and session.begun:
            self._earlier.pop("progress", None)
            self._attempt(lambda: self._earlier.update(session.figures()))
        return self._earlier

    def _summary(self, end: RunEnded | None) -> dict[str, Any]:
        waiting = "running" if self._session else "waiting"
        figures = dict(self._figures())
        if end and end.status.finished:
            figures.pop("progress", None)
        return {
            "status": end.status.label if end else waiting,
            "message": str(end or ""),
            "exit_code": end.exit_code if end else None,
            "steps": 0,
            "residual": None,
            "base_flow": None,
            "best_field": None,
            "solver_seconds": 0.0,
            "coupling_seconds": 0.0,
            "warnings": [],
            **figures,
            "wall_seconds": self._schedule.elapsed,
            "shards": self._shards.count,
            "settings": self._settings.to_json(),
            "versions": {
                "nekboost": __version__,
                "protocol": protocol.VERSION,
                "python": platform.python_version(),
                "numpy": np.__version__,
                "libzmq": zmq.zmq_version(),
            },
        }
