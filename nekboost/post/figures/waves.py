"""The growth rate over the wavenumber, and a neutral curve."""

from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nekboost.post.figures.convergence import as_text, require_new_figure
from nekboost.post.figures.style import COLOURS, RC, Picture, new_figure

_OMEGA = r"angular frequency $\omega$"


def _label(name: str, axisymmetric: bool) -> str:
    if name == "wavenumber":
        return "wavenumber $m$" if axisymmetric else r"wavenumber $\beta$"
    return "Re" if name == "re" else as_text(name)


def growth_picture(waves: dict[str, Any]) -> Picture:
    figure, modes = new_figure(2.8), waves["modes"]
    panels = figure.subplots(1, 2, sharex=True)
    leaders = list({mode["wavenumber"]: mode for mode in reversed(modes)}.values())
    for axes, name in zip(panels, ("growth_rate", "angular_frequency"), strict=True):
        for chosen, colour in ((modes, "0.7"), (leaders, COLOURS[0])):
            points = ([mode[key] for mode in chosen] for key in ("wavenumber", name))
            axes.plot(*points, "o", color=colour, markersize=4)
        axes.set_xlabel(_label("wavenumber", waves["axisymmetric"]))
        axes.xaxis.set_major_locator(MaxNLocator("auto", integer=waves["axisymmetric"]))
    panels[0].plot(*([m[key] for m in leaders] for key in ("wavenumber", "growth_rate")), lw=0.8)
    panels[0].axhline(0, color="k", linewidth=0.6)
    panels[0].set_ylabel(r"growth rate $\sigma$")
    panels[1].set_ylabel(_OMEGA)
    return Picture(figure, "The leading 3D mode at each wavenumber. Further ones are grey.")


def neutral_figure(curve: dict[str, Any]) -> Figure:
    """Beside the curve, the frequency and the critical wavenumber if they vary along it."""
    points, axisymmetric = curve["points"], curve["axisymmetric"]
    labels = {"parameter": _label(curve["parameter"], axisymmetric)}
    if any(point["angular_frequency"] for point in points):
        labels["angular_frequency"] = _OMEGA
    if curve["over"] != "wavenumber" and len({point["wavenumber"] for point in points}) > 1:
        labels["wavenumber"] = _label("wavenumber", axisymmetric)
    figure = new_figure(3.0, 1.2 + 2.9 * len(labels))
    panels = figure.subplots(1, len(labels), squeeze=False, sharex=True)[0]
    over, leads = (np.array([point[name] for point in points]) for name in ("over", "unstable"))
    leads = leads == 0
    for axes, (name, label) in zip(panels, labels.items(), strict=True):
        values = np.array([point[name] for point in points])
        axes.plot(over, values, color=COLOURS[0], marker="o", markersize=4, markerfacecolor="w")
        axes.plot(over[leads], values[leads], "o", color=COLOURS[0], markersize=4)
        axes.set(xlabel=_label(curve["over"], axisymmetric), ylabel=label)
    for point in (point for point in points if point["extremum"]):
        panels[0].plot(point["over"], point["parameter"], "k*", markersize=9)
    if not leads.all():
        panels[0].set_title("hollow: another mode grows already")
    return figure


def plot_neutral(out: Path, curve: dict[str, Any], target: Path | None) -> Path:
    """Only the run's own neutral.png is ever redrawn."""
    if target:
        require_new_figure(target)
    target = target or out / "neutral.png"
    with matplotlib.style.context(["default", RC]):
        neutral_figure(curve).savefig(target, dpi=200)
    return target
