"""Holds `branch` against a dense walk along the known curves of random small systems.

    python benchmarks/sweep/diagrams.py [--seed 0] [--count 330] [--only 7,12]

The judge shares no code with nekboost. It exits 1 if a finished diagram is wrong.
"""

import argparse
import sys
from collections import Counter
from typing import Any, NamedTuple

import numpy as np
from diagram_systems import Array, Curve, System, draw, jacobians

from nekboost import Diagram, branch

_SAMPLES = 6001
#: An event that is off by this many of its uncertainties is wrong, and not just outside them.
_WRONG = 10


class Truth(NamedTuple):
    name: str
    p: float
    multiplicity: int = 1
    supercritical: bool | None = None


def unstable(system: System, curve: Curve, s: Array) -> Array:
    u, p = curve(np.atleast_1d(s))
    rates = np.linalg.eigvals(jacobians(system.form, np.array(u), p))
    # An Euler step grows by |1 + dt λ|.
    return (2 * rates.real + system.dt * np.abs(rates) ** 2 > 0).sum(axis=1)


def walk(system: System, curve: Curve, low: float, high: float) -> Array:
    """The curve's coordinate, until it first leaves the range."""
    s = low + (high - low) * np.linspace(0.37, _SAMPLES - 0.61, _SAMPLES) / _SAMPLES
    p, (least, most) = curve(s)[1], sorted(system.form.ends)
    return s[: np.argmax(np.append((p < least) | (p > most), True))]


def events_on(system: System, curve: Curve, s: Array) -> list[Truth]:
    def rises(at: Array) -> Array:
        return np.imag(curve(at + 1e-30j)[1]) > 0

    def signature(at: Array) -> Array:
        return 2 * unstable(system, curve, at) + rises(np.atleast_1d(at))

    found = []
    for k in np.flatnonzero(np.diff(signature(s))):
        start = s[k]
        while signature(start) != signature(s[k + 1]):
            low, high = start, s[k + 1]
            for _ in range(18):
                middle = (low + high) / 2
                low, high = (
                    (middle, high) if signature(middle) == signature(start) else (low, middle)
                )
            low, start = low - 50 * (high - low), high + 50 * (high - low)
            u, p = curve(np.array([(low + start) / 2]))
            change = abs(int(np.diff(unstable(system, curve, np.array([low, start])))[0]))
            values = 1 + system.dt * np.linalg.eigvals(jacobians(system.form, np.array(u), p)[0])
            if rises(low) != rises(start):
                found.append(Truth("fold" if change else "pitchfork", p[0]))
            elif values[np.argmin(np.abs(np.abs(values) - 1))].imag:
                found += [Truth("hopf", p[0], change // 2)] * system.eig
            else:
                found += [Truth(system.form.junction, p[0], change)] * system.eig
    return found


def truth(system: System) -> tuple[list[Truth], list[tuple[Curve, Array]]]:
    (main, *ends), *sides = system.form.curves
    walks = [(main, walk(system, main, *ends))]
    events = events_on(system, *walks[0])[:: -1 if system.backwards else 1]
    for curve, low, high in sides:
        s = walk(system, curve, low, high)
        for k, event in enumerate(events):
            if event.name == "pitchfork" and abs(event.p - curve(low)[1]) < 1e-6:
                beside, other = curve(s[1])[1], 2 * event.p - curve(s[1])[1]
                counts = unstable(system, main, np.array([beside, other]))
                events[k] = event._replace(supercritical=bool(counts[0] > counts[1]))
        if system.form.switch:
            walks.append((curve, s))
    return events + [e for own in walks[1:] for e in events_on(system, *own)], walks


def run(system: System) -> Diagram:
    form, (curve, low, high) = system.form, system.form.curves[0]
    ends = form.ends[:: -1 if system.backwards else 1]
    s = walk(system, curve, low, high)[-1] if system.backwards else low
    x0 = system.disguised(system.whole(np.array(curve(s)[0])), ends[0])
    start, to = (system.origin + system.unit * p for p in ends)
    tol = 1e-9 * system.units.max()
    options: Any = {"dt": system.dt, "tol": tol, "eig": system.eig, "switch": form.switch}
    return branch(system.step, x0, start, to, max_steps=3_000_000, **options)


def judge(system: System, found: Diagram) -> tuple[str, list[float]]:
    """What is wrong with a finished diagram, and each event's error over its uncertainty."""
    events, walks = truth(system)
    if len(set(found.branches)) != len(walks):
        return f"{len(set(found.branches))} branches for {len(walks)}", []
    if fault := _misplaced(system, found, walks):
        return fault, []
    ratios, left = [], list(found.events)
    for event in events:
        value = system.origin + system.unit * event.p
        alike = [
            own
            for own in left
            if (own["bifurcation"], own["multiplicity"]) == (event.name, event.multiplicity)
            and event.supercritical in (None, own["supercritical"])
        ]
        if not alike:
            return f"{event} is missing", []
        own = min(alike, key=lambda own: abs(own["parameter"] - value))
        left = [other for other in left if other is not own]
        ratios.append(abs(own["parameter"] - value) / own["uncertainty"])
    if left:
        return f"a {left[0]['bifurcation']} is invented", []
    return "an event is far off" * int(max(ratios, default=0) > _WRONG), ratios


def _misplaced(system: System, found: Diagram, walks: list[tuple[Curve, Array]]) -> str:
    """Each branch must run along a curve of its own, from one end to the other."""
    span, free = abs(np.ptp(system.form.ends)), list(walks)
    for number in sorted(set(found.branches)):
        on_it = found.branches == number
        own = [
            system.own(*point)
            for point in zip(found.states[on_it], found.parameters[on_it], strict=True)
        ]
        for k, (curve, s) in enumerate(free):
            u, p = curve(s)
            line = np.array([*u, p / span]).T
            points = np.array([[*x[: len(u)], value / span] for x, value in own])
            gaps = np.linalg.norm(line - points[:, None], axis=2)
            places, spacing = (
                gaps.argmin(axis=1),
                np.linalg.norm(np.diff(line, axis=0), axis=1).max(),
            )
            moves = np.diff(places)
            if gaps.min(axis=1).max() <= 2 * spacing and ((moves >= 0).all() or (moves <= 0).all()):
                if np.ptp(places) < (0.99 if number == 1 else 0.7) * len(s):
                    return f"branch {number} ends early"
                del free[k]
                break
        else:
            return f"branch {number} is on no curve"
    return ""


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--count", type=int, default=330)
    parser.add_argument("--only", type=lambda text: list(map(int, text.split(","))))
    options = parser.parse_args()
    counts, ratios = Counter[str](), list[float]()
    for number in options.only or range(options.count):
        system = draw(options.seed, number)
        found = run(system)
        is_named = all(event["bifurcation"] != "steady" for event in found.events)
        is_finished = is_named and found.status in ("converged", "turned_back")
        fault, own = judge(system, found) if is_finished else (found.message, [])
        verdict = "unfinished" if not is_finished else "wrong" if fault else "right"
        counts[verdict], ratios = counts[verdict] + 1, ratios + own
        if fault or max(own, default=0) > 1:
            print(f"{number} {system.kind} {verdict}: {fault or np.round(own, 1)}", flush=True)
    within = sum(ratio <= 1 for ratio in ratios)
    print(
        f"{counts['right']} right, {counts['unfinished']} unfinished, {counts['wrong']} wrong; "
        f"{within} of {len(ratios)} events within their uncertainty"
    )
    return int(counts["wrong"] > 0)


if __name__ == "__main__":
    sys.exit(main())
