"""What one node's shard would need in a large run.

    python benchmarks/cluster_estimate.py

The exchange is measured at the node's full size, which takes 8 GB. The kernels are measured on one
rank's share with their windows full, and scaled. Memory is what the server itself would reckon.
Times are CPU seconds. Nothing between nodes is measured.
"""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import click
import numpy as np
from server_scale import measure
from simulated_ranks import DESCRIPTION, POINTS
from threadpoolctl import threadpool_limits

from nekboost.acceleration import BoostConv
from nekboost.acceleration.krylov import KrylovSchur
from nekboost.jobs.steady.job import Steady
from nekboost.maps.driver import Driver
from nekboost.maps.strides import Strides
from nekboost.quantities import format_size
from nekboost.settings import Settings
from nekboost.state.layout import Layout
from nekboost.state.messages import Vector
from nekboost.state.shards import Shards

WINDOW, STOKES_WINDOW, TIMED = 100, 300, 10
#: The states that `eig` reckons with beside its basis, for one mode.
BESIDE_BASIS = 24


def layout_of(elements: int) -> Layout:
    mesh = np.arange(elements), np.ones(elements, bool), np.zeros((elements, 3))
    return Layout(DESCRIPTION, *mesh, np.ones((elements, POINTS)))


def last_calls(update: Callable[[Vector], object], size: int, calls: int) -> float:
    random, seconds = np.random.default_rng(0), []
    for _ in range(calls):
        vector, began = random.standard_normal(size), time.process_time()
        update(vector)
        seconds.append(time.process_time() - began)
    return float(np.mean(seconds[-TIMED:]))


def kernel_seconds(layout: Layout) -> tuple[float, float, float]:
    """For a stride, a Stokes step and a product of `eig`."""
    core, weights = layout.size_of(layout.core), np.ones(3 * layout.mass.size)

    def boost(window: int, calls: int, single: bool) -> float:
        kernel = BoostConv(window, weights=weights, measured=weights.size, single_precision=single)
        return last_calls(kernel.update, core, calls)

    krylov = KrylovSchur(layout.size, WINDOW, weights, Shards().sum)
    krylov.begin(np.ones(layout.size))
    return (
        boost(WINDOW, WINDOW + 2 * TIMED, False),
        boost(STOKES_WINDOW, STOKES_WINDOW, True),
        last_calls(krylov.tell, layout.size, WINDOW - 1),
    )


@click.command(help=__doc__)
@click.option("--unknowns", default=1e9, show_default=True, help="Of velocity, in all.")
@click.option("--ranks", default=4096, show_default=True)
@click.option("--ranks-per-node", default=64, show_default=True)
def main(unknowns: float, ranks: int, ranks_per_node: int) -> None:
    each = max(1, round(unknowns / (3 * POINTS * ranks)))
    node = layout_of(each * ranks_per_node)
    with threadpool_limits(1):
        kernels = kernel_seconds(layout_of(each))
    stride, stokes = (
        measure(ranks_per_node, node.elements.size, stokes, tcp=False, pairs=9)
        for stokes in (False, True)
    )
    unused: Any = None
    description = replace(DESCRIPTION, capabilities=["stokes"])
    scheme, layout = Strides(Driver(unused), description), replace(node, description=description)
    methods = Steady(scheme, layout, Settings(), Shards(), unused).ladder.methods
    rows = (
        (f"Stride, window {WINDOW}", stride, methods["strides"].bytes_needed(WINDOW)),
        (
            f"Stokes step, {STOKES_WINDOW} columns",
            stokes,
            methods["stokes"].bytes_needed(STOKES_WINDOW),
        ),
        (
            f"Product of `eig`, basis {WINDOW}",
            stride,
            KrylovSchur.bytes_needed(node.size, WINDOW + BESIDE_BASIS),
        ),
    )
    print("| | Each way | Exchange | × bare | Kernel | Memory |\n|---|---|---|---|---|---|")
    for (name, costs, memory), kernel in zip(rows, kernels, strict=True):
        outside, bare = costs.outside[:, 1], costs.bare[:, 1]
        print(
            f"| {name} | {costs.megabytes:.0f} MB | {np.median(outside):.1f} s | "
            f"{np.median(outside / bare):.1f} | {ranks_per_node * kernel:.1f} s | "
            f"{format_size(memory)} |"
        )


if __name__ == "__main__":
    main()
