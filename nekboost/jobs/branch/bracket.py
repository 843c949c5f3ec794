"""What changes between two nodes, and where to solve next to enclose it.

An event is a change in the sign of a growth rate, or of the parameter's share of the tangent.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.following import is_undecided, is_unstable, tracks
from nekboost.jobs.branch.points import (
    UPRIGHT,
    Arc,
    Metric,
    parabola,
    roots_within,
    zero_between,
)
from nekboost.jobs.branch.tracer import FINE
from nekboost.jobs.modes.mode import Mode

#: Two probes lie this share of the precision to either side of an estimate.
_ASIDE = 0.4
#: After a probe has failed, they lie so many times further off. A branch point is singular.
_EASED = 4
#: A growth rate this many times steeper in a bracket than beside it has jumped.
_JUMP = 200


class Crossing(NamedTuple):
    #: At the end where it is unstable.
    mode: Mode
    #: 1 if it turns unstable, and -1 if it turns stable.
    direction: int
    place: float
    #: How far the error of its growth rate moves the place.
    blur: float
    angular_frequency: float
    is_sharp: bool
    jumps: bool


class Bracket:
    """From an arm's last node to the next. `precision` is a share of the parameter's range."""

    def __init__(self, arm: Arm, metric: Metric, precision: float, by_modes: bool) -> None:
        self.ends = first, second = arm.here, arm.ahead[0]
        self.arc, self._arm, self._precision = Arc(first, second, metric), arm, precision
        self.metric, self._rise = metric, np.polyder(self.arc.change) / metric.span
        #: The place at which the parameter turns back.
        self.turn: float | None = None
        if (first.tangent.value > 0) != (second.tangent.value > 0):
            self.turn = [*roots_within(self._rise, -1e-9, 1 + 1e-9), 0.5][0]
        rises = [metric.rise(node.tangent) for node in self.ends]
        self.is_upright = self.turn is None and min(map(abs, rises)) >= UPRIGHT

        length = self.arc.length or math.inf
        nodes = {0.0: first, 1.0: second}
        nodes |= {-metric.length(first.point - n.point) / length: n for n in arm.passed[:-1]}
        nodes |= {1 + metric.length(n.point - second.point) / length: n for n in arm.ahead[1:2]}
        places = sorted(nodes)
        is_rated = (by_modes or self.turn is not None) and first.modes and second.modes
        #: Each mode by its place, where it is listed.
        self._tracks = [
            {place: mode for place, mode in zip(places, track, strict=True) if mode}
            for track in (tracks([nodes[p] for p in places], metric) if is_rated else ())
        ]
        # The mode that gives rise to a side branch has no sign at its start.
        is_leaving = arm.leaves and self.turn is None and not self.is_upright
        self.crossings = [
            _crossing(track)
            for track in self._tracks
            if is_unstable(track.get(0.0)) != is_unstable(track.get(1.0))
            and not (is_leaving and is_undecided(track.get(0.0)))
        ]

    @property
    def has_event(self) -> bool:
        return bool(self.crossings) or self.turn is not None

    @property
    def is_blurred(self) -> bool:
        """At the second node, a growth rate has come too near zero to have a sign."""
        return any(
            is_undecided(track.get(1.0))
            and len(track) > 1
            and not any(is_undecided(mode) for place, mode in track.items() if place != 1)
            for track in self._tracks
        )

    def doubt(self) -> str:
        """Why no event can be named in a narrow one, if that is so."""
        if any(crossing.jumps for crossing in self.crossings):
            return (
                "a growth rate jumps. The case is not smooth there, or a search has missed a mode: "
                "try a higher --count."
            )
        if self.turn is None and not (self.is_upright or all(c.is_sharp for c in self.crossings)):
            return (
                "a growth rate is too uncertain to have a sign, and the branch may be about to "
                "turn. Try a lower --eig-tol."
            )
        return ""

    def next_probe(self) -> float | None:
        """None if there is nothing within, or it is enclosed as narrowly as was asked."""
        if not self.has_event:
            is_wide = self.arc.length > 10 * self._precision
            return next(self._dips(), None) if is_wide else None
        place, aside = self._aim()
        if (aside := aside * _EASED**self._arm.failures) >= 0.37:
            return None
        widths = self._arm.widths
        if len(widths) >= 3 and self.arc.length > widths[-3] / 2:
            return 0.5
        return place + math.copysign(aside, 0.5 - place)

    def _aim(self) -> tuple[float, float]:
        """The estimated place of the first event, and how far beside it a probe should lie."""
        aside, crossings = _ASIDE * self._precision / (self.arc.length or 1e-300), self.crossings
        is_lone = len(crossings) <= 1 and not any(c.angular_frequency for c in crossings)
        if self.turn is not None and is_lone:
            # The parameter is flat there, so it is enclosed long before the fields are.
            bend = abs(self._rise[:-1] @ [1, 1]) or 1e-300
            wide = min(_ASIDE * math.sqrt(2 * self._precision / bend), FINE / self.arc.length)
            return self.turn, max(wide, aside)
        first = min(crossings, key=lambda crossing: crossing.place)
        return first.place, max(aside, 2 * first.blur)

    def _dips(self) -> Iterator[float]:
        """Where a sign could change twice: its parabola comes half-way to zero between the ends."""
        curves = [(self._rise, 0.0)]
        for track in self._tracks if self.arc.length > FINE / 8 else ():
            if {0.0, 1.0} <= track.keys() and not any(is_undecided(track[p]) for p in (0.0, 1.0)):
                for third in track.keys() - {0.0, 1.0}:
                    places = 0.0, 1.0, third
                    noise = sum(track[p].uncertainty for p in places) / min(
                        abs(third), abs(third - 1), 1
                    )
                    curves.append((parabola(places, [track[p].growth_rate for p in places]), noise))
        for curve, noise in curves:
            for place in roots_within(np.polyder(curve), 0.02, 0.98):
                least, *ends = np.sign(curve[-1]) * np.polyval(curve, [place, 0, 1])
                if least + noise < min(ends) / 2:
                    yield place

    def uncertainty(self, place: float, blur: float = 0.0) -> float:
        """Of the parameter: its way to the further end."""
        values = [node.value for node in self.ends]
        way = max(abs(self.arc.value(place) - value) for value in values)
        return min(way + blur * abs(values[1] - values[0]), self.metric.span)


def _crossing(track: dict[float, Mode]) -> Crossing:
    unstable = 0.0 if is_unstable(track.get(0.0)) else 1.0
    mode, other = track[unstable], track.get(1 - unstable)
    beside = sorted(track.keys() - {0.0, 1.0}, key=lambda place: abs(place - 0.5))
    rates = {place: own.growth_rate for place, own in track.items()}
    slopes = [(rates[p] - rates[unstable]) / (p - unstable) for p in beside if (p > 1) == unstable]
    place, blur, omega = 0.5, 0.0, abs(mode.angular_frequency)
    if other:
        places = [0.0, 1.0, *beside[:1]]
        place = zero_between(places, [rates[p] for p in places])
        change = abs(rates[1.0] - rates[0.0]) or 1e-300
        blur = max(mode.uncertainty, other.uncertainty) / change
        if omega and other.angular_frequency:
            omega += abs(place - unstable) * (abs(other.angular_frequency) - omega)
    elif slopes and slopes[0] and 0 < (zero := unstable - mode.growth_rate / slopes[0]) < 1:
        place, blur = zero, min(mode.uncertainty / abs(slopes[0]), 0.1)
    jumps = bool(slopes) and mode.growth_rate > _JUMP * (abs(slopes[0]) + mode.uncertainty)
    return Crossing(mode, 1 if unstable else -1, place, blur, omega, not is_undecided(other), jumps)
