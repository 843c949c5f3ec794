"""The Blasius boundary layer: 2f''' + f f'' = 0, with η = y √(U∞ / ν x) and u = U∞ f'(η)."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.integrate import OdeSolution, solve_ivp

# Beyond this η the velocity is that of the free stream, to round-off.
_EDGE = 15.0


@cache
def _unit_solution() -> tuple[OdeSolution, float]:
    """The solution g with g''(0) = 1, and the a for which f(η) = a g(aη) has f'(∞) = 1.

    The equation is invariant under that scaling (Töpfer), so no shooting is needed.
    """
    solution = solve_ivp(
        lambda _, g: (g[1], g[2], -0.5 * g[0] * g[2]),
        (0.0, _EDGE),
        (0.0, 0.0, 1.0),
        method="DOP853",
        rtol=1e-13,
        atol=1e-14,
        dense_output=True,
    )
    return solution.sol, float(solution.y[1, -1] ** -0.5)


def profile(eta: ArrayLike) -> NDArray[np.float64]:
    """f, f' and f'' at η ≥ 0, stacked along a new first axis."""
    heights = np.asarray(eta, dtype=float)
    solution, scale = _unit_solution()
    inside = np.clip(heights.ravel(), 0.0, _EDGE)
    values = solution(scale * inside) * scale ** np.array([[1], [2], [3]])
    values[0] += np.maximum(heights.ravel() - _EDGE, 0.0)
    return values.reshape(3, *heights.shape)


def displacement_constant() -> float:
    """δ* √(U∞ / ν x), about 1.7208."""
    return float(_EDGE - profile(_EDGE)[0])


def displacement_thickness(distance: ArrayLike, viscosity: float) -> NDArray[np.float64]:
    """δ* at `distance` from the leading edge, for U∞ = 1."""
    return displacement_constant() * np.sqrt(viscosity * np.asarray(distance, dtype=float))


def leading_edge_distance(thickness: float, viscosity: float) -> float:
    """How far from the leading edge δ* equals `thickness`, for U∞ = 1."""
    return (thickness / displacement_constant()) ** 2 / viscosity


def velocity(
    distance: ArrayLike, height: ArrayLike, viscosity: float
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Streamwise and wall-normal velocity at `distance` from the leading edge, for U∞ = 1."""
    length = np.sqrt(viscosity * np.asarray(distance, dtype=float))
    eta = np.asarray(height, dtype=float) / length
    f, slope, _ = profile(eta)
    return slope, 0.5 * viscosity / length * (eta * slope - f)
