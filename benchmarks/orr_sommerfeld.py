"""Gains of plane Poiseuille flow from the dense Orr-Sommerfeld and Squire matrices.

    python benchmarks/orr_sommerfeld.py --re 5000 --alpha 1.48 --time 14.1 --omega 0.4

It shares no code with nekboost, and judges `growth` and `resolvent` on the ready case `channel`.
That box also holds the multiples of α, and their gains are the larger at short times.
"""

import click
import numpy as np
from numpy.polynomial import Legendre, legendre
from scipy import linalg

_FUNCTIONS = 100


def generator(reynolds: float, alpha: float, beta: float) -> np.ndarray:
    """By Galerkin's method, in coordinates whose square is the energy. With no β, in the plane."""
    y, weights = legendre.leggauss(_FUNCTIONS + 10)
    k2, speed, wall = alpha**2 + beta**2, 1 - y[:, None] ** 2, 1 - Legendre.basis(1) ** 2

    def table(power: int, derivative: int) -> np.ndarray:
        shapes = (wall**power * Legendre.basis(n) for n in range(_FUNCTIONS))
        return np.array([shape.deriv(derivative)(y) for shape in shapes]).T

    def integral(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return first.T @ (weights[:, None] * second)

    v, eta, slope = table(2, 0), table(1, 0), table(1, 1)
    curl = table(2, 2) - k2 * v
    orr = 1j * alpha * integral(v, speed * curl + 2 * v) - integral(curl, curl) / reynolds
    squire = -integral(eta, (1j * alpha * speed + k2 / reynolds) * eta)
    squire -= integral(slope, slope) / reynolds
    matrix, energy = orr, -integral(v, curl)
    if beta:
        lift_up = 2j * beta * integral(eta, y[:, None] * v)
        matrix = np.block([[orr, 0 * orr], [lift_up, squire]])
        energy = linalg.block_diag(energy, integral(eta, eta))
    inverse = linalg.inv(linalg.cholesky(energy))
    return np.asarray(inverse.T @ matrix @ inverse)


@click.command(help=__doc__)
@click.option("--re", "reynolds", type=float, required=True)
@click.option("--alpha", type=float, required=True)
@click.option("--beta", default=0.0)
@click.option("--time", "times", type=float, multiple=True)
@click.option("--omega", "omegas", type=float, multiple=True)
def main(
    reynolds: float, alpha: float, beta: float, times: list[float], omegas: list[float]
) -> None:
    matrix = generator(reynolds, alpha, beta)
    for time in times:
        click.echo(f"time {time:g}: {linalg.norm(linalg.expm(time * matrix), 2) ** 2:.9g}")
    for omega in omegas:
        # A real force holds the wave exp(i(αx - ωt)), and the one that runs the other way.
        shifts = (sign * omega * np.eye(len(matrix)) for sign in (1j, -1j))
        least = min(linalg.svdvals(shift - matrix)[-1] for shift in shifts)
        click.echo(f"angular frequency {omega:g}: {least**-2:.9g}")


if __name__ == "__main__":
    main()
