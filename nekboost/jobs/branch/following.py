"""Follows modes from node to node by their shapes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import linear_sum_assignment

from nekboost.jobs.branch.points import Metric, Node
from nekboost.jobs.modes.mode import Mode

#: One mode at each of some nodes; None where it is not among those listed.
Track = list[Mode | None]
#: Shapes whose squared cosine is below this are of two modes.
_ALIKE = 0.2


def is_unstable(mode: Mode | None) -> bool:
    return mode is not None and mode.growth_rate > mode.uncertainty


def is_undecided(mode: Mode | None) -> bool:
    return mode is not None and abs(mode.growth_rate) <= mode.uncertainty


def is_pair(mode: Mode, metric: Metric) -> bool:
    """A negative multiplier has a frequency too, but no conjugate."""
    if not mode.angular_frequency:
        return False
    return metric.size(mode.vector.imag) >= 1e-9 * metric.size(mode.vector.real)


def spectrum(node: Node, metric: Metric) -> list[Mode]:
    """Each pair as two, so that the count stays as it splits."""
    modes = list(node.modes or ())
    return modes + [
        replace(mode, eigenvalue=mode.eigenvalue.conjugate(), vector=mode.vector.conj())
        for mode in modes
        if is_pair(mode, metric)
    ]


def unstable_count(node: Node, metric: Metric) -> int | None:
    return None if node.modes is None else sum(map(is_unstable, spectrum(node, metric)))


def tracks(nodes: Sequence[Node], metric: Metric) -> list[Track]:
    found: list[Track] = []
    for count, node in enumerate(nodes):
        modes, going = spectrum(node, metric), [track for track in found if track[-1]]
        partners = _partners([m for track in going if (m := track[-1])], modes, metric)
        for track in found:
            track.append(None)
        for ours, theirs in partners.items():
            going[ours][-1] = modes[theirs]
        new = (mode for k, mode in enumerate(modes) if k not in partners.values())
        found += [[*[None] * count, mode] for mode in new]
    return found


def overlaps(
    first: Sequence[np.ndarray], second: Sequence[np.ndarray], metric: Metric
) -> np.ndarray:
    """Squared cosines, with a row for each of the first."""
    shapes = np.array([shape[: metric.weights.size] for shape in (*first, *second)], complex)
    own = (shapes.conj() * metric.weights) @ shapes.T
    real, imaginary = metric.norms.shards.sum([own.real, own.imag])
    squares = np.where(real.diagonal() > 0, real.diagonal(), np.inf)
    cosines = (real**2 + imaginary**2) / squares / squares[:, None]
    return np.asarray(cosines[: len(first), len(first) :])


def _partners(ours: Sequence[Mode], theirs: Sequence[Mode], metric: Metric) -> dict[int, int]:
    if not (ours and theirs):
        return {}
    alike = overlaps([m.vector for m in ours], [m.vector for m in theirs], metric)
    one, other = np.array([m.eigenvalue for m in ours]), np.array([m.eigenvalue for m in theirs])
    # Any mixture of a repeated eigenvalue's modes is a mode, so there the values have to decide.
    is_near = np.abs(one[:, None] - other) < np.abs(one.real[:, None] + other.real) / 4
    scores = np.where(alike > _ALIKE, alike, is_near * _ALIKE / 2)
    pairs = zip(*linear_sum_assignment(scores, maximize=True), strict=True)
    return {int(k): int(j) for k, j in pairs if scores[k, j]}
