"""A server needs an open file for each rank."""

import resource

import numpy as np
import pytest
import zmq
from processes import NEKBOOST, PATIENCE, wait_until

from nekboost.outcomes import Status
from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello
from nekboost.wire import open_files, protocol
from nekboost.wire.connection import Connection

RANKS = 1100
HARD = resource.getrlimit(resource.RLIMIT_NOFILE)[1]


def limited(soft, hard):
    return {"preexec_fn": lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))}


@pytest.mark.skipif(0 < HARD < 3 * RANKS, reason="the hard limit on open files is too low")
def test_more_ranks_than_the_usual_soft_limit_all_get_their_order(place):
    place.start(*NEKBOOST, "serve", **limited(1024, HARD))
    wait_until((place.out / "connection").exists, "the connection file")
    connection = Connection.read(place.out / "connection")
    description = Description("python", (Block("u", "field", "u"),))
    open_files.raise_limit()
    context = zmq.Context()
    context.set(zmq.MAX_SOCKETS, RANKS + 10)
    try:
        sockets = [context.socket(zmq.DEALER) for _ in range(RANKS)]
        for rank, socket in enumerate(sockets):
            mesh = np.array([rank + 1]), 1, np.zeros((1, 3)), np.empty(0)
            hello = Hello(rank, RANKS, description, "u", str(place.folder), *mesh)
            socket.rcvtimeo = 1000 * PATIENCE
            socket.connect(connection.endpoint_for(rank))
            socket.send_multipart(protocol.encode_hello(connection.token, hello))
        kinds = {protocol.decode(s.recv_multipart(), connection.token).kind for s in sockets}
    finally:
        context.destroy(linger=0)
    assert kinds == {protocol.Kind.ORDER}


def test_beyond_the_hard_limit_the_solver_refuses_before_it_connects(case):
    case.start(*NEKBOOST, "serve", **limited(64, 64))
    solver = case.finish(case.start_solver(2))
    assert solver.returncode == Status.BAD_INPUT.value
    assert "ulimit -Hn" in solver.text
    assert "Step" not in solver.text
