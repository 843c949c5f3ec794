"""Folds, and where modes cross the imaginary axis, read off the rows of a branch."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from nekboost.jobs.branch.points import zero_between
from nekboost.jobs.modes.mode import Mode

Row = dict[str, Any]
#: A mode's frequency changes by less than this share, or a crossing is drawn between two modes.
_SAME_FREQUENCY = 0.3


def events_of(rows: Sequence[Row]) -> list[dict[str, Any]]:
    """In the order of the branch."""
    events = [
        (k, _event("fold", row["parameter"], row["fold"], row["kinetic_energy"], 0.0))
        for k, row in enumerate(rows)
        if row["fold"] is not None
    ]
    # At a fold a mode is neutral, and its sign means nothing.
    rated = [k for k, row in enumerate(rows) if row["modes"] and row["fold"] is None]
    for before, after in pairwise(rated):
        folds = [row for row in rows[before:after] if row["fold"] is not None]
        beyond = [rows[k] for k in (before - 1, after + 1) if k in rated]
        crossings = _crossings(rows[before], rows[after], beyond, folds)
        for steady in [c for c in crossings if c["kind"] == "steady"][: len(folds)]:
            crossings.remove(steady)
        events += [(before, crossing) for crossing in crossings]
    return [event for _, event in sorted(events, key=lambda entry: entry[0])]


def _unstable(row: Row) -> list[Mode]:
    """Each pair twice, so that their number stays as a pair splits into two real modes."""
    modes = [mode for mode in _modes(row) if mode.growth_rate > mode.uncertainty]
    return [mode for mode in modes for _ in range(1 + (mode.kind == "hopf"))]


def _modes(row: Row) -> list[Mode]:
    return list(map(Mode.from_json, row["modes"]))


def _nearest(modes: Sequence[Mode], to: Mode) -> Mode:
    return min(modes, key=lambda mode: abs(mode.eigenvalue - to.eigenvalue))


def _same_mode(candidates: Sequence[Mode], mode: Mode) -> Mode | None:
    """At a neighbouring point, if it was among the leading ones there."""
    omega = mode.angular_frequency
    alike = [m for m in candidates if abs(m.angular_frequency - omega) <= _SAME_FREQUENCY * omega]
    return _nearest(alike, mode) if alike else None


def _crossings(
    before: Row, after: Row, beyond: Sequence[Row], folds: Sequence[Row]
) -> list[dict[str, Any]]:
    calm, restless = sorted((before, after), key=lambda row: len(_unstable(row)))
    new, crossings = _unstable(restless), list[dict[str, Any]]()
    for mode in _unstable(calm):
        new.remove(_nearest(new, mode))
    stable = [mode for mode in _modes(calm) if mode.growth_rate <= mode.uncertainty]
    for mode in dict.fromkeys(new):
        track = [(restless, mode)]
        if not folds and (earlier := _same_mode(stable, mode)):
            stable.remove(earlier)
            track.append((calm, earlier))
            further = [(row, _same_mode(_modes(row), mode)) for row in beyond]
            value, error = _zero([*track, *((row, same) for row, same in further if same)])
        else:  # only its bracket is known
            places = [row["parameter"] for row in (before, *folds, after)]
            value, error = (min(places) + max(places)) / 2, (max(places) - min(places)) / 2
        omega = _between(value, [(row, same.angular_frequency) for row, same in track])
        energy = _between(value, [(row, row["kinetic_energy"]) for row in (before, after)])
        crossings.append(_event(mode.kind, value, error, energy, omega))
    crossings.sort(key=lambda crossing: abs(crossing["parameter"] - calm["parameter"]))
    for order, crossing in enumerate(crossings, len(_unstable(calm)) + 1):
        crossing |= {"destabilises": restless is after, "order": order}
    return crossings if calm is before else crossings[::-1]


def _zero(track: Sequence[tuple[Row, Mode]]) -> tuple[float, float]:
    """Between the first two rows. Its error is what further rows change, or else the way to one."""
    places, rates = [row["parameter"] for row, _ in track], [m.growth_rate for _, m in track]
    low, high = sorted(places[:2])
    slope = (rates[1] - rates[0]) / (places[1] - places[0])
    blur = max(mode.uncertainty for _, mode in track[:2]) / abs(slope)
    straight, curved = zero_between(places[:2], rates[:2]), zero_between(places, rates)
    if curved != straight:
        return curved, abs(curved - straight) + blur
    return straight, min(straight - low, high - straight) + blur


def _between(value: float, figures: Sequence[tuple[Row, float]]) -> float:
    places, values = zip(
        *sorted((row["parameter"], figure) for row, figure in figures), strict=True
    )
    return float(np.interp(value, places, values))


def _event(kind: str, value: float, error: float, energy: float, omega: float) -> dict[str, Any]:
    where = {"kind": kind, "parameter": value, "uncertainty": error}
    return where | {"angular_frequency": omega, "kinetic_energy": energy}
