"""The zero of a function of one number, of which each value costs a factorisation or more."""

from collections.abc import Callable
from typing import NamedTuple

_MOST_STEPS = 40
#: Without a bracket, a step is at most so many times the one before.
_GROWTH = 4


class Lost(Exception):
    """What was being followed could not be found again. The message says what."""


class Zero(NamedTuple):
    #: Where the function was last asked: within the tolerance of the zero, or at a bound.
    place: float
    #: The tolerance; None if the zero lies beyond that bound.
    error: float | None
    slope: float


def find_zero(
    function: Callable[[float], float],
    start: tuple[float, float],
    step: float,
    bounds: tuple[float, float],
    tol: float,
    onwards: bool = True,
) -> Zero:
    """By secants from a place and its value, and by halving if those leave a bracket.

    If `onwards`, it keeps the direction of the first step until the sign has changed.
    """
    (place, value), (low, high) = start, bounds
    first_sign, crossed = value > 0, False
    for _ in range(_MOST_STEPS):
        target = place + step
        if not low < target < high:
            target = (low + high) / 2 if crossed else min(max(target, low), high)
        if target == place and not crossed:
            return Zero(place, None, 0.0)
        new, step = function(target), target - place
        slope = (new - value) / step
        if not crossed and (new > 0) != first_sign:
            crossed, (low, high) = True, sorted([place, target])
            sign_at_low = (new if step < 0 else value) > 0
        elif crossed:
            low, high = (target, high) if (new > 0) == sign_at_low else (low, target)
        following = -new / slope if slope else _GROWTH * step
        place, value = target, new
        if abs(following) <= tol or (crossed and high - low <= tol):
            return Zero(place, tol, slope)
        if onwards and not crossed and not 0 < following / step < _GROWTH:
            following = _GROWTH * step
        step = following
    raise Lost("the secant method does not converge")
