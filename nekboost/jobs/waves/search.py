"""The modes of one base flow, at any wavenumber."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

from nekboost.jacobian.factors import Singular
from nekboost.jacobian.modes import Eigenmode
from nekboost.jacobian.nearest import heir_of
from nekboost.jacobian.resolvent import Resolvent
from nekboost.jacobian.spectrum import Wanted
from nekboost.jobs.modes.factored import FIRST_POLE
from nekboost.jobs.modes.unchecked import proven_spectrum
from nekboost.jobs.waves.secant import Lost, find_zero
from nekboost.maps.jacobian import Linearisation
from nekboost.maps.waves import Waves
from nekboost.outcomes import RunEnded, Status

#: The wavenumber of the largest growth rate is found to this share of itself.
_PEAK = 1e-4
#: A mode that is lost in a step is followed through halves of it, so many times over.
_MOST_HALVINGS = 3
#: A wavenumber of 0 has other unknowns, so a climb towards it ends at this share of its start.
_NEAR_ZERO = 0.01


@dataclass(frozen=True)
class WaveMode:
    wavenumber: float
    own: Eigenmode
    #: The growth rate's derivative by the wavenumber.
    slope: float

    @property
    def growth_rate(self) -> float:
        return self.own.value.real


@dataclass(frozen=True)
class Sample:
    """What is kept of the leading mode at one wavenumber."""

    wavenumber: float
    growth_rate: float
    slope: float


class Flat:
    """In the place of `Waves`: the flow's own modes, as those of a wavenumber of 0."""

    damping = 0.0

    def __init__(self, plane: Linearisation) -> None:
        self._plane = plane

    def at(self, wavenumber: float) -> Linearisation:
        return self._plane

    def slope(self, wavenumber: float, mode: Eigenmode) -> complex:
        return 0j


class WaveSearch:
    """`rate` is a typical slow one. `pause` is called before each solve, and may raise."""

    def __init__(self, waves: Waves | Flat, rate: float, pause: Callable[[], None]) -> None:
        self.waves, self.rate, self._pause = waves, rate, pause
        self._held: dict[float, Linearisation] = {}
        self._thorough = False

    def wave(self, wavenumber: float) -> Linearisation:
        if wavenumber not in self._held:
            self._held.clear()
            self._held[wavenumber] = self.waves.at(wavenumber)
        return self._held[wavenumber]

    def leading(
        self,
        wavenumber: float,
        count: int = 1,
        any_below: float = -math.inf,
        all_above: float = math.inf,
    ) -> list[WaveMode]:
        """None is missed. But if none grows faster than `any_below`, they may be any, or none."""
        wanted = Wanted(count, FIRST_POLE * self.rate, all_above, any_below, self._thorough)
        try:
            # What was too hard for one wavenumber will be so for the next.
            spectrum, self._thorough = proven_spectrum(self.wave(wavenumber), wanted, self._pause)
        except Singular as error:
            raise RunEnded(
                Status.STALLED,
                f"the modes at the wavenumber {wavenumber:g} have not converged: {error}. "
                "Try another --count or wavenumber.",
            ) from None
        return [self._with_slope(wavenumber, mode) for mode in spectrum.modes]

    def follow(self, mode: WaveMode, wavenumber: float, halvings: int = _MOST_HALVINGS) -> WaveMode:
        """What a mode of a wavenumber or a base flow nearby has become. Raises `Lost`."""
        wave = self.wave(wavenumber)
        resolvent = Resolvent(wave.blocks, wave.ordering, wave.sizes, self._pause)
        try:
            if heir := heir_of(resolvent, mode.own, self.rate):
                return self._with_slope(wavenumber, heir)
        except Singular:
            pass
        if not halvings or wavenumber == mode.wavenumber:
            raise Lost("the mode has changed beyond recognition")
        del wave, resolvent
        between = self.follow(mode, (mode.wavenumber + wavenumber) / 2, halvings - 1)
        return self.follow(between, wavenumber, halvings - 1)

    def climb(self, mode: WaveMode, bounds: tuple[float, float], step: float) -> WaveMode:
        """To the nearest maximum of this mode's growth rate, or to a bound. Raises `Lost`."""
        start, passed = mode.wavenumber, [mode]
        if not (start and mode.slope):
            return mode

        def slope(wavenumber: float) -> float:
            nearest = min(passed, key=lambda known: abs(known.wavenumber - wavenumber))
            passed.append(self.follow(nearest, wavenumber))
            return passed[-1].slope

        bounds = bounds[0] or _NEAR_ZERO * start, bounds[1]
        find_zero(
            slope, (start, mode.slope), math.copysign(step, mode.slope), bounds, _PEAK * start
        )
        return max(passed, key=lambda known: known.growth_rate)

    def peak(
        self, samples: Sequence[Sample], mode_at: Callable[[float], WaveMode]
    ) -> WaveMode | None:
        """The mode of the largest growth rate, if that lies between these rising wavenumbers.

        Near a maximum the curve lies below its tangents, so few gaps can hold a higher one.
        """
        best, found = max(sample.growth_rate for sample in samples), None
        gaps = [
            (end.growth_rate + rise, end.wavenumber, other.wavenumber)
            for pair in pairwise(samples)
            for end, other in (pair, pair[::-1])
            if end.wavenumber and (rise := end.slope * (other.wavenumber - end.wavenumber)) > 0
        ]
        for hope, start, end in sorted(gaps, reverse=True):
            if hope > best and not (found and min(start, end) < found.wavenumber < max(start, end)):
                top = self._top_of_gap(mode_at(start), end)
                if top.growth_rate > best and top.wavenumber not in (start, end):
                    best, found = top.growth_rate, top
        return found

    def _top_of_gap(self, mode: WaveMode, end: float) -> WaveMode:
        start = mode.wavenumber
        bounds, step = (min(start, end), max(start, end)), abs(end - start) / 3
        try:
            return self.climb(mode, bounds, step)
        except Lost as lost:
            raise RunEnded(
                Status.STALLED,
                f"between the wavenumbers {start:g} and {end:g}, {lost}. Give the range more "
                f"samples, as in --wavenumber {bounds[0]:g}:{bounds[1]:g}:11.",
            ) from None

    def _with_slope(self, wavenumber: float, mode: Eigenmode) -> WaveMode:
        return WaveMode(wavenumber, mode, self.waves.slope(wavenumber, mode).real)
