"""The leading Floquet multipliers of an orbit, by Krylov-Schur on its linearised period."""

from typing import Any

import numpy as np

from nekboost.acceleration.krylov import KrylovSchur, Ritz
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes.inspection import upright
from nekboost.jobs.orbit.multiplier import Multiplier
from nekboost.jobs.orbit.shot import Shot, require_closed
from nekboost.maps.linear import BlownUp
from nekboost.maps.monodromy import Monodromy, disturbance
from nekboost.maps.trajectories import StepShortened, Trajectories
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: A weak forcing leaves disturbances room up to this share of the fields' size.
_LEAST_FORCED_SCALE = 0.01
#: The search ends after so many periods, and so many more for each multiplier.
_MOST_PRODUCTS, _PER_MULTIPLIER = 100, 30
#: A shift in time that one period changes by so much is no mode.
_NO_SHIFT = 0.02


class Floquet(Saved):
    """Its state changes only after a product, so a run may end within any.

    A free orbit's rate of change is a mode with the multiplier 1. It is the first vector, and is
    then locked, so that the search goes on to the others, however near to 1 they are.
    """

    products: int = 0
    #: Of a product with a unit vector; None before it is measured.
    error: float | None = None
    #: What the first product gave for the multiplier 1.
    shift: float | None = None
    #: Random starts so far, and whether the last added nothing to the basis.
    draws: int = 0
    is_complete: bool = False

    def __init__(
        self,
        trajectories: Trajectories,
        orbit: Shot,
        is_forced: bool,
        count: int,
        tol: float,
        window: int,
        log: Logbook,
    ) -> None:
        """`count` includes the multiplier 1 of a free orbit, but another is always sought."""
        self._trajectories, self._orbit, self._is_forced = trajectories, orbit, is_forced
        self._wanted, self.tol, self._log = max(count - (not is_forced), 1), tol, log
        self._norms, self._weights = trajectories.norms, trajectories.norms.weights(orbit.sizes)
        self._kernel = KrylovSchur(orbit.start.size, window, self._weights, self._norms.shards.sum)

    def run(self, orbit_tol: float) -> None:
        """Raises RunEnded unless they all converge."""
        try:
            linear = self._linearise(orbit_tol)
            most = self.products + _MOST_PRODUCTS + _PER_MULTIPLIER * self._wanted
            while not self._is_done():
                if self.products >= most:
                    raise RunEnded(
                        Status.STALLED,
                        f"the multipliers have not converged in {self.products} periods. The orbit "
                        "stands. Ask for fewer with --floquet, or raise --floquet-tol.",
                    )
                self._advance(linear)
        except (BlownUp, StepShortened):
            raise RunEnded(
                Status.DIVERGED,
                "the solver cannot keep its time step near the orbit. Lower its time step.",
            ) from None

    def _linearise(self, orbit_tol: float) -> Monodromy:
        orbit = self._orbit
        scale = max(orbit.amplitude, _LEAST_FORCED_SCALE * self._is_forced)
        place = orbit.start, orbit.time, orbit.period
        linear = Monodromy(self._trajectories, *place, orbit.sizes, scale)
        require_closed(self._length(linear.end - orbit.start) / orbit.sizes[0], orbit_tol)
        return linear

    def _advance(self, linear: Monodromy) -> None:
        kernel = self._kernel
        if self.error is None:
            self._measure_error(linear)
        elif not self._length(kernel.vector):
            _, length, fresh = kernel.split(self._random_start(linear))
            self.draws, self.is_complete = self.draws + 1, not length
            kernel.lock(-1.0, fresh)
        else:
            kernel.tell(linear.product(kernel.vector))
        self.products += 1
        if leading := self._leading():
            worst = max(ritz.residual / (abs(ritz.value) or 1.0) for ritz in leading)
            self._log.add_row(worst, modulus=abs(leading[0].value))

    def _measure_error(self, linear: Monodromy) -> None:
        kernel = self._kernel
        first = self._unit(self._random_start(linear) if self._is_forced else linear.rate)
        image = linear.product(first)
        expected = linear.product(first, -1) if self._is_forced else first
        error = self._length(image - expected)
        if not (self._is_forced or error < _NO_SHIFT):
            raise RunEnded(
                Status.STALLED,
                f"the orbit stands, but its multiplier 1 is off by {error:.1g}, so no other can be "
                "trusted. If the case depends on the time, start anew with --forced.",
            )
        kernel.begin(first)
        kernel.tell(image)
        self.error, self.draws = error, int(self._is_forced)
        if not self._is_forced:
            self.shift = float(kernel.projection[0, 0])
            kernel.lock(-1.0, np.zeros_like(first))

    def _random_start(self, linear: Monodromy) -> Vector:
        """After a period, it obeys continuity and the boundaries, and has a past that fits."""
        noise = self._unit(linear.noise(self.draws))
        image = linear.product(noise) if self._norms.layout.size > self._weights.size else noise
        return image if self._length(image) else noise

    def _length(self, vector: Vector) -> float:
        return self._norms.norm(vector, self._weights)

    def _unit(self, vector: Vector) -> Vector:
        return vector / self._length(vector)

    def _leading(self) -> list[Ritz]:
        """All that are unstable, even beyond the count."""
        others = list(self._kernel.ritz())
        if (shift := self.shift) is not None:
            del others[int(np.argmin([abs(ritz.value - shift) for ritz in others]))]
        return others[: max(self._wanted, sum(abs(ritz.value) > 1 for ritz in others))]

    def _has_converged(self, ritz: Ritz) -> bool:
        """Against its own size: a first estimate is small, and so is its residual."""
        return ritz.residual <= self.tol * max(abs(ritz.value), self.tol)

    def _is_done(self) -> bool:
        leading = self._leading()
        is_enough = len(leading) >= self._wanted or self.is_complete
        return is_enough and all(map(self._has_converged, leading))

    def multipliers(self) -> list[Multiplier]:
        """As far as they are known, by falling modulus."""
        if self.error is None:
            return []
        kernel, shards, found = self._kernel, self._norms.shards, []
        for ritz in self._leading():
            condition = float(np.linalg.norm(kernel.sensitivity(ritz)))
            error = max(self.error, disturbance(self._trajectories)) * max(abs(ritz.value), 1.0)
            uncertainty = condition * (ritz.residual + error)
            mode = upright(kernel.combine(ritz), self._weights, shards)
            converged = self._has_converged(ritz)
            found.append(Multiplier(ritz.value, ritz.residual, uncertainty, converged, False, mode))
        if self.shift is not None:
            mode = self._unit(self._orbit.rate).astype(complex)
            found.append(Multiplier(complex(self.shift), self.error, self.error, True, True, mode))
        return sorted(found, key=lambda own: -abs(own.value))

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        if self.error is None:
            return {}, {}
        values = self.save() | {"projection": self._kernel.projection.tolist()}
        return values, {"basis": self._kernel.rows}

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        """A basis that does not fit the window is left."""
        if values and len(values["projection"]) <= self._kernel.window:
            self.restore(values)
            self._kernel.projection = np.array(values["projection"])
            read("basis", self._kernel.rows)
