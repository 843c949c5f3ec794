"""Time one BoostConv update with a full window against the memory floor and against peers.

    python benchmarks/update_speed.py

The floor is one `Q.T @ r` plus one `W @ c`: each stored value read once. Floor and candidate take
turns on one thread and are timed by process CPU time, so their ratio holds on a busy machine.
"""

import importlib.util
import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass

import click
import numpy as np
from numpy.typing import NDArray
from scipy.optimize._nonlin import Anderson  # the class behind scipy.optimize.anderson
from threadpoolctl import threadpool_limits

from nekboost.acceleration import BoostConv
from nekboost.acceleration.robust import basis_capacity

Array = NDArray[np.float64]


class Stream:
    """Independent random vectors, as shifted slices of one pool, which cost nothing to make."""

    def __init__(self, size: int) -> None:
        self._pool = np.random.default_rng(0).standard_normal(size + 8 * 4096)
        self._size = size
        self._offset = 0

    def next(self) -> Array:
        self._offset = (self._offset + 8) % (8 * 4096)
        return self._pool[self._offset : self._offset + self._size]


class WaveStream:
    """Nearly dependent vectors, as a time stepper makes them: slow waves of falling amplitude."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._waves = np.logspace(0, -3, size // 2 + 1).astype(complex)
        self._turn = np.exp(0.6j * np.random.default_rng(0).random(self._waves.size))

    def next(self) -> Array:
        self._waves *= self._turn
        return self._waves.view(np.float64)[: self._size]


# Prepares the arguments of one update, untimed, and returns the update.
Contender = Callable[[], Callable[[], object]]


def floor(size: int, measured: int, window: int) -> Contender:
    stream, out = Stream(size), np.empty(size)
    # Vectors as rows: the faster of the two layouts for both products.
    q, w = np.full((window, measured), 0.5), np.full((window, size), 0.25)

    def prepare() -> Callable[[], object]:
        residual = stream.next()[:measured]
        return lambda: np.matmul(q @ residual, w, out=out)

    return prepare


def nekboost(
    size: int, measured: int, window: int, waves: bool = False, single: bool = False
) -> Contender:
    stream, out = WaveStream(size) if waves else Stream(size), np.empty(size)
    # With the filter off every column is taken, which is the costlier case.
    accelerator = BoostConv(window, tau=0.0, measured=measured, single_precision=single)

    def prepare() -> Callable[[], object]:
        if accelerator.rejected:
            raise RuntimeError("a column was rejected, so the timing would miss part of the work")
        residual = stream.next()
        return lambda: accelerator.update(residual, out=out)

    return prepare


def scipy_anderson(size: int, measured: int, window: int) -> Contender:
    stream = Stream(size)
    jacobian = Anderson(alpha=1.0, M=window)
    jacobian.setup(stream.next(), stream.next(), None)

    def prepare() -> Callable[[], object]:
        x, residual = stream.next(), stream.next()
        return lambda: (jacobian.update(x, residual), jacobian.solve(residual))

    return prepare


def anderson_acceleration(size: int, measured: int, window: int) -> Contender:
    import aa

    stream = Stream(size)
    accelerator = aa.AndersonAccelerator(size, window)

    def prepare() -> Callable[[], object]:
        x, image = stream.next().copy(), stream.next().copy()
        return lambda: accelerator.apply(image, x)

    return prepare


@dataclass(frozen=True)
class Timing:
    seconds: float
    floor_seconds: float
    ratios: list[float]


def cpu_seconds(contender: Contender) -> float:
    update = contender()
    started = time.process_time()
    update()
    return time.process_time() - started


def race(
    candidate: Contender, reference: Contender, window: int, cycle: int, rounds: int
) -> Timing:
    """Medians over rounds. A round is a whole `cycle`, so that it pays for its compaction."""
    for _ in range(window + 1 + cycle):
        candidate()()
    reference()()
    means = [
        np.mean([(cpu_seconds(candidate), cpu_seconds(reference)) for _ in range(cycle)], axis=0)
        for _ in range(rounds)
    ]
    seconds, floor_seconds = np.median(means, axis=0)
    return Timing(seconds, floor_seconds, [own / least for own, least in means])


def report(name: str, size: int, measured: int, window: int, timing: Timing) -> None:
    click.echo(
        f"{name:<22}{size:>11,}{measured:>11,}{window:>7}{1e3 * timing.seconds:>10.1f}"
        f"{1e3 * timing.floor_seconds:>10.1f}{1e9 * timing.seconds / size:>10.1f}"
        f"{statistics.median(timing.ratios):>9.2f}"
        f"  ({min(timing.ratios):.2f} to {max(timing.ratios):.2f})"
    )


def time_nekboost(
    size: int, measured: int, window: int, rounds: int, waves: bool = False
) -> Timing:
    cycle = basis_capacity(window) - window
    shape = (size, measured, window)
    timing = race(nekboost(*shape, waves), floor(*shape), window, cycle, rounds)
    report("nekboost, waves" if waves else "nekboost", *shape, timing)
    return timing


def time_stokes_history(size: int, window: int, rounds: int) -> None:
    """As Stokes steps use it: long, in 32 bits, and never full. The floor stays that of 64 bits."""
    contender = nekboost(size, size, 2 * window, single=True)
    timing = race(contender, floor(size, size, window), window, 1, rounds)
    report("nekboost, Stokes", size, size, window, timing)


@click.command(help=__doc__)
@click.option("--size", type=click.IntRange(1000), default=1_000_000, show_default=True)
@click.option("--window", "windows", type=click.IntRange(1, 500), multiple=True, default=(15, 50))
@click.option("--rounds", type=click.IntRange(1), default=7, show_default=True)
@click.option("--peers/--no-peers", default=True, help="Also time the two Anderson libraries.")
@click.option("--large/--no-large", default=True, help="Also ten times the size (6 GB by default).")
def main(size: int, windows: tuple[int, ...], rounds: int, peers: bool, large: bool) -> None:
    rivals = {"scipy Anderson": scipy_anderson} if peers else {}
    if peers and importlib.util.find_spec("aa"):
        importlib.import_module("aa")  # now, so that the limit on threads reaches its BLAS too
        rivals["anderson-acceleration"] = anderson_acceleration
    elif peers:
        click.echo("anderson-acceleration is left out; `pip install '.[benchmark]'` adds it.")
    click.echo(
        f"{'':<22}{'n':>11}{'measured':>11}{'window':>7}{'ms':>10}{'floor ms':>10}"
        f"{'ns/entry':>10}{'× floor':>9}  (range)"
    )
    with threadpool_limits(1):
        for window in windows:
            time_nekboost(size, size, window, rounds)
            for name, rival in rivals.items():
                shape = (size, size, window)
                report(name, *shape, race(rival(*shape), floor(*shape), window, 1, min(rounds, 3)))
        time_nekboost(size, size, min(15, *windows), rounds, waves=True)
        time_nekboost(size, size // 6, windows[0], rounds)
        time_stokes_history(size // 5, 300, rounds)
        if large:
            small = time_nekboost(size, size, windows[0], rounds)
            big = time_nekboost(10 * size, 10 * size, windows[0], min(rounds, 3))
            growth = big.seconds / (10 * small.seconds)
            click.echo(f"Time per unknown at {10 * size:,} is {growth:.2f} × that at {size:,}.")


if __name__ == "__main__":
    main()
