import random
import sys
import threading
import time
from dataclasses import replace

import numpy as np
import pytest
import python_solver
import zmq
from processes import NEKBOOST, is_alive, wait_until
from python_solver import SIZE, residual

from nekboost import BoostConv, Client, NekboostError
from nekboost.outcomes import Status
from nekboost.server.local import local_server
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello, Report
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint
from nekboost.storage.records import read_history
from nekboost.wire import protocol
from nekboost.wire.connection import Connection
from nekboost.wire.link import Link


def iterate(out, before=None, each_step=None, with_state=True, **given):
    x = np.full(SIZE, 0.9)
    with local_server(Settings.from_given(given, out=out)) as server:
        if before:
            before(server.connection)
        with Client(server.connection) as client:
            while client.running:
                x += 0.5 * client.update(residual(x), state=x if with_state else None)
                if each_step and client.running:
                    each_step(server.connection)
    return x, server


def test_the_server_returns_what_the_kernel_would(tmp_path):
    rng = np.random.default_rng(1)
    weights = rng.uniform(0.5, 2, (3, 4))
    kernel = BoostConv(4, weights=weights)
    settings = Settings(out=tmp_path, window=4)
    with local_server(settings) as server, Client(server.connection, weights=weights) as client:
        for _ in range(10):
            r = rng.standard_normal((3, 4)) + 1j * rng.standard_normal((3, 4))
            np.testing.assert_allclose(client.update(r), kernel.update(r), rtol=1e-12)


@pytest.mark.parametrize("stride", [1, 3, 25])
def test_converges_at_any_stride(tmp_path, stride):
    x, server = iterate(tmp_path, stride=stride, window=SIZE, max_steps=5000)
    assert server.summary["status"] == "converged"
    assert np.linalg.norm(residual(x)) == server.summary["residual"] <= 1e-8
    assert read_history(tmp_path)["step"][0] == 0


@pytest.mark.parametrize("given", [{"stride": 5}, {"resume": True}])
def test_what_needs_the_state_says_so(tmp_path, given):
    with pytest.raises(NekboostError, match="Pass state="):
        iterate(tmp_path, with_state=False, **given)


def test_no_server_configured(monkeypatch):
    monkeypatch.delenv("NEKBOOST_CONNECTION", raising=False)
    with pytest.raises(NekboostError, match="nekboost run"):
        Client()


def test_a_stopped_and_resumed_run_has_the_history_of_an_unbroken_one(tmp_path):
    whole, _ = iterate(tmp_path / "whole", max_steps=80)
    iterate(tmp_path / "parts", max_steps=33)
    resumed, _ = iterate(tmp_path / "parts", max_steps=80, resume=True)
    assert (resumed == whole).all()
    assert (tmp_path / "parts/history.csv").read_text() == (
        tmp_path / "whole/history.csv"
    ).read_text()


def test_twenty_kills_lose_no_more_than_one_interval_each(place, workplaces):
    interval, moments = 5, random.Random(0)
    flags = ["--tol", 0, "--patience", 0, "--method", "robust", "--window", 3, "--resume"]
    solver = ["--", sys.executable, python_solver.__file__]
    for kill in range(20):
        earlier = place.checkpoints
        process = place.start(*NEKBOOST, "run", *flags, "--checkpoint-steps", interval, *solver, 0)
        wait_until(lambda earlier=earlier: place.checkpoints != earlier, "a new checkpoint")
        family = place.descendants(process)
        time.sleep(moments.uniform(0, 0.05))
        (process if kill % 2 else family[0]).kill()
        process.wait()
        wait_until(lambda family=family: not any(map(is_alive, family)), "the solver to end")
        notes = []
        saved = checkpoint.newest(place.out, Shards(), notes.append).step
        assert notes == []
        assert read_history(place.out)["step"][-1] - saved <= interval
    unbroken = workplaces("unbroken")
    for each in (place, unbroken):
        each.nekboost("run", *flags, "--max-steps", saved + 10, *solver, 0)
    assert (place.out / "history.csv").read_text() == (unbroken.out / "history.csv").read_text()


def hello(rank=0, ranks=1):
    description = Description("python", (Block("r", "residual", points=2),), initial_residual=1.0)
    element = np.array([rank + 1])
    return Hello(rank, ranks, description, "c", ".", element, 1, np.zeros((1, 3)), np.empty(0))


def stranger(connection, **keys):
    socket = zmq.Context.instance().socket(zmq.DEALER)
    socket.linger = 0
    for name, key in keys.items():
        setattr(socket, f"curve_{name}", key)
    socket.connect(connection.shards[0][1])
    return socket


def test_strangers_never_disturb_the_run(tmp_path):
    rng, sockets = np.random.default_rng(2), []

    def pester(path):
        connection = Connection.read(path)
        if len(sockets) >= 30:
            return
        nuisances = [
            [b""],
            [rng.bytes(128), rng.bytes(50)],
            protocol.encode_hello(connection.token + 1, hello()),
            [protocol.header(connection.token, protocol.Kind.HELLO, 0, 1, 2**60, 0), *[b""] * 5],
            [protocol.header(connection.token, protocol.Kind.REPORT), b"", b"", b""],
            [bytes(protocol.MAX_FRAME_BYTES + 1)],
        ]
        for frames in nuisances:
            sockets.append(stranger(connection))
            sockets[-1].send_multipart(frames)
        time.sleep(0.1)
        for socket in sockets:
            socket.close()

    iterate(tmp_path / "calm", max_steps=60)
    _, server = iterate(tmp_path / "pestered", pester, pester, max_steps=60)
    assert any("ignored a message" in note for note in server.notes)
    assert (tmp_path / "pestered/history.csv").read_text() == (
        tmp_path / "calm/history.csv"
    ).read_text()


def test_tcp_lets_no_one_in_without_the_runs_keys(tmp_path):
    def try_to_take_the_run(path):
        connection = Connection.read(path)
        assert connection.shards[0][1].startswith("tcp://127.0.0.1:")
        public, secret = zmq.curve_keypair()
        server = connection.server_key.encode()
        for keys in ({}, {"serverkey": server, "publickey": public, "secretkey": secret}):
            with stranger(connection, **keys) as socket:
                socket.send_multipart(protocol.encode_hello(connection.token, hello()))
                assert not socket.poll(500)

    _, server = iterate(tmp_path, try_to_take_the_run, tcp="127.0.0.1", max_steps=5)
    assert (server.summary["steps"], server.summary["solver"]["case"]) == (5, "python")


@pytest.mark.parametrize("says_hello", [False, True])
def test_a_rank_that_lives_but_stays_silent_is_named(tmp_path, says_hello):
    with local_server(Settings(out=tmp_path, timeout=1.5)) as server:
        links = [Link(server.connection, hello(rank, 2)) for rank in range(1 + says_hello)]
        with pytest.raises(NekboostError, match="rank 1 stayed|only 1 of 2") as end:
            links[0].next_order()
            links[0].report(replace(Report(np.empty(0)), flags=1), [np.ones(2)])
            links[0].next_order()
        for link in links:
            link.close()
    assert end.value.exit_code == server.summary["exit_code"] == Status.RANK_SILENT.value


def test_a_client_works_off_the_main_thread(tmp_path):
    results = []
    thread = threading.Thread(target=lambda: results.append(iterate(tmp_path, max_steps=3)))
    thread.start()
    thread.join()
    assert results[0][1].summary["steps"] == 3
