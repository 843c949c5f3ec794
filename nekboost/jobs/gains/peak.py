"""Where a gain is largest, from its values at some times or frequencies."""

from collections.abc import Callable, Sequence

from scipy.optimize import minimize_scalar

#: How often the range may double, or halve, while the gain rises towards its end.
_WIDENINGS = 4
#: A round narrows the range about a peak to this share. Up to so many follow, until the gain is
#: so flat there.
_NARROWING, _ROUNDS, _FLAT = 5e-3, 4, 1e-3


def find_peak(
    gain: Callable[[float], float], values: Sequence[float], is_time: bool, is_even: bool
) -> tuple[float, bool]:
    """The best value, and whether the gain falls on both sides. It asks for some values twice.

    An even gain is the same at -ω, so only ω ≥ 0 is searched.
    """
    known = sorted({abs(value) if is_even else value for value in values})
    for _ in range(_WIDENINGS + (len(known) == 1)):
        if (wider := _beyond(max(known, key=gain), known, is_time, is_even)) is None:
            break
        known = sorted([*known, wider])
    tops = [
        _climb(gain, around)
        for k, value in enumerate(known)
        if value == max(around := known[max(k - 1, 0) : k + 2], key=gain)
        and _beyond(value, known, is_time, is_even) is None
    ]
    best = max([*known, *tops], key=gain)
    return best, len(known) > 1 and _beyond(best, known, is_time, is_even) is None


def _climb(gain: Callable[[float], float], around: list[float]) -> float:
    def inverse(value: float) -> float:
        """Near a resonance it is a parabola."""
        around.append(float(value))
        return 1 / gain(float(value))

    for _ in range(_ROUNDS):
        if min(map(gain, around)) >= (1 - _FLAT) * max(map(gain, around)):
            break
        bounds, options = (around[0], around[-1]), {"xatol": _NARROWING * (around[-1] - around[0])}
        minimize_scalar(inverse, bounds=bounds, method="bounded", options=options)
        around.sort()
        k = around.index(max(around, key=gain))
        around[:] = around[max(k - 1, 0) : k + 2]
    return max(around, key=gain)


def _beyond(value: float, known: list[float], is_time: bool, is_even: bool) -> float | None:
    """The next value to try if this one ends the range."""
    span = known[-1] - known[0] or abs(value)
    if value == known[-1] and span:
        return 2 * value if is_time else value + span
    if value != known[0] or not span or (is_even and not value):
        return None
    return value / 2 if is_time else max(value - span, 0.0) if is_even else value - span
