"""The corrector on the change over one period.

A free orbit keeps its phase by a plane across the flow, and its period is the time that it takes
to return there. Its change is divided by its amplitude, so that a steady state is no solution.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from nekboost.jobs.journal import Read
from nekboost.jobs.orbit.shot import Shot
from nekboost.jobs.solving.corrector import Corrector
from nekboost.jobs.solving.history import History
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved, restore_parts, save_parts

#: The longest step, as a share of a free orbit's amplitude or of a forced flow's size.
_RADIUS = 0.5
#: A step is taken back if it leaves a residual so much worse, and above this share of the same.
#: The next is shorter by the third.
_WORSE, _NONLINEAR, _RETREAT = 3, 0.2, 4
#: It has failed after so many shots that do not gain this factor.
_PATIENCE, _GAIN = 10, 1.2
#: Or once its amplitude or its period has shrunk or grown by these factors.
_COLLAPSE, _OTHER_PERIOD = 30, 2
#: A residual so many times the one predicted drops the older half of the history.
_MISPREDICTION = 5


class Shooting(Saved):
    radius: float = _RADIUS
    #: The residual that was last gained, and the shots since.
    mark: float = math.inf
    idle: int = 0
    first_amplitude: float = 0.0
    first_period: float = 0.0

    def __init__(self, history: History, window: int, is_forced: bool) -> None:
        self._history, self._window, self._is_forced = history, window, is_forced
        self._corrector = Corrector(history, self._sizes)
        #: Of the plane, times the weights; None if the flow is forced.
        self.normal: Vector | None = None
        #: The cycle's first shot, and its best.
        self._origin: Shot
        self.best: Shot
        self._parts = {"own": self, "corrector": self._corrector, "history": history}

    def begin(self, shot: Shot) -> None:
        self.reset()
        self.first_amplitude, self.first_period = shot.amplitude, shot.period
        self._begin_cycle(shot)

    def release(self) -> None:
        self._history.drop()
        self._corrector.release()

    @property
    def has_failed(self) -> bool:
        has_collapsed = _COLLAPSE * self.best.amplitude < self.first_amplitude
        is_near = 1 / _OTHER_PERIOD < self.period / self.first_period < _OTHER_PERIOD
        return self.idle >= _PATIENCE or not is_near or (has_collapsed and not self._is_forced)

    @property
    def resolution(self) -> float:
        """The least residual that the next shot must show."""
        return self._corrector.resolution / self._origin.sizes[0] / self._deflation(self.best)

    @property
    def start(self) -> Vector:
        """Of the next shot."""
        return self._corrector.point

    @property
    def period(self) -> float:
        """A guess for the next shot."""
        return self.best.period - self._overshoot(self.best)

    def tell(self, shot: Shot | None) -> None:
        """None is a blow-up."""
        corrector, kernel = self._corrector, self._history.kernel
        self.idle += 1
        change = self._change(shot) if shot and self._scale(shot) else None
        norm = math.inf if change is None else corrector.norm(change)
        share = norm / self._unit(self._origin)
        if change is None or (share > _NONLINEAR and norm > _WORSE * corrector.lowest_norm):
            self.radius = corrector.norm(corrector.point, self._last) / self._unit(self._origin)
            self.radius /= _RETREAT
            return self._shorten_step()
        if norm > _MISPREDICTION * corrector.predicted_norm:
            kernel.forget(kernel.columns // 2)
        if self._step(change):
            assert shot
            self.best = shot
        if _GAIN * share < self.mark:
            self.mark, self.idle = share, 0
        if corrector.point_is == "base" or self._has_moved_far():
            self._begin_cycle(self.best)

    def _sizes(self, _: Vector) -> Sequence[float]:
        return self._origin.sizes

    def _scale(self, shot: Shot) -> float:
        return 1.0 if self._is_forced else shot.amplitude

    def _unit(self, shot: Shot) -> float:
        """The same in the corrector's norm."""
        return self._scale(shot) * shot.sizes[0]

    def _deflation(self, shot: Shot) -> float:
        return self._unit(self._origin) / self._unit(shot) if not self._is_forced else 1.0

    def _change(self, shot: Shot) -> Vector:
        return self._deflation(shot) * (shot.end - shot.start - self._overshoot(shot) * shot.rate)

    def _overshoot(self, shot: Shot) -> float:
        """How long its end is past the plane, which it may have missed or not have known."""
        if (normal := self.normal) is None:
            return 0.0
        size = normal.size
        own = normal @ (shot.end[:size] - shot.start[:size]), normal @ shot.rate[:size]
        way, speed = self._history.norms.shards.sum(own)
        return float(way / speed) if speed > 0 else 0.0

    def _has_moved_far(self) -> bool:
        """Then the plane may no longer lie across the flow."""
        way = self._corrector.norm(self.best.start, self._origin.start)
        return not self._is_forced and way > self._unit(self._origin)

    def _begin_cycle(self, shot: Shot) -> None:
        self._origin = self.best = shot
        self._corrector.begin(shot.start, self._window, is_newton=True)
        self._lay_plane()
        self._step(self._change(shot))

    def _lay_plane(self) -> None:
        weights = self._history.weights
        self.normal = None if self._is_forced else weights * self._origin.rate[: weights.size]

    def _step(self, change: Vector) -> bool:
        """Returns whether the change is the cycle's least."""
        self._last, is_lowest = self._corrector.point, self._corrector.tell(change)
        self.radius = min(2 * self.radius, _RADIUS)
        if self._corrector.point_is != "base":
            self._shorten_step()
        return is_lowest

    def _shorten_step(self) -> None:
        """To the radius."""
        corrector, most = self._corrector, self.radius * self._unit(self._origin)
        if (length := corrector.norm(corrector.point, self._last)) > most:
            step = most / length * (corrector.point - self._last)
            self._history.kernel.amend(step)
            corrector.point, corrector.predicted_norm = self._last + step, math.inf

    def export(self) -> tuple[dict[str, Any], dict[str, Vector]]:
        kernel = self._history.kernel.export_state()
        values = save_parts(self._parts) | {"window": self._window, "kernel": kernel.scalars}
        values["small"] = {name: [a.shape, a.ravel().tolist()] for name, a in kernel.small.items()}
        arrays = {f"history-{name}": rows for name, rows in kernel.rows.items()}
        arrays |= {name: getattr(self._corrector, name) for name in Corrector.ARRAYS}
        arrays["last"] = self._last
        for name, shot in (("origin", self._origin), ("best", self.best)):
            values[name], own = shot.export(name)
            arrays |= own
        return values, arrays

    def take_up(self, values: dict[str, Any], read: Read) -> None:
        """A history that does not fit the window or the method starts anew, from the best shot."""
        history, size = self._history, self._history.norms.layout.size
        self._origin, self.best = (Shot.read(n, values[n], read, size) for n in ("origin", "best"))
        self._corrector.begin(self._origin.start, self._window, is_newton=True)
        restore_parts(self._parts, values)
        try:
            history.kernel.import_state(
                values["kernel"],
                {name: np.reshape(flat, shape) for name, (shape, flat) in values["small"].items()},
                lambda name, rows: read(f"history-{name}", rows),
                size,
            )
        except ValueError:
            return self._begin_cycle(self.best)
        for name in Corrector.ARRAYS:
            setattr(self._corrector, name, np.empty(size))
            read(name, getattr(self._corrector, name))
        self._last = np.empty(size)
        read("last", self._last)
        self._lay_plane()
