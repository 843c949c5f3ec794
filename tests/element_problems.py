"""Small matrices that are sums of element blocks, and their dense forms."""

import numpy as np
from scipy import linalg

from nekboost.jacobian.blocks import Numbering, StoredBlocks


def staggered(across=4, up=3, closed=True, seed=0):
    """A flow on a grid: two velocities on each edge and within each cell, and two pressures.

    The cell's own velocities feel only the difference of its pressures. A closed domain has a
    multiplier for the level of the pressure; an open one lets fluid out on the right.
    """
    rng, known = np.random.default_rng(seed), {}

    def unknown(*key):
        return known.setdefault(key, len(known))

    rows = []
    for i in range(across):
        for j in range(up):
            edges = [("x", i, j), ("x", i + 1, j), ("y", i, j), ("y", i, j + 1)]
            walls = [i == 0, closed and i == across - 1, j == 0, j == up - 1]
            slots = zip(edges, walls, strict=True)
            row = [-1 if wall else unknown(*edge, k) for edge, wall in slots for k in range(2)]
            rows.append(row + [unknown("own", i, j, k) for k in range(4)])
            rows[-1] += [unknown("level")] if closed else []
    numbers = np.array(rows)
    numbers[numbers < 0] = len(known)
    cells, slots = numbers.shape
    jacobian, mass = np.zeros((cells, slots, slots)), np.zeros((cells, slots))
    jacobian[:, :10, :10] = 0.4 * rng.standard_normal((cells, 10, 10)) - 2 * np.eye(10)
    flux = np.array([-1, 0, 1, 0, -1, 0, 1, 0, 0, 0]) / 2
    exchange = rng.standard_normal((cells, 10))
    divergence = np.stack([flux + exchange, flux - exchange], axis=1)
    jacobian[:, 10:12, :10], jacobian[:, :10, 10:12] = divergence, divergence.transpose(0, 2, 1)
    jacobian[:, 10:12, 12:] = jacobian[:, 12:, 10:12] = 1
    mass[:, :10] = rng.uniform(0.5, 1.5, (cells, 10))
    return StoredBlocks(Numbering(numbers, len(known), 10, 2, int(closed)), jacobian, mass)


def oscillators(values):
    """An element for each of these eigenvalues. A real one shares it with a fast decay."""
    rng = np.random.default_rng(1)
    jacobian = []
    for value in map(complex, values):
        a, b = value.real, value.imag
        skew = np.eye(2) + 0.3 * rng.standard_normal((2, 2))
        jacobian.append(skew @ [[a, b], [-b, a if b else -50]] @ np.linalg.inv(skew))
    numbers = np.arange(2 * len(values)).reshape(-1, 2)
    return StoredBlocks(
        Numbering(numbers, numbers.size), np.array(jacobian), np.ones(numbers.shape)
    )


def dense(blocks):
    """J and M."""
    size = blocks.numbering.size
    jacobian, mass = np.zeros((size + 1, size + 1)), np.zeros(size + 1)
    for k, numbers in enumerate(blocks.numbering.numbers):
        np.add.at(jacobian, np.ix_(numbers, numbers), blocks.jacobian[k])
        np.add.at(mass, numbers, blocks.slot_mass[k])
    return jacobian[:size, :size], np.diag(mass[:size])


def dense_spectrum(blocks):
    """The finite eigenvalues on and above the real axis, from right to left."""
    values = linalg.eigvals(*dense(blocks))
    values = values[(np.abs(values) < 1e5) & (values.imag >= 0)]
    return values[np.argsort(-values.real)]
