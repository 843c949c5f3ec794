"""One rank's end of the protocol, in Python: the counterpart of the shim's socket."""

import os
import time
from collections.abc import Iterable
from pathlib import Path

import zmq

from nekboost import quantities as parse
from nekboost.errors import NekboostError
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Hello, Order, Report, Vector
from nekboost.wire import protocol
from nekboost.wire.connection import WAIT, Connection
from nekboost.wire.protocol import Frame, Kind, Malformed

_POLL_MS = 250


def _patience() -> float:
    text = os.environ.get(WAIT) or "60"
    try:
        return parse.real(text)
    except ValueError as error:
        raise NekboostError(f"NEKBOOST_WAIT={text!r} {error}; it counts seconds.") from None


class Link:
    """Connects at once, waiting NEKBOOST_WAIT seconds for a server that starts late."""

    def __init__(self, path: Path, hello: Hello) -> None:
        self._hello = hello
        self._sequence = 0
        self._sizes = [
            block.points * (hello.fluid_elements if block.fluid_only else hello.elements.size)
            for block in hello.description.blocks
        ]
        deadline = time.monotonic() + _patience()
        while not (path.exists() and self._connect(path)):
            if time.monotonic() > deadline:
                raise _unreachable(path)
            time.sleep(0.05)
        self._send(protocol.encode_hello(self._token, hello))

    def _connect(self, path: Path) -> bool:
        try:
            connection = Connection.read(path)
        except FileNotFoundError:
            return False
        self._token = connection.token
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        self._socket = socket
        # With this, being writable means that the server is there.
        socket.setsockopt(zmq.IMMEDIATE, 1)
        socket.setsockopt(zmq.RCVHWM, 0)
        socket.setsockopt(zmq.HEARTBEAT_IVL, connection.timeout_ms // 4)
        socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, connection.timeout_ms)
        if connection.server_key:
            socket.curve_serverkey = connection.server_key.encode()
            socket.curve_publickey = connection.public_key.encode()
            socket.curve_secretkey = connection.secret_key.encode()
        socket.connect(connection.endpoint_for(self._hello.rank))
        if socket.poll(2000, zmq.POLLOUT):
            return True
        socket.close(linger=0)
        return False

    def next_order(self) -> Order:
        """Raises RunEnded when the server says stop, or is gone."""
        while True:
            while not self._socket.poll(_POLL_MS):
                self.require_server()
            try:
                message = protocol.decode(self._socket.recv_multipart(copy=False), self._token)
                if message.kind is Kind.STOP:
                    text = bytes(message.body[0]).decode(errors="replace")
                    raise RunEnded(Status(message.words[1]), text)
                if message.kind is not Kind.PING:
                    fields = len(self._hello.description.field_names)
                    self._sequence, order = protocol.decode_order(message, fields, self._sizes)
                    return order
            except Malformed as error:
                raise RunEnded(
                    Status.INCOMPATIBLE_SHIM,
                    f"the server does not match this client: {error}. Use one nekboost for both.",
                ) from None

    def report(self, report: Report, blocks: Iterable[Vector] = ()) -> None:
        """The blocks must stay as they are until the next order has come."""
        rank = self._hello.rank
        self._send(protocol.encode_report(self._token, rank, self._sequence, report, blocks))

    def require_server(self) -> None:
        if not self._socket.poll(0, zmq.POLLOUT):
            raise _server_lost()

    def _send(self, frames: list[Frame]) -> None:
        try:
            self._socket.send_multipart(frames, zmq.NOBLOCK, copy=False)
        except zmq.Again:
            raise _server_lost() from None

    def close(self) -> None:
        if self._socket.closed:
            return
        try:
            self._send([protocol.header(self._token, Kind.GOODBYE, self._hello.rank), b""])
        except RunEnded:
            self._socket.close(linger=0)
        else:
            self._socket.close(linger=1000)


def _server_lost() -> RunEnded:
    return RunEnded(
        Status.SERVER_LOST,
        "the server is gone. See its output for the cause, and start it again with --resume.",
    )


def _unreachable(path: Path) -> RunEnded:
    if path.exists():
        return RunEnded(
            Status.STALE_CONNECTION,
            f"no server answers at the address in {path}. "
            "The file is stale: start `nekboost serve` again.",
        )
    return RunEnded(
        Status.NO_SERVER,
        f"there is no connection file {path}. "
        "Start `nekboost serve`, or raise NEKBOOST_WAIT (seconds).",
    )
