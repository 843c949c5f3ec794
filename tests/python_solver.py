"""A Python solver with an unstable fixed point, for `nekboost run`. Argument: seconds a step."""

import sys
import time

import numpy as np

from nekboost import Client

SIZE = 60
RATES = np.linspace(-0.2, 1.5, SIZE)


def residual(x):
    return RATES * (1 - x) + 0.05 * (1 - x) ** 2


if __name__ == "__main__":
    x = np.full(SIZE, 0.9)
    with Client() as client:
        while client.running:
            x += 0.5 * client.update(residual(x), state=x)
            time.sleep(float(sys.argv[1]))
