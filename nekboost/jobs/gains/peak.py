"""Where a gain is largest, from its values at some times or frequencies."""

from collections.abc import Callable, Sequence

from scipy.optimize import minimize_scalar

#: How often the range may double, or halve, while the gain rises towards its end.
_WIDENINGS = 4
#: The peak is placed within this share of the gap between its neighbours.
_PRECISION = 2e-3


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
    tried = [*known]

    def inverse(value: float) -> float:
        """Near a resonance it is a parabola."""
        tried.append(float(value))
        return 1 / gain(float(value))

    for k, value in enumerate(known):
        around = known[max(k - 1, 0) : k + 2]
        is_end = _beyond(value, known, is_time, is_even) is not None
        if not is_end and len(around) > 1 and value == max(around, key=gain):
            options = {"xatol": _PRECISION * (around[-1] - around[0])}
            bounds = around[0], around[-1]
            minimize_scalar(inverse, bounds=bounds, method="bounded", options=options)
    best = max(tried, key=gain)
    return best, len(known) > 1 and _beyond(best, known, is_time, is_even) is None


def _beyond(value: float, known: list[float], is_time: bool, is_even: bool) -> float | None:
    """The next value to try if this one ends the range."""
    span = known[-1] - known[0] or abs(value)
    if value == known[-1] and span:
        return 2 * value if is_time else value + span
    if value != known[0] or not span or (is_even and not value):
        return None
    return value / 2 if is_time else max(value - span, 0.0) if is_even else value - span
