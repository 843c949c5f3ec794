"""Finds the leading modes of a linear map. Its stride and its accuracy choose themselves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nekboost.acceleration.krylov import KrylovSchur, Ritz
from nekboost.jobs.journal import Logbook
from nekboost.jobs.modes.inspection import GOLDEN, Inspection, upright
from nekboost.jobs.modes.mode import Mode
from nekboost.maps.linear import BlownUp, Linear
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.shards import Shards

#: Unless a tolerance is given, a mode may be this far off after a stride.
USUAL_TOLERANCE = 1e-5
#: A run of its own may find this many times the tolerance, since its errors add to the mode's.
#: After so many that find more, the solver is blamed; at once, it would be blamed for our errors.
CHECK_FACTOR, _MOST_FAILED_CHECKS = 30, 2
#: So many values behind the wanted ones must be out of their reach, or a late mode is missed.
_RIVALS = 2
#: A stride grows until it changes a disturbance by this much, or the tolerance would mean nothing.
_LEAST_CHANGE, _LONGEST_STRIDE = 0.2, 2**14
#: A wanted mode changes by at most e to this power in a stride, or it sinks into the noise.
_MOST_GROWTH = 4.0
#: An eigenvalue must stay while its residual falls by this factor, or a sensitive one is off.
_STILL_OVER = 3
#: Modes of the time scheme crowd and never settle, so they are sought after so many products.
#: Steps then shorten by this factor, so many times, or those modes hide the flow's.
_PRODUCTS_BETWEEN_INSPECTIONS, _SHORTER_STEPS, _MOST_SHORTENINGS = 12, 4, 3
#: Beside earlier modes: with no noise a new one could hide, and with as much a branch is slower.
_NOISE_SHARE = 0.3
#: One product samples the basis's errors, and can show less than they are.
_MARGIN = 2
#: Restarts of the basis without a gain that make a stall.
_PATIENCE = 15


@dataclass(frozen=True)
class Request:
    count: int = 1
    tol: float | None = None
    #: 0 leaves it open.
    window: int = 0
    #: A factor on the tolerance that is taken if none is given.
    looseness: float = 1.0
    #: The residual may also be this share of the growth rate.
    slack: float = 0.0
    #: Every mode that grows faster is wanted, even beyond `count`.
    all_above: float = math.inf
    #: How many of those there were at points nearby, with their repeats.
    expected: Sequence[int] = ()
    #: If no mode is unstable, it does not matter which decays most slowly.
    any_stable: bool = False


def usual_window(count: int) -> int:
    return max(100, 8 * count)


def shortest_window(count: int) -> int:
    return 4 * count + 8


class Search(Saved):
    """Its state changes only after a product, so a run may end within any."""

    stride: int = 0
    products: int = 0
    inspected_at: int = 0
    error_factor: float = 1.0
    #: The largest error that a product in the basis was allowed.
    basis_error: float = 0.0
    failed_checks: int = 0
    shortenings: int = 0
    #: The last residual that was a clear gain, and how many restarts the basis had then.
    gain: float = math.inf
    gain_restarts: int = 0
    #: The tolerance of the leading mode, as last known.
    goal: float = math.inf
    #: Before each of the last products, the wanted Ritz values: two parts and a residual.
    former: Sequence[Sequence[Sequence[float]]] = ()
    #: While a new start shows whether the modes found are repeated: the sum of their growth rates
    #: and how many they are, their residual, and the products at which it began and may end.
    locked: Sequence[float] = ()
    locked_residual: float = 0.0
    locked_at: int = 0
    locked_until: int = 0
    #: Why it gave up, if it did.
    obstacle: str = ""

    def __init__(self, linear: Linear, request: Request, shards: Shards, log: Logbook) -> None:
        self._linear, self.request, self._shards, self._log = linear, request, shards, log
        self._inspection = Inspection(linear, shards)
        self.kernel = KrylovSchur(linear.size, request.window, linear.weights, shards.sum)
        self.begun = False

    @property
    def _span(self) -> float:
        return self.stride * self._linear.dt

    @property
    def _error(self) -> float:
        """A looser tolerance does not loosen it: an eigenvalue may feel it a hundredfold."""
        return self.error_factor * min(self._tolerance(0.0), USUAL_TOLERANCE / self._span)

    def _tolerance(self, growth_rate: float) -> float:
        least = self.request.tol or self.request.looseness * USUAL_TOLERANCE / self._span
        return max(least, self.request.slack * abs(growth_rate))

    def begin(self, earlier: Vector | None = None) -> None:
        """From noise, and from what an earlier search has found."""
        linear, length = self._linear, self._inspection.length
        self.stride = self.stride or linear.natural_stride or 1
        linear.require(self._error * self._span)
        start = linear.noise()
        for _ in range(1 if earlier is not None else 2):
            before = start / length(start) if length(start) else linear.noise()
            start = linear.apply(before, self.stride, self._error)
        # Noise loses most of itself at first, and what is left changes like the modes.
        growth = abs(math.log(length(start) or 1e-300))
        if earlier is None and self._shortens_stride(growth):
            return self.begin()
        start = start / length(start) if length(start) else before
        if earlier is not None:
            start = _NOISE_SHARE * start + earlier / length(earlier)
        elif not linear.natural_stride:
            self._lengthen_for(start)
        self._start_from(start)

    def _lengthen_for(self, start: Vector) -> None:
        while self.stride < _LONGEST_STRIDE:
            change = self._linear.apply(start, self.stride, self._error) - start
            if self._inspection.length(change) >= _LEAST_CHANGE:
                return
            self.stride *= 2

    def _start_from(self, start: Vector) -> None:
        self.kernel.begin(start)
        self.begun, self.inspected_at = True, self.products
        self.gain, self.gain_restarts, self.basis_error = math.inf, 0, 0.0
        self.locked, self.locked_residual, self.locked_at = (), 0.0, self.products
        self.locked_until = 0

    def run(self) -> list[Mode]:
        """Most unstable first. If they have not converged, `obstacle` says why."""
        while not self.obstacle:
            try:
                if modes := self._advance():
                    return modes
            except BlownUp:
                if self.stride <= max(1, self._linear.settling_steps):
                    raise
                self.stride, self.begun = max(self.stride // 4, 1), False
        return self.estimates()

    def _advance(self) -> list[Mode]:
        kernel = self.kernel
        if not self.begun:
            self.begin()
        self._linear.require(self._error * self._span)
        wanted, rivals = self._leading()
        if self._error < self.basis_error / 2:
            # Its residuals would go on falling, but towards the modes of an inexact map.
            self._log.note("the basis is too inexact for this tolerance: starting from its modes")
            self.begin(self._sum_of(wanted))
            return []
        settled = self._is_settled(wanted, rivals)
        due = self.products - self.inspected_at >= _PRODUCTS_BETWEEN_INSPECTIONS
        growth = max((abs(self._growth_rate(ritz)) for ritz in wanted), default=0) * self._span
        if (settled or due) and (self._shortens_stride(growth) or not self._is_physical(wanted)):
            return []
        if settled:
            return [] if self._seeks_repeats(wanted, rivals) else self._check(wanted)
        self.inspected_at = self.products if due else self.inspected_at
        kernel.tell(self._linear.apply(kernel.vector, self.stride, self._error))
        self.products, self.basis_error = self.products + 1, max(self.basis_error, self._error)
        values = [[ritz.value.real, ritz.value.imag, ritz.residual] for ritz in wanted]
        self.former = [values, *self.former][: kernel.window // 3] if values else ()
        self._watch_progress()
        return []

    def _leading(self) -> tuple[list[Ritz], list[Ritz]]:
        pairs = [own for ritz in self.kernel.ritz() for own in self._unpaired(ritz)]
        above = sum(self._growth_rate(ritz) > self.request.all_above for ritz in pairs)
        count = max(self.request.count, min(above, self.kernel.window // 6))
        return pairs[:count], pairs[count : count + _RIVALS]

    def _unpaired(self, ritz: Ritz) -> list[Ritz]:
        """Errors can split a double real eigenvalue into a pair, which stands for two modes."""
        if not 0 < ritz.value.imag < ritz.value.real * self._error * self._span:
            return [ritz]
        plane = np.linalg.qr(np.column_stack([ritz.coefficients.real, ritz.coefficients.imag]))[0]
        residuals = np.abs(self.kernel.projection[-1] @ plane).tolist()
        value = complex(ritz.value.real)
        return [Ritz(value, r, own + 0j) for r, own in zip(residuals, plane.T, strict=True)]

    def _growth_rate(self, ritz: Ritz) -> float:
        return math.log(abs(ritz.value) or 1e-300) / self._span

    def _residual(self, ritz: Ritz) -> float:
        return ritz.residual / (abs(ritz.value) or 1e-300) / self._span

    def _has_converged(self, ritz: Ritz) -> bool:
        return self._residual(ritz) <= self._tolerance(self._growth_rate(ritz))

    def _is_still(self, ritz: Ritz) -> bool:
        """An eigenvalue that is sensitive goes on moving after its residual is small."""
        move = 0.0 if self.former else math.inf
        for values in self.former:
            distance, residual = min((abs(complex(x, y) - ritz.value), r) for x, y, r in values)
            move = max(move, distance)
            if residual >= _STILL_OVER * ritz.residual:
                break
        return self._has_converged(ritz._replace(residual=max(ritz.residual, move)))

    def _is_settled(self, wanted: list[Ritz], rivals: list[Ritz]) -> bool:
        """A mode in a crowd shows later than one that stands alone, and may yet overtake it."""
        if self.kernel.invariant:
            return True
        if (
            self.products < self.locked_until
            or len(rivals) < _RIVALS
            or not all(map(self._is_still, wanted))
        ):
            return False
        least = min(abs(wanted[-1].value), math.exp(self.request.all_above * self._span))
        least = max(least, 1.0) if self.request.any_stable else least
        return all(abs(r.value) + r.residual < least or self._has_converged(r) for r in rivals)

    def _seeks_repeats(self, wanted: list[Ritz], rivals: list[Ritz]) -> bool:
        """One start holds one mode of each eigenvalue. New ones follow until one adds nothing."""
        kernel, request, linear = self.kernel, self.request, self._linear
        rates = [self._growth_rate(ritz) for ritz in wanted]
        above = sum(rate > request.all_above for rate in rates)
        if request.count == 1 and above in (0, *request.expected):
            return False
        found, slack = [sum(rates), len(rates)], len(rates) * self._tolerance(rates[-1])
        if self.locked and found[1] == self.locked[1] and found[0] < self.locked[0] + slack:
            return False
        start = linear.apply(self._unit(linear.noise(1 + self.products)), self.stride, self._error)
        _, length, start = kernel.split(start)
        if not length:
            return False
        image = linear.apply(start, self.stride, self._error)
        self.locked_residual = max(self.locked_residual, *map(self._residual, wanted))
        kernel.lock((abs(wanted[-1].value) + (abs(rivals[0].value) if rivals else 0)) / 2, start)
        kernel.tell(image)
        # A mode shows in under half the products that it needs to converge.
        wait = (
            self.locked_until - self.locked_at
            if self.locked
            else (self.products - self.locked_at) // 2
        )
        self.locked, self.products, self.gain = found, self.products + 1, math.inf
        self.locked_at, self.locked_until = self.products, self.products + wait
        return True

    def _unit(self, vector: Vector) -> Vector:
        return vector / self._inspection.length(vector)

    def _bias(self, ritz: Ritz) -> float:
        """How far the basis's errors have moved the eigenvalue, as a tighter product shows them."""
        kernel, sensitivity = self.kernel, self.kernel.sensitivity(ritz)
        if (condition := float(np.linalg.norm(sensitivity))) <= CHECK_FACTOR:
            # The check would have shown errors that matter, so no product is spent on them.
            return condition * self.basis_error
        vector = kernel.combine(ritz).real.copy()
        size = self._inspection.length(vector)
        image = self._linear.apply(vector / size, self.stride, self._error / 10, other_way=True)
        error = _MARGIN * (image - kernel.image(ritz) / size) / (abs(ritz.value) * self._span or 1)
        seen = abs(np.vdot(sensitivity, kernel.split(error)[0][:-1]))
        # By chance it may point where it does no harm, and the others not.
        worst = condition * min(self._inspection.length(error), self.basis_error)
        return max(float(seen), worst)

    def _sum_of(self, wanted: list[Ritz]) -> Vector:
        vectors = (self.kernel.combine(ritz) for ritz in wanted)
        return np.asarray(sum(vector.real + vector.imag for vector in vectors))

    def _shortens_stride(self, growth: float) -> bool:
        shortest = max(1, self._linear.settling_steps)
        if growth <= _MOST_GROWTH or self.stride <= shortest:
            return False
        self.stride = max(round(self.stride / min(growth, 8)), shortest)
        self.begun = False
        self._log.note(f"the modes change fast: stride {self.stride}")
        return True

    def _is_physical(self, wanted: list[Ritz]) -> bool:
        linear = self._linear
        # A vector that is far from any mode can neither pass nor fail.
        near = [ritz for ritz in wanted if ritz.residual < abs(ritz.value) / 10]
        modes = map(self._mode, near if linear.settling_steps else ())
        if all(self._inspection.is_physical(m.eigenvalue, m.vector, self._error) for m in modes):
            return True
        if self.shortenings < _MOST_SHORTENINGS and linear.shorten_steps(_SHORTER_STEPS):
            self.shortenings, self.begun = self.shortenings + 1, False
            self.stride = max(_SHORTER_STEPS * self.stride, linear.natural_stride)
            self._log.note(f"a mode of the time scheme leads: going on with Δt = {linear.dt:.3g}")
        else:
            self.obstacle = (
                "modes of the time scheme hide those of the flow. Lower the case's time step"
            )
        return False

    def _mode(self, ritz: Ritz) -> Mode:
        value, vector = self._inspection.unfold(
            ritz.value, self.kernel.combine(ritz), self.stride, self._error
        )
        tolerance = self._tolerance(value.real)
        vector = upright(vector, self._linear.weights, self._shards)
        if value.imag <= tolerance:
            value = complex(value.real)
            vector = vector.real.astype(complex) / self._inspection.length(vector.real)
        residual = max(self._residual(ritz), self.locked_residual)
        return Mode(value, residual, False, tolerance=tolerance, vector=vector)

    def _allowed_departure(self, mode: Mode) -> float:
        """A loose tolerance excuses the solver's errors only once they have been cut."""
        tolerance = self._tolerance(0.0)
        if not self.failed_checks:
            tolerance = min(tolerance, max(USUAL_TOLERANCE / self._span, mode.residual))
        return CHECK_FACTOR * tolerance + 3 * mode.residual

    def _check(self, wanted: list[Ritz]) -> list[Mode]:
        modes = []
        for ritz, mode in zip(wanted, map(self._mode, wanted), strict=True):
            found = self._inspection.departure(
                mode.eigenvalue, mode.vector, self.stride, self._error / 3
            )
            holds = found <= self._allowed_departure(mode)
            modes.append(
                replace(mode, converged=holds, checked_residual=found, bias=self._bias(ritz))
            )
        failed = [mode for mode in modes if not mode.converged]
        if not failed:
            return modes
        worst = max(mode.checked_residual for mode in failed)
        if self.failed_checks >= _MOST_FAILED_CHECKS:
            self.obstacle = (
                f"a run of its own shows a residual of {worst:.1e}. The solver is not that "
                "repeatable: raise the tolerance, or see that it keeps no state of its own"
            )
            return modes
        self.failed_checks += 1
        self.error_factor /= 10
        self._log.note(f"a check shows a residual of {worst:.1e}: trying more exactly")
        self._start_from(self._sum_of(wanted))
        self.stride = round(self.stride / GOLDEN)
        return []

    def _watch_progress(self) -> None:
        wanted, _ = self._leading()
        residual = max(map(self._residual, wanted))
        self.goal = self._tolerance(self._growth_rate(wanted[0]))
        self._log.add_row(residual, growth_rate=self._growth_rate(wanted[0]))
        if residual < self.gain / 2:
            self.gain, self.gain_restarts = residual, self.kernel.restarts
        if self.kernel.restarts - self.gain_restarts >= _PATIENCE:
            self.obstacle = f"the residual stays at {residual:.1e}. Try another --count or --basis"

    def give_new_chance(self) -> None:
        """For the run that resumes this one."""
        self.obstacle, self.failed_checks, self.gain = "", 0, math.inf

    def estimates(self) -> list[Mode]:
        """The modes so far, none of them converged. Takes a few steps."""
        if not self.begun:
            return []
        modes = map(self._mode, self._leading()[0])
        is_physical = self._inspection.is_physical
        return [m for m in modes if is_physical(m.eigenvalue, m.vector, self._error)]
