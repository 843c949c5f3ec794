"""Time and peak memory per exchange of one real server, with many ranks or many unknowns.

    python benchmarks/server_scale.py

Simulated ranks in this process speak the shim's protocol on loopback. An exchange is the time
from the last report sent to the last order received. It is compared with one bare round trip
of the same bytes, through one pair of sockets, in the same run.
"""

import resource
import tempfile
import time
from pathlib import Path

import click
import numpy as np
import psutil
import zmq

from nekboost.server.local import local_server
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.messages import Hello, Report, ReportFlag
from nekboost.wire import protocol
from nekboost.wire.link import Link

POINTS = 512
WINDOW = 15
TIMED = 12


def exchanges(ranks: int, unknowns: int, tcp: bool) -> tuple[float, float, int]:
    """Wall seconds and the server's CPU seconds per exchange, and its peak bytes."""
    count = max(1, round(unknowns / (POINTS * ranks)))
    description = Description("python", (Block("u", "field", "u", POINTS),), mass_points=POINTS)
    random = np.random.default_rng(0)
    noise = random.standard_normal(count * POINTS * (ranks + 1))
    with tempfile.TemporaryDirectory() as out:
        settings = Settings(
            out=Path(out), stride=1, window=WINDOW, tol=0, tcp="127.0.0.1" if tcp else None
        )
        with local_server(settings) as server:
            process = psutil.Process().children()[-1]
            links = []
            for rank in range(ranks):
                elements = 1 + rank * count + np.arange(count)
                mesh = elements, count, np.zeros((count, 3)), np.ones(count * POINTS)
                links.append(
                    Link(server.connection, Hello(rank, ranks, description, "u", out, *mesh))
                )
            orders = [link.next_order() for link in links]
            walls, cpus, peak = [], [], 0
            for _ in range(WINDOW + 5 + TIMED):
                shift = random.integers(count * POINTS)
                parts = np.split(noise[shift : shift + ranks * count * POINTS], ranks)
                began, cpu = time.perf_counter(), sum(process.cpu_times()[:2])
                for link, order, part in zip(links, orders, parts, strict=True):
                    records = np.ones((order.steps, 4))
                    link.report(Report(records, ReportFlag.HAS_STATE), [part])
                orders = [link.next_order() for link in links]
                walls.append(time.perf_counter() - began)
                cpus.append(sum(process.cpu_times()[:2]) - cpu)
            peak = peak_memory(process)
            # The benchmark needs no checkpoint of its noise.
            process.kill()
            for link in links:
                link.close()
    return float(np.mean(walls[-TIMED:])), float(np.mean(cpus[-TIMED:])), peak


def peak_memory(process: psutil.Process) -> int:
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return int(process.memory_info().rss)
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def bare_round_trip(unknowns: int) -> float:
    frames = [part.data for part in protocol.split([np.ones(unknowns)])]
    context: zmq.Context[zmq.Socket[bytes]] = zmq.Context.instance()
    with (
        tempfile.TemporaryDirectory() as folder,
        context.socket(zmq.PAIR) as near,
        context.socket(zmq.PAIR) as far,
    ):
        near.bind(f"ipc://{folder}/socket")
        far.connect(f"ipc://{folder}/socket")
        times = []
        for _ in range(TIMED):
            began = time.perf_counter()
            near.send_multipart(frames, copy=False)
            far.send_multipart(far.recv_multipart(copy=False), copy=False)
            near.recv_multipart(copy=False)
            times.append(time.perf_counter() - began)
    return float(np.mean(times[1:]))


@click.command(help=__doc__)
@click.option("--ranks", default=256, show_default=True)
@click.option("--unknowns", default=1e7, show_default=True)
def main(ranks: int, unknowns: float) -> None:
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 65536), hard))
    zmq.Context.instance().set(zmq.MAX_SOCKETS, ranks + 100)
    print(
        "| Ranks | Unknowns | Transport | Exchange | Server CPU | × bare round trip | Peak memory |"
    )
    print("|---|---|---|---|---|---|---|")
    large, small = int(unknowns), int(unknowns / 10)
    for many, size, tcp in (
        (1, small, False),
        (ranks, small, False),
        (1, large, False),
        (ranks, large, False),
        (ranks, large, True),
    ):
        wall, cpu, peak = exchanges(many, size, tcp)
        print(
            f"| {many} | {size:.0e} | {'TCP, CURVE' if tcp else 'local socket'} | "
            f"{1e3 * wall:.0f} ms | {1e3 * cpu:.0f} ms | {wall / bare_round_trip(size):.1f} | "
            f"{peak / 2**20:.0f} MiB |",
            flush=True,
        )


if __name__ == "__main__":
    main()
