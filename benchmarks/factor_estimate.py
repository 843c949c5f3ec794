"""What the Jacobian's factors would take on shards, for a cube of elements at lx1 = 8.

    python benchmarks/factor_estimate.py

It counts the fronts of the nested dissection, and reckons their memory as a shard does. Nothing is
factorised, and nothing is timed.
"""

import functools
import math

import click
import numpy as np

from nekboost.jacobian.blocks import Array
from nekboost.jacobian.distributed import Load, group_for
from nekboost.maps.jacobian import BYTES_PER_SLOT
from nekboost.quantities import format_size

ORDER = 7
INNER = 3 * (ORDER - 1) ** 3 + (ORDER - 1) ** 3 - 1
OUTER = 3 * ((ORDER + 1) ** 3 - (ORDER - 1) ** 3) + 1
#: Along each axis: a box's elements, and whether its two ends meet other boxes rather than walls.
Box = tuple[tuple[int, bool, bool], ...]


def outer_unknowns(box: Box) -> int:
    inside = math.prod(ORDER * count - 1 for count, _, _ in box)
    return 3 * (math.prod(ORDER * count - 1 + low + high for count, low, high in box) - inside) + 1


@functools.cache
def count(box: Box) -> tuple[Array, int]:
    """The fronts' entries, their operations and the complements' entries; and the largest front."""
    (elements, low, high), *others = sorted(box, reverse=True)
    outer = outer_unknowns(box)
    if elements == 1:
        return np.array([0.0, 0.0, outer**2]), 0
    inner = 3 * math.prod(ORDER * count - 1 for count, _, _ in others) + 1
    halves = (elements // 2, low, True), (elements - elements // 2, True, high)
    sums, largest = zip(*(count((half, *others)) for half in halves), strict=True)
    operations = 2 * inner * (inner**2 / 3 + inner * outer + outer**2)
    own = np.array([inner * (inner + 2 * outer), operations, 0.0])
    return own + sum(sums), max(inner + outer, *largest)


@click.command(help=__doc__)
def main() -> None:
    print("| Velocity unknowns | Elements | Factors | Tflop | Shards | On each |")
    print("|---|---|---|---|---|---|")
    for unknowns, shards in ((1e6, 2), (1e7, 8), (1e8, 64), (1e9, 64)):
        side = round((unknowns / 3) ** (1 / 3) / (ORDER + 1))
        (fronts, operations, entries), largest = count(((side, False, False),) * 3)
        elements = side**3
        condensed = elements * INNER * (INNER + 2 * OUTER)
        operations += elements * 2 * INNER * (4 * INNER**2 / 3 + INNER * OUTER + OUTER**2)
        load = Load(shards, group_for(OUTER), condensed, fronts, largest, entries, entries / shards)
        each = load.peak_bytes(4) + BYTES_PER_SLOT * elements * (INNER + OUTER)
        cells = f"{unknowns:.0e}", f"{elements:,}", format_size(int(4 * (condensed + fronts)))
        print(
            "|",
            " | ".join([*cells, f"{operations / 1e12:.2g}", str(shards), format_size(each)]),
            "|",
        )


if __name__ == "__main__":
    main()
