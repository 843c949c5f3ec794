"""The server's socket, and who may reach it."""

import contextlib
import ipaddress
import os
import shutil
import socket
import tempfile
from collections.abc import Sequence
from pathlib import Path

import zmq
from zmq.utils import z85

from nekboost.errors import NekboostError
from nekboost.wire import open_files
from nekboost.wire.connection import Connection
from nekboost.wire.protocol import MAX_FRAME_BYTES, Frame

#: A socket's path holds 103 characters on macOS and 107 on Linux.
_LONGEST_SOCKET_FOLDER = 70
_EVERY_INTERFACE = "0.0.0.0"
_MESSAGES_BETWEEN_POLLS = 32
#: Plain integers, since arithmetic on pyzmq's flags is slow.
_MORE, _NO_WAIT = int(zmq.SNDMORE), int(zmq.NOBLOCK)


class Listener:
    """A socket in a folder that only this user can enter, or CURVE over TCP."""

    def __init__(
        self, connection: Connection, server_secret: str, tcp: str | None, place: str
    ) -> None:
        open_files.raise_limit()
        self._public_key = connection.public_key
        self._context = zmq.Context()
        self._folder: Path | None = None
        self._poller = zmq.Poller()
        self._gate = self._context.socket(zmq.REP)
        self._gate.bind("inproc://zeromq.zap.01")
        self._socket = self._context.socket(zmq.ROUTER)
        self._socket.setsockopt(zmq.ROUTER_MANDATORY, 1)
        self._socket.setsockopt(zmq.SNDHWM, 0)
        self._socket.setsockopt(zmq.BACKLOG, 4096)
        self._socket.setsockopt(zmq.MAXMSGSIZE, MAX_FRAME_BYTES)
        # libzmq's own threads answer heartbeats, so a slow solver never looks dead.
        self._socket.setsockopt(zmq.HEARTBEAT_IVL, connection.timeout_ms // 4)
        self._socket.setsockopt(zmq.HEARTBEAT_TIMEOUT, connection.timeout_ms)
        self._monitor = self._socket.get_monitor_socket(zmq.EVENT_DISCONNECTED)
        for polled in (self._socket, self._gate, self._monitor):
            self._poller.register(polled, zmq.POLLIN)
        #: How many peers have hung up, strangers included.
        self.hangups = 0
        self._until_poll = 0
        try:
            self.endpoint = (
                self._bind_tcp(tcp, server_secret, place) if tcp else self._bind_private()
            )
        except BaseException:
            self.close()
            raise

    def _bind_private(self) -> str:
        parent = tempfile.gettempdir()
        if len(os.fsencode(parent)) > _LONGEST_SOCKET_FOLDER:
            parent = "/tmp"
        self._folder = Path(tempfile.mkdtemp(prefix="nekboost-", dir=parent))
        endpoint = f"ipc://{self._folder}/socket"
        self._socket.bind(endpoint)
        return endpoint

    def _bind_tcp(self, address: str, server_secret: str, place: str) -> str:
        host, _, port = address.partition(":")
        host = socket.gethostname() if host == "auto" else host
        self._socket.curve_server = True
        self._socket.curve_secretkey = server_secret.encode()
        self._socket.zap_domain = b"nekboost"
        try:
            interface, advertised = _addresses(host)
            self._socket.bind(f"tcp://{interface}:{port or '*'}")
        except (OSError, UnicodeError, zmq.ZMQError) as error:
            raise NekboostError(
                f"cannot listen on {address!r}: {error}. Give {place} a name or IPv4 address of "
                "this machine (or auto), and leave the port out to get a free one."
            ) from None
        port = self._socket.getsockopt_string(zmq.LAST_ENDPOINT).rpartition(":")[2]
        return f"tcp://{advertised}:{port}"

    def receive(self, seconds: float) -> tuple[bytes, Sequence[Frame]] | None:
        """The sender and the frames of the next message, if one comes in time."""
        # Ranks report together, and a poll costs as much as a small message.
        if self._until_poll and (message := self._next_message()):
            self._until_poll -= 1
            return message
        self._until_poll = _MESSAGES_BETWEEN_POLLS
        ready = dict(self._poller.poll(int(1000 * seconds)))
        if self._gate in ready:
            self._check_key()
        if self._monitor in ready:
            self._monitor.recv_multipart()
            self.hangups += 1
        return self._next_message() if self._socket in ready else None

    def _next_message(self) -> tuple[bytes, Sequence[Frame]] | None:
        """As recv_multipart, without its query of the socket after each frame."""
        try:
            frame = sender = self._socket.recv(_NO_WAIT, copy=False)
        except zmq.Again:
            return None
        frames = []
        while frame.more:
            frames.append(frame := self._socket.recv(copy=False))
        return sender.bytes, frames

    def _check_key(self) -> None:
        """Answers libzmq's question whether a CURVE client may connect (ZAP, ZeroMQ RFC 27)."""
        version, request, *_, key = self._gate.recv_multipart()
        known = bool(self._public_key) and key == z85.decode(self._public_key)
        self._gate.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])

    def send(self, peer: bytes, frames: Sequence[Frame]) -> bool:
        """False if the peer is gone. Large frames are not copied, so they must not change."""
        try:
            for frame in (peer, *frames[:-1]):
                self._socket.send(frame, _MORE, copy=False)
            self._socket.send(frames[-1], copy=False)
        except zmq.ZMQError as error:
            if error.errno != zmq.EHOSTUNREACH:
                raise
            return False
        return True

    def close(self) -> None:
        if self._context.closed:
            return
        with contextlib.suppress(zmq.ZMQError):
            self._socket.disable_monitor()
        self._context.destroy(linger=0)
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


def _addresses(host: str) -> tuple[str, str]:
    """The address to listen on, and what the ranks connect to."""
    address = socket.gethostbyname(host)
    if address == _EVERY_INTERFACE:
        return address, socket.gethostname()
    meant_as_loopback = host.lower().startswith(("127.", "localhost"))
    if ipaddress.ip_address(address).is_loopback and not meant_as_loopback:
        # Debian lists a host's own name as 127.0.1.1. Other nodes know its real address.
        return _EVERY_INTERFACE, host
    return address, address
