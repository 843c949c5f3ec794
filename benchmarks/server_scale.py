"""What an exchange with a real server costs outside the kernel, beside a bare round trip.

    python benchmarks/server_scale.py

An exchange lasts from the first report sent to the last order received, both with a state. The
time inside BoostConv.update is taken out. The bare round trip sends the same frames from as many
sockets to a process that only returns them. The two alternate, so a load on the machine meets
both, and each ratio is the median over the pairs. CPU time, of both ends, leaves out the waiting
for a core. Needs Linux.
"""

import contextlib
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import zmq
from simulated_ranks import POINTS, SimulatedRanks, connect

from nekboost.acceleration import BoostConv
from nekboost.server.server import Server
from nekboost.settings import Settings
from nekboost.state.messages import Vector
from nekboost.wire import open_files
from nekboost.wire.connection import FILE_NAME, Connection
from nekboost.wire.protocol import Frame

WARM_UP = 4
_SPAWN = multiprocessing.get_context("spawn")


class Costs(NamedTuple):
    """Each has a row of wall and CPU seconds for every exchange."""

    outside: Vector
    kernel: Vector
    bare: Vector
    megabytes: float
    peak_bytes: int


def serve(settings: Settings, in_kernel: Any) -> None:
    update = BoostConv.update

    def timed(*arguments: Any, **options: Any) -> Any:
        wall, cpu = time.perf_counter(), time.thread_time()
        result = update(*arguments, **options)
        in_kernel[0] += time.perf_counter() - wall
        in_kernel[1] += time.thread_time() - cpu
        return result

    BoostConv.update = timed  # type: ignore[method-assign]
    Server(settings).run()


def echo(folder: Path, secret: bytes | None) -> None:
    socket: zmq.Socket[bytes] = zmq.Context.instance().socket(zmq.ROUTER)
    if secret:
        socket.curve_server, socket.curve_secretkey = True, secret
    socket.bind("tcp://127.0.0.1:*" if secret else f"ipc://{folder}/echo")
    (folder / "partial").write_text(socket.getsockopt_string(zmq.LAST_ENDPOINT))
    (folder / "partial").rename(folder / "endpoint")
    while True:
        socket.send_multipart(socket.recv_multipart(copy=False), copy=False)


@contextlib.contextmanager
def running(ready: Path, target: Callable[..., None], *arguments: Any) -> Iterator[int]:
    process = _SPAWN.Process(target=target, args=arguments)
    process.start()
    try:
        while not ready.exists():
            assert process.is_alive()
            time.sleep(0.05)
        assert process.pid
        yield process.pid
    finally:
        # The benchmark needs no checkpoint.
        process.kill()
        process.join()


def clocks(pid: int) -> Vector:
    """Wall time, and the CPU time of all threads here and in that process."""
    other = time.clock_gettime(~pid << 3 | 2)
    return np.array([time.perf_counter(), time.process_time() + other])


def round_trip(
    sockets: Sequence[zmq.Socket[bytes]], messages: Sequence[list[Frame]], pid: int
) -> tuple[list[list[zmq.Frame]], Vector]:
    began = clocks(pid)
    for socket, frames in zip(sockets, messages, strict=True):
        socket.send_multipart(frames, copy=False)
    answers = [socket.recv_multipart(copy=False) for socket in sockets]
    return answers, clocks(pid) - began


def size(messages: Sequence[Sequence[Frame]]) -> int:
    return sum(memoryview(frame).nbytes for frames in messages for frame in frames)


def measure(ranks: int, elements: int, stokes: bool, tcp: bool, pairs: int) -> Costs:
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        settings = Settings(
            out=folder / "out",
            tol=0,
            stepping="stokes" if stokes else "strides",
            stride=None if stokes else 20,
            window=2 * (WARM_UP + pairs) if stokes else 10,
            tcp="127.0.0.1" if tcp else None,
        )
        in_kernel = _SPAWN.RawArray("d", 2)
        file = settings.out / FILE_NAME
        server = stack.enter_context(running(file, serve, settings, in_kernel))
        keys = Connection.read(file)
        public, secret = zmq.curve_keypair() if tcp else (b"", None)
        mirror = stack.enter_context(running(folder / "endpoint", echo, folder, secret))
        mirror_keys = Connection(0, 0, (), public.decode(), keys.public_key, keys.secret_key)
        to_server = connect(keys.shards[0][1], keys, ranks)
        to_mirror = connect((folder / "endpoint").read_text(), mirror_keys, ranks)
        for socket in to_server + to_mirror:
            stack.enter_context(socket)

        solver = SimulatedRanks(keys.token, ranks, elements // ranks)
        orders, _ = round_trip(to_server, solver.hellos(str(folder)), server)
        rows: list[tuple[Vector, ...]] = []
        megabytes = 0.0
        while len(rows) < WARM_UP + pairs:
            reports = solver.obey(orders)
            orders, before = [], np.array(in_kernel)
            orders, whole = round_trip(to_server, reports, server)
            kernel = np.array(in_kernel) - before
            there_and_back = abs(size(orders) / size(reports) - 1) < 0.1
            if kernel[0] and there_and_back and solver.order.stokes == stokes:
                rows.append((whole - kernel, kernel, round_trip(to_mirror, reports, mirror)[1]))
                megabytes = size(reports) / 1e6
        peak = Path(f"/proc/{server}/status").read_text().partition("VmHWM:")[2].split()[0]
    outside, kernel, bare = np.array(rows[WARM_UP:]).transpose(1, 0, 2)
    return Costs(outside, kernel, bare, megabytes, 1024 * int(peak))


@click.command(help=__doc__)
@click.option("--ranks", default=(1, 4, 16, 64), multiple=True, show_default=True)
@click.option("--unknowns", default=(1e6,), multiple=True, show_default=True, help="Of velocity.")
@click.option("--pairs", default=21, show_default=True)
@click.option("--tcp", is_flag=True, help="With CURVE, for the bare round trip too.")
def main(ranks: tuple[int, ...], unknowns: tuple[float, ...], pairs: int, tcp: bool) -> None:
    open_files.raise_limit()
    zmq.Context.instance().set(zmq.MAX_SOCKETS, 2 * max(ranks) + 100)
    columns = ["Unknowns", "Map", "Ranks", "Each way", "Outside the kernel, CPU", "× bare, CPU"]
    columns += ["× bare, wall", "Peak memory"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for count in unknowns:
        elements = max(ranks) * max(1, round(count / (3 * POINTS * max(ranks))))
        for stokes in (False, True):
            for many in ranks:
                costs = measure(many, elements, stokes, tcp, pairs)
                wall, cpu = np.median(costs.outside / costs.bare, axis=0)
                print(
                    f"| {3 * POINTS * elements:.1e} | {'Stokes step' if stokes else 'stride'} | "
                    f"{many} | {costs.megabytes:.3g} MB | "
                    f"{1e3 * np.median(costs.outside[:, 1]):.3g} ms | {cpu:.2f} | {wall:.2f} | "
                    f"{costs.peak_bytes / 2**20:.0f} MiB |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
