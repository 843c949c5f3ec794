"""Where the flow leaves a wall, and where it returns to it."""

from typing import Any

import numpy as np

from nekboost.post.quantities.wall_lines import WallLine


def separation_points(line: WallLine) -> list[dict[str, Any]]:
    """Zeros of the wall shear. It converges on a separation and spreads from an attachment."""
    arc, shear = line.arc, line.shear_along
    if line.closed:  # start at a peak, so that no zero falls on the seam
        start = int(np.argmax(np.abs(shear)))
        positions = np.concatenate([arc[start:], arc[: start + 1] + arc[-1]])
        shear = np.concatenate([shear[start:], shear[: start + 1]])
    else:
        positions = arc
    found = []
    for position, rising in sign_changes(positions, shear, line.noise):
        along = position % arc[-1]
        x, y = (np.interp(along, arc, axis) for axis in line.points)
        kind = "attachment" if rising else "separation"
        found.append({"kind": kind, "x": x, "y": y, "arc": along})
    return sorted(found, key=lambda point: (round(point["x"], 4), point["y"]))


def sign_changes(
    positions: np.ndarray, values: np.ndarray, noise: float
) -> list[tuple[float, bool]]:
    """Each zero between values beyond ±`noise`, and whether the values rise through it."""
    clear = np.flatnonzero(np.abs(values) > noise)
    changes = []
    for k in np.flatnonzero(np.diff(np.sign(values[clear]))):
        start, stop = clear[k], clear[k + 1]
        crossings = start + np.flatnonzero(np.diff(values[start : stop + 1] > 0))
        i = crossings[len(crossings) // 2]
        share = values[i] / (values[i] - values[i + 1])
        position = positions[i] + share * (positions[i + 1] - positions[i])
        changes.append((float(position), bool(values[stop] > 0)))
    return changes


def reversed_stretches(x: np.ndarray, values: np.ndarray, noise: float) -> list[list[float]]:
    """The intervals of x where the values are negative. One may end where the samples do."""
    changes = sign_changes(x, values, noise)
    ends = [position for position, _ in changes]
    starts_negative = changes[0][1] if changes else bool((values < -noise).any())
    ends = [float(x[0])] * starts_negative + ends
    ends += [float(x[-1])] * (len(ends) % 2)
    return [ends[i : i + 2] for i in range(0, len(ends), 2)]


def plate_stretches(line: WallLine, level: float, start: float, stop: float) -> list[list[float]]:
    """Reversed wall shear on the flat wall y = `level`, between two values of x."""
    x = line.points[0]
    on_plate = line.on_plate(level) & (x >= start) & (x <= stop)
    if on_plate.sum() < 2:
        return []
    return reversed_stretches(x[on_plate], line.shear_rate[0, on_plate], line.noise)
