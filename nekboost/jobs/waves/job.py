"""The leading modes at each wavenumber that is asked for, and at the most unstable of a range."""

from collections.abc import Callable, Sequence
from typing import Any

from nekboost.jobs.journal import Logbook
from nekboost.jobs.modes.mode import Mode, doubts, verdict
from nekboost.jobs.modes.unchecked import with_adjoint
from nekboost.jobs.waves.search import Sample, WaveMode, WaveSearch
from nekboost.maps.waves import Wave
from nekboost.state.description import Description
from nekboost.state.messages import Vector
from nekboost.state.wavenumbers import Wavenumbers, symbol, wave_in_words

Row = dict[str, Any]
#: Writes a mode and its adjoint, and returns what to add to its row.
Write = Callable[[Wave, Mode, Mode], Row]


class Scan:
    """`rows` is all its state: one for each mode, by rising wavenumber and falling growth rate."""

    def __init__(
        self,
        search: WaveSearch,
        description: Description,
        weights: Vector,
        count: int,
        write: Write,
        log: Logbook,
    ) -> None:
        self._search, self._weights, self._count = search, weights, count
        self._write, self._log = write, log
        self._description = description
        self.rows: list[Row] = []
        self._leaders: dict[float, WaveMode] = {}

    def run(self, asked: Wavenumbers) -> None:
        """Of a range, only the modes at its maximum are written."""
        values = asked.values(self._description)
        for wavenumber in values:
            self._find(wavenumber, with_files=not asked.samples)
        if not asked.samples or any(row.get("maximum_of") == str(asked) for row in self.rows):
            return
        leaders = [self._at(wavenumber)[0] for wavenumber in values]
        samples = [Sample(r["wavenumber"], r["growth_rate"], r["slope"]) for r in leaders]
        best = max(samples, key=lambda sample: sample.growth_rate).wavenumber
        if asked.is_continuous(self._description) and (
            top := self._search.peak(samples, self._leader)
        ):
            best = top.wavenumber
        self._find(best, with_files=True)
        self._at(best)[0]["maximum_of"] = str(asked)
        self._log.milestone()

    def _at(self, wavenumber: float) -> list[Row]:
        return [row for row in self.rows if row["wavenumber"] == wavenumber]

    def _leader(self, wavenumber: float) -> WaveMode:
        return self._leaders.get(wavenumber) or self._search.leading(wavenumber)[0]

    def _find(self, wavenumber: float, with_files: bool) -> None:
        known, search = self._at(wavenumber), self._search
        if known and (known[0]["files"] or not with_files):
            return
        is_at_hand = self._count == 1 and wavenumber in self._leaders
        found = (
            [self._leader(wavenumber)] if is_at_hand else search.leading(wavenumber, self._count)
        )
        self._leaders[wavenumber], rows = found[0], []
        wave = search.wave(wavenumber)
        assert isinstance(wave, Wave)
        weights = wave.unknowns.weights(self._weights)
        for own in found:
            mode, adjoint = with_adjoint(own.own, wave, weights, search.rate)
            row = {"wavenumber": wavenumber, **mode.to_json(), "slope": own.slope, "files": {}}
            rows.append(row | (self._write(wave, mode, adjoint) if with_files else {}))
        others = [row for row in self.rows if row["wavenumber"] != wavenumber]
        self.rows = sorted(others + rows, key=lambda row: row["wavenumber"])
        where, rate = (
            wave_in_words(wavenumber, self._description.axisymmetric),
            found[0].growth_rate,
        )
        self._log.note(f"growth rate {rate:.6g} at {where}")
        self._log.add_row(rows[0]["residual"], wavenumber=wavenumber, growth_rate=rate)
        self._log.milestone()


def scan_verdict(
    rows: Sequence[Row], asked: Sequence[Wavenumbers], description: Description
) -> str:
    """Of a scan that is over."""
    best = max(rows, key=lambda row: row["growth_rate"])["wavenumber"]
    modes = [Mode.from_json(row) for row in rows if row["wavenumber"] == best]
    where = wave_in_words(best, description.axisymmetric)
    if len({row["wavenumber"] for row in rows}) == 1:
        return f"At {where}: {verdict(modes)}"
    among = " and ".join(own.in_words(description) for own in asked)
    return f"Of {among}, the growth rate is largest at {where}. There: {verdict(modes)}"


def scan_doubts(
    rows: Sequence[Row], asked: Sequence[Wavenumbers], description: Description
) -> list[str]:
    name, warnings = symbol(description.axisymmetric), []
    for wavenumber in dict.fromkeys(row["wavenumber"] for row in rows):
        modes = [Mode.from_json(row) for row in rows if row["wavenumber"] == wavenumber]
        warnings += doubts(modes, f" at {name} = {wavenumber:g}")
    if rows and any(own.samples for own in asked):
        best = max(rows, key=lambda row: row["growth_rate"])
        warnings += at_end_of_range(
            best["wavenumber"], rows[0]["wavenumber"], rows[-1]["wavenumber"], description
        )
    return warnings


def at_end_of_range(best: float, low: float, high: float, description: Description) -> list[str]:
    # Below m = 1, or at β = 0, there are only the modes of a plain `eig`.
    is_at_end = bool(best == high or best == low > int(description.axisymmetric))
    return [
        f"the growth rate is largest at an end of the range, {symbol(description.axisymmetric)} = "
        f"{best:g}, and may be larger beyond. Widen --wavenumber."
    ] * is_at_end


def rules_in_use(damping: float, description: Description) -> list[str]:
    """What the 3D modes of this case rest on, or lack."""
    return [
        f"userf depends on the velocity, so the third velocity is taken to feel it too, at rates "
        f"up to {damping:.3g}. That is right for a sponge or a drag; see docs/wavenumbers.md."
    ] * bool(damping) + [
        "these modes do not feel the case's explicit filter."
    ] * description.filtered
