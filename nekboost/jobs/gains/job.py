"""The largest gains at several times or frequencies, and at their peak."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nekboost.acceleration.lanczos import Array, BandLanczos, Triplet
from nekboost.jacobian.factors import Singular
from nekboost.jobs.gains.amplifier import Amplifier, Optimum
from nekboost.jobs.gains.gain import Gain, format_place
from nekboost.jobs.gains.own_steps import AGREEMENT
from nekboost.jobs.gains.peak import find_peak
from nekboost.jobs.journal import Logbook
from nekboost.jobs.modes.adjoints import OWN_TERMS
from nekboost.maps.linear import BlownUp
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: The basis has so many vectors, and so many more for each gain.
_WINDOW, _WINDOW_PER_GAIN = 36, 4
#: Products for each gain, and doublings of the time steps, after which it gives up.
_MOST_PRODUCTS, _MOST_DOUBLINGS = 500, 5
#: A gain may move by so many tolerances with twice the steps, since the finer one is reported.
_TIME_ERROR = 10
#: An adjoint that misses by this share turns the optimum, and costs its square in gain.
_MOST_DEFECT = 0.05

#: Keeps an optimum, and returns its gain with whatever that adds.
Keep = Callable[[Gain, Optimum], Gain]


@dataclass(frozen=True)
class Request:
    values: Sequence[float]
    count: int = 1
    tol: float | None = None
    peak: bool = False
    check: bool = True


def window(count: int) -> int:
    return _WINDOW + _WINDOW_PER_GAIN * count


class Gains(Saved):
    """Its state changes only after a product, so a run may end within any."""

    #: Pairs of a value and its largest gain, tried on the way to the peak.
    tried: Sequence[Sequence[float]] = ()
    #: Of the search under way: its value and count, its time steps, and what it has spent.
    aim: Sequence[float] = ()
    steps: int = 0
    products: int = 0
    doublings: int = 0

    def __init__(self, amplifier: Amplifier, request: Request, log: Logbook, keep: Keep) -> None:
        self._amplifier, self._request, self._log, self._keep = amplifier, request, log, keep
        self.tol = request.tol or amplifier.USUAL_TOLERANCE
        self._time_error = max(_TIME_ERROR * self.tol, amplifier.LEAST_TIME_ERROR)
        self.gains: list[Gain] = []
        self._kernel: BandLanczos | None = None

    def run(self) -> None:
        """Raises RunEnded unless every gain stands."""
        request, variable = self._request, self._amplifier.VARIABLE
        try:
            for value in request.values:
                self._settle(value)
            if request.peak and not any(gain.doubt for gain in self.gains):
                self._settle_peak()
        except Singular:
            raise self._failure("the gain is infinite, since a mode is neutral") from None
        except BlownUp:
            raise self._failure(
                "the disturbance blew up. Ask for a shorter time, or lower the case's time step"
            ) from None
        if doubted := [gain for gain in self.gains if gain.doubt]:
            where = format_place(variable, doubted[0].value)
            raise RunEnded(Status.STALLED, f"the gain at {where} {doubted[0].doubt}.")

    def _failure(self, what: str, status: Status = Status.DIVERGED) -> RunEnded:
        self._kernel, where = None, format_place(self._amplifier.VARIABLE, self.aim[0])
        return RunEnded(status, f"at {where}, {what}.")

    def _settle(self, value: float, is_peak: bool = False) -> None:
        if any(gain.value == value for gain in self.gains):
            return
        found = self._optimise(value, self._request.count)
        checked = [self._checked(replace(gain, is_peak=is_peak), own) for gain, own in found]
        self.gains += [self._keep(gain, own) for gain, (_, own) in zip(checked, found, strict=True)]
        self._finish(checked[0])

    def _settle_peak(self) -> None:
        amplifier, is_time = self._amplifier, self._amplifier.VARIABLE == "time"
        best, is_peak = find_peak(self._largest, self._request.values, is_time, amplifier.is_even)
        if not is_peak:
            raise RunEnded(
                Status.STALLED,
                f"no peak was found: the gain still rises towards {self._largest(best):.6g} at "
                f"{format_place(amplifier.VARIABLE, best)}. Any peak lies beyond that.",
            )
        best = amplifier.admissible(best)
        self.gains = [replace(gain, is_peak=gain.value == best) for gain in self.gains]
        self._settle(best, is_peak=True)

    def _largest(self, value: float) -> float:
        value = self._amplifier.admissible(value)
        known = [(gain.value, gain.gain) for gain in self.gains if gain.order == 1]
        for own, largest in (*self.tried, *known):
            if own == value:
                return largest
        gain = self._optimise(value, 1)[0][0]
        if gain.doubt:
            raise self._failure(f"on the way to the peak, the gain {gain.doubt}", Status.STALLED)
        self.tried = [*self.tried, (value, gain.gain)]
        self._finish(gain)
        return gain.gain

    def _finish(self, gain: Gain) -> None:
        self._log.note(
            f"gain {gain.gain:.7g} at {format_place(self._amplifier.VARIABLE, gain.value)}"
        )
        self.aim, self._kernel = (), None
        self._log.milestone()

    def _optimise(self, value: float, count: int) -> list[tuple[Gain, Optimum]]:
        """Each value starts from noise: the last optimum could hide one of another kind."""
        amplifier = self._amplifier
        if list(self.aim) != [value, count] or not self._kernel:
            self.aim, self._kernel, self.products, self.doublings = [value, count], None, 0, 0
            self.steps = amplifier.first_steps(value, self._time_error)
            amplifier.use(value, self.steps)
            self._begin([amplifier.start(draw) for draw in range(count)])
        while True:
            amplifier.use(value, self.steps)
            triplets, vectors = self._search(count)
            amplifier.use(value, 2 * self.steps)
            optima = list(map(amplifier.follow, vectors))
            found = [
                (self._gain(order, *both), both[1])
                for order, both in enumerate(zip(triplets, optima, strict=True), 1)
            ]
            is_coarse = any(gain.time_error > self._time_error for gain, _ in found)
            if not is_coarse or self.doublings == _MOST_DOUBLINGS:
                return found
            self.steps, self.doublings = 2 * self.steps, self.doublings + 1
            self._begin(vectors)

    def _begin(self, starts: Sequence[Array]) -> None:
        kernel = self._new_kernel()
        for start in starts:
            kernel.add(start)
        self._kernel = kernel

    def _new_kernel(self) -> BandLanczos:
        amplifier, size = self._amplifier, self._amplifier.energy.to_input.size
        return BandLanczos(size, window(int(self.aim[1])), amplifier.kind, amplifier.shards.sum)

    def _search(self, count: int) -> tuple[list[Triplet], list[Array]]:
        kernel, amplifier, energy = self._kernel, self._amplifier, self._amplifier.energy
        assert kernel
        while True:
            wanted = kernel.triplets()[:count]
            residual = max((triplet.residual for triplet in wanted), default=math.inf)
            if wanted:
                self._require_adjoint(wanted[0])
                values = {amplifier.VARIABLE: self.aim[0], "gain": wanted[0].gain}
                self._log.add_row(residual, **values)
            is_over = len(wanted) == count and residual <= self.tol
            if is_over or not kernel.waiting or self.products >= _MOST_PRODUCTS * count:
                break
            image = energy.from_response * amplifier.respond(energy.to_input * kernel.vector)
            returned = energy.to_input * amplifier.adjoint(energy.from_response * image)
            if not math.isfinite(amplifier.square(returned)):
                raise BlownUp
            kernel.tell(image, returned)
            self.products += 1
        if not wanted:
            raise self._failure("no input has a response. Widen the boxes", Status.BAD_INPUT)
        return wanted, list(map(kernel.combine, wanted))

    def _require_adjoint(self, leading: Triplet) -> None:
        # Until the optimum shows, the adjoint's error in it may exceed all that has been found.
        if self._amplifier.IN_FIELDS and leading.defect > _MOST_DEFECT > leading.residual:
            raise self._failure(
                f"the adjoint misses the case's own steps by {leading.defect:.0%}. "
                + OWN_TERMS.rstrip("."),
                Status.UNSUPPORTED,
            )

    def _gain(self, order: int, triplet: Triplet, optimum: Optimum) -> Gain:
        gain = Gain(self.aim[0], order, optimum.gain, triplet.residual)
        change = abs(triplet.gain / (optimum.gain or math.inf) - 1)
        if self.steps:
            gain = replace(gain, time_error=change)
        if self._amplifier.IN_FIELDS:
            gain = replace(gain, checked_gain=triplet.gain)
        if not triplet.residual <= self.tol:
            why = f"keeps a residual of {triplet.residual:.1e}, among many like it. Raise --tol"
        elif not change <= self._time_error:
            why = f"changes by {change:.1e} of itself when it is computed again. Raise --tol"
        else:
            why = ""
        return replace(gain, doubt=why)

    def _checked(self, gain: Gain, optimum: Optimum) -> Gain:
        if gain.doubt or not (self._request.check and self._amplifier.can_check):
            return gain
        seen = float(self._amplifier.check(optimum))
        why = (
            f"is {gain.gain:.6g} by the Jacobian, but {seen:.6g} by the case's own steps. They "
            "differ by a filter, by PnPn on a coarse mesh, or by terms that userchk computes from "
            "the flow. Refine or mend the case, or have `growth` go by time steps with --stepping "
            "stokes"
        )
        return replace(gain, checked_gain=seen, doubt=why * (abs(seen / gain.gain - 1) > AGREEMENT))

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        values = self.save() | {"gains": [vars(gain) for gain in self.gains]}
        if not ((kernel := self._kernel) and self._amplifier.IN_FIELDS and len(kernel.inputs)):
            return values, {}
        arrays = {"inputs": kernel.inputs} | (
            {"images": kernel.images} if kernel.images.size else {}
        )
        return values | {"projection": kernel.projection.tolist()}, arrays

    def take_up(self, values: dict[str, Any], read: Callable[[str, Vector], None]) -> None:
        """Gains that did not stand, or lack a check that is now asked for, are sought again."""
        self.restore(values)
        gains = [Gain(**own) for own in values["gains"]]
        can_check = self._request.check and self._amplifier.can_check
        again = {g.value for g in gains if g.doubt or (can_check and math.isnan(g.checked_gain))}
        self.gains = [gain for gain in gains if gain.value not in again]
        if "projection" in values and self._amplifier.IN_FIELDS:
            kernel = self._kernel = self._new_kernel()
            kernel.projection = np.array(values["projection"])
            for name, rows in (("inputs", kernel.inputs), ("images", kernel.images)):
                if len(rows):
                    read(name, rows)
