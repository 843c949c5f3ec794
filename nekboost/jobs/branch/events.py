"""Folds, and where modes cross the imaginary axis, read off the rows of a branch."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial

from nekboost.jobs.branch.points import root_near
from nekboost.jobs.modes.mode import Mode

Row = dict[str, Any]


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


def spectrum(row: Row) -> list[Mode]:
    """With each pair twice, so that the k-th growth rate is continuous along the branch."""
    modes = map(Mode.from_json, row["modes"])
    return [mode for mode in modes for _ in range(1 + (mode.kind == "hopf"))]


def unstable_count(row: Row) -> int:
    return sum(mode.growth_rate > mode.uncertainty for mode in spectrum(row))


def _crossings(
    before: Row, after: Row, beyond: Sequence[Row], folds: Sequence[Row]
) -> list[dict[str, Any]]:
    calm, restless = sorted((before, after), key=unstable_count)
    crossings, k = [], unstable_count(calm)
    while k < unstable_count(restless):
        mode = spectrum(restless)[k]
        known = [row for row in (calm, restless, *beyond) if k < len(spectrum(row))]
        if known[0] is calm and not folds:
            value, error = _zero(known, k)
        else:  # only its bracket is known
            places = [row["parameter"] for row in (before, *folds, after)]
            value, error = (min(places) + max(places)) / 2, (max(places) - min(places)) / 2
            known = [restless]
        ends = sorted(known[:2], key=lambda row: row["parameter"])
        same = [row for row in ends if spectrum(row)[k].kind == mode.kind]
        omega = _between(value, same, [spectrum(row)[k].angular_frequency for row in same])
        ends = sorted((before, after), key=lambda row: row["parameter"])
        energy = _between(value, ends, [row["kinetic_energy"] for row in ends])
        crossing = _event(mode.kind, value, error, energy, omega)
        crossings.append(crossing | {"destabilises": restless is after, "order": k + 1})
        k += 1 + (mode.kind == "hopf")
    return crossings


def _zero(rows: Sequence[Row], k: int) -> tuple[float, float]:
    """Between the first two rows. Its error is what a further row changes, or else half the gap."""
    places = [row["parameter"] for row in rows]
    modes = [spectrum(row)[k] for row in rows]
    rates, (low, high) = [mode.growth_rate for mode in modes], sorted(places[:2])
    slope = (rates[1] - rates[0]) / (places[1] - places[0])
    straight = min(max(places[0] - rates[0] / slope, low), high)
    blur = max(mode.uncertainty for mode in modes[:2]) / abs(slope)
    if len(set(places)) == len(places) > 2:
        curved = root_near(Polynomial.fit(places, rates, len(rows) - 1), straight)
        if curved is not None and low <= curved <= high:
            return curved, abs(curved - straight) + blur
    return straight, min(straight - low, high - straight) + blur


def _between(value: float, rows: Sequence[Row], figures: Sequence[float]) -> float:
    return float(np.interp(value, [row["parameter"] for row in rows], figures))


def _event(kind: str, value: float, error: float, energy: float, omega: float) -> dict[str, Any]:
    where = {"kind": kind, "parameter": value, "uncertainty": error}
    return where | {"angular_frequency": omega, "kinetic_energy": energy}
