"""The ranks of a 3D PnPn-2 case at lx1 = 8: their frames, and a cheap linear flow."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import zmq

from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello, Order, Report, ReportFlag
from nekboost.wire import protocol
from nekboost.wire.connection import Connection
from nekboost.wire.protocol import Frame, Kind

POINTS, PRESSURE_POINTS = 8**3, 6**3
_AXES = "xyz"
BLOCKS = (
    *(Block(f"v{axis}", "field", "velocity", POINTS) for axis in _AXES),
    Block("pr", "carried", "", PRESSURE_POINTS),
    Block("pr_lag1", "lag", "pr", PRESSURE_POINTS),
    *(Block(f"v{axis}_lag{k}", "lag", f"v{axis}", POINTS) for k in (1, 2) for axis in _AXES),
    *(Block(f"ab{axis}{k}", "explicit", "velocity", POINTS) for k in (1, 2) for axis in _AXES),
)
DESCRIPTION = Description(
    "nek5000",
    BLOCKS,
    history_steps=3,
    dimensions=3,
    mass_points=POINTS,
    fixed_dt=True,
    dt_free=True,
    capabilities=["renew", "endless", "stokes"],
    cfl_target=0.5,
)
_CORE_BLOCKS = 4
_DT = 0.01


def connect(endpoint: str, keys: Connection, count: int) -> list[zmq.Socket[bytes]]:
    sockets: list[zmq.Socket[bytes]] = []
    for _ in range(count):
        socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.DEALER)
        sockets.append(socket)
        socket.linger = 0
        if keys.server_key:
            socket.curve_serverkey = keys.server_key.encode()
            socket.curve_publickey = keys.public_key.encode()
            socket.curve_secretkey = keys.secret_key.encode()
        socket.connect(endpoint)
    return sockets


class SimulatedRanks:
    def __init__(self, token: int, ranks: int, elements_each: int) -> None:
        self._token, self._elements = token, elements_each
        self._sizes = [block.points * elements_each for block in BLOCKS]
        self._spans = [*itertools.pairwise([0, *itertools.accumulate(self._sizes)])]
        self._core = self._spans[_CORE_BLOCKS - 1][1]
        random = np.random.default_rng(0)
        self._state = 1 + 0.01 * random.standard_normal((ranks, sum(self._sizes)))
        # Rates spread over four decades keep the iteration busy for as long as it is timed.
        self._rates = 10 ** random.uniform(-4, 0, (ranks, self._core))
        self.order = Order()

    def hellos(self, directory: str) -> list[list[Frame]]:
        ranks, count = len(self._state), self._elements
        numbers = 1 + np.arange(ranks * count).reshape(ranks, count)
        mass = np.full(count * POINTS, 1 / POINTS)
        meshes = ((own, count, np.outer(own, np.ones(3)), mass) for own in numbers)
        return [
            protocol.encode_hello(
                self._token, Hello(rank, ranks, DESCRIPTION, "case", directory, *mesh)
            )
            for rank, mesh in enumerate(meshes)
        ]

    def obey(self, orders: Sequence[Sequence[Any]]) -> list[list[Frame]]:
        """From each rank's order to its report."""
        for own, frames in zip(self._state, orders, strict=True):
            message = protocol.decode(frames, self._token)
            if message.kind is Kind.STOP:
                raise RuntimeError(f"the server stopped: {bytes(message.body[0]).decode()}")
            sequence, order = protocol.decode_order(message._replace(words=_bare(message)), 1, ())
            spans = self._spans[:_CORE_BLOCKS] if order.stokes else self._spans
            if message.words[1] & 1:
                protocol.fill([own[a:b] for a, b in spans], message.body[1:-1])
        self.order = order
        core = self._state[:, : self._core]
        change = self._rates * (1 - core) * bool(order.steps)
        core += change
        dt = order.clock[1] if order.stokes and order.clock else _DT
        records = np.tile([0.0, dt, 0.5, np.sqrt(np.mean(change**2)) / dt], (order.steps, 1))
        flags = ReportFlag(ReportFlag.HAS_STATE * order.return_state)
        report = Report(records, flags, clock=(0.0, *[dt] * 4), cfl=0.5, work=(order.steps,) * 2)
        spans = spans if order.return_state else []
        return [
            protocol.encode_report(
                self._token, rank, sequence, report, (own[a:b] for a, b in spans)
            )
            for rank, own in enumerate(self._state)
        ]


def _bare(message: protocol.Message) -> tuple[int, ...]:
    """An order's words without the flag for its state, whose size depends on the others."""
    sequence, flags, *rest = message.words
    return sequence, flags & ~1, *rest
