"""The modes of a branch's nodes, by whichever search the solver allows."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from nekboost.jobs.branch.following import is_undecided, is_unstable
from nekboost.jobs.branch.points import Node
from nekboost.jobs.journal import Logbook, Read
from nekboost.jobs.modes import dense
from nekboost.jobs.modes.job import Modes
from nekboost.jobs.modes.mode import Mode
from nekboost.jobs.modes.search import Request
from nekboost.maps.family import Family
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: More neutral modes than this are no symmetry's, and would be sought for ever.
_MOST_NEUTRAL = 8
#: Where all modes are known anyway, so many are followed beyond those that are listed.
_SPARE = 8


class Stability(Saved):
    #: How many modes are neutral all along, by a symmetry or a conserved quantity.
    neutral: int = 0
    #: The stride and Δt of the last search, if it had to shorten the case's steps.
    shortened: Sequence[Any] = ()

    def __init__(
        self, family: Family, request: Request, log: Logbook, factored: bool, tracks: bool
    ) -> None:
        """If it `tracks`, a search starts from the modes of the one before."""
        self._family, self._request, self._log, self._tracks = family, request, log, tracks
        self._newton = family.newton if factored else None
        #: The search that is under way.
        self.modes: Modes | None = None
        self._last: Sequence[Mode] = ()

    def find(
        self, node: Node, base: Vector, sizes: list[float], request: Request, is_probe: bool
    ) -> None:
        """Gives the node the modes asked for, and at least one more than are neutral all along.

        A probe lies beside an event, so what is neutral there says nothing of that.
        """
        scheme, first = self._family.spans.strides, self._family.spans.strides.step
        while True:
            count = max(request.count, self.neutral + 1)
            modes, about = self._search(base, sizes, replace(request, count=count))
            listed = max(count, sum(mode.growth_rate > request.all_above for mode in modes))
            neutral = sum(mode.is_neutral for mode in modes[:listed])
            if is_probe or neutral < listed or neutral >= _MOST_NEUTRAL:
                break
            self.neutral = neutral
            self._log.note(f"{neutral} mode(s) are neutral: seeking one more")
        last = modes[:listed][-1]
        if not (is_probe or is_unstable(last) or is_undecided(last)):
            self.neutral = neutral
        size = self._family.size
        node.modes = [replace(m, vector=m.vector[:size].copy()) for m in modes[: listed + _SPARE]]
        node.search = about | {"count": count, "listed": listed, "steps": scheme.step - first}

    def _search(
        self, base: Vector, sizes: list[float], request: Request
    ) -> tuple[list[Mode], dict[str, Any]]:
        spans, norms = self._family.spans, self._family.norms
        if dense.is_small(norms):
            return dense.all_modes(spans, norms, base, sizes, request.tol), {"method": "dense"}
        modes = self.modes = self.modes or self._new_modes(base)
        modes.ask(request)
        modes.find_direct()
        spans.use_dt(0.0)
        if modes.dt < spans.strides.dt / 2:
            self.shortened = [modes.stride, modes.dt]
        self._last, self.modes = modes.direct if self._tracks else (), None
        return modes.direct, {name: modes.about[name] for name in ("method", "searched")}

    def abandon(self) -> None:
        self.modes = None
        self._family.spans.use_dt(0.0)

    def _new_modes(self, base: Vector) -> Modes:
        family = self._family
        modes = Modes(family.spans, family.norms, base, self._request, self._log, self._newton)
        modes.earlier = self._last
        modes.stride, modes.dt = self.shortened or (0, modes.dt)
        return modes

    def export(self, base: Vector) -> tuple[dict[str, Any] | None, dict[str, Vector]]:
        if not (self.modes or self._last):
            return None, {}
        values, arrays = (self.modes or self._new_modes(base)).export()
        return values | {"begun": bool(self.modes)}, arrays

    def take_up(self, values: dict[str, Any], read: Read, base: Vector) -> None:
        (modes := self._new_modes(base)).take_up(values, read)
        self._last = modes.earlier if self._tracks else ()
        self.modes = modes if values["begun"] else None
