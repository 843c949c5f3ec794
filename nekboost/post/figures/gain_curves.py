"""The gain over the time or the frequency."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes

from nekboost.post.figures.convergence import as_text, require_new_figure
from nekboost.post.figures.style import COLOURS, RC, Picture, new_figure
from nekboost.state.wavenumbers import symbol
from nekboost.storage.gains import KINDS, read_gains

_LABELS = {"time": "time $t$", "angular_frequency": r"angular frequency $\omega$"}


def gains_picture(found: dict[str, Any]) -> Picture:
    figure = new_figure(3.0, 4.6)
    _draw(figure.subplots(), [("", found)])
    return Picture(figure, "The largest gain of energy. Further ones are dotted, a peak is a star.")


def plot_gains(outs: Sequence[Path], target: Path | None) -> Path | None:
    """None unless every run has gains. Only the run's own gains.png is ever redrawn."""
    runs = [{kind: own for kind in KINDS if (own := read_gains(out, kind))} for out in outs]
    if not all(runs):
        return None
    if target:
        require_new_figure(target)
    target = target or outs[0] / "gains.png"
    kinds = [kind for kind in KINDS if any(kind in run for run in runs)]
    names = [str(out) * (len(outs) > 1) for out in outs]
    with matplotlib.style.context(["default", RC]):
        figure = new_figure(3.0, 1.2 + 3.2 * len(kinds))
        for axes, kind in zip(figure.subplots(1, len(kinds), squeeze=False)[0], kinds, strict=True):
            _draw(axes, [(n, run[kind]) for n, run in zip(names, runs, strict=True) if kind in run])
        figure.savefig(target, dpi=200)
    return target


def _draw(axes: Axes, runs: Sequence[tuple[str, dict[str, Any]]]) -> None:
    variable = runs[0][1]["variable"]
    curves: dict[str, list[dict[str, Any]]] = {}
    for name, found in runs:
        for gain in (gain for gain in found["gains"] if gain["converged"]):
            words = [as_text(name)] * bool(name)
            if "wavenumber" in gain:
                words.append(f"{symbol(found['axisymmetric'])} = {gain['wavenumber']:g}")
            curves.setdefault(", ".join(words), []).append(gain)
    for number, (label, gains) in enumerate(curves.items()):
        colour = COLOURS[number % len(COLOURS)]
        for order in sorted({gain["order"] for gain in gains}):
            own = [(gain[variable], gain["gain"]) for gain in gains if gain["order"] == order]
            style, shown = ("o-", label) if order == 1 else (".:", None)
            axes.plot(*zip(*own, strict=True), style, color=colour, markersize=4, label=shown)
        for gain in (gain for gain in gains if gain["peak"] and gain["order"] == 1):
            axes.plot(gain[variable], gain["gain"], "k*", markersize=9)
    axes.set(xlabel=_LABELS[variable], ylabel="energy gain $G$", yscale="log")
    if any(curves):
        axes.legend()
