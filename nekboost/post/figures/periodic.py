"""An orbit's forces over a period, and its multipliers."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nekboost.post.figures.modes import Recipes
from nekboost.post.figures.style import COLOURS, Picture, new_figure
from nekboost.post.quantities.periodic import Periodic, smooth
from nekboost.post.quantities.tables import Table

_MOST_PANELS = 6


def periodic_recipes(periodic: Periodic) -> Recipes:
    recipes: Recipes = {}
    if periodic.forces:
        recipes["forces"] = lambda: forces_picture(periodic.forces, periodic.quantities["period"])
    if multipliers := periodic.quantities["multipliers"]:
        recipes["multipliers"] = lambda: multipliers_picture(multipliers)
    return recipes


def forces_picture(table: Table, period: float) -> Picture:
    time, names = table["time"], [name for name in table if name != "time"][:_MOST_PANELS]
    figure = new_figure(0.6 + 1.3 * len(names), 5.0)
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, names, strict=True):
        fine = smooth(table[name])
        axes.plot(time[0] + period * np.arange(fine.size) / fine.size, fine, color=COLOURS[0])
        axes.plot(time, table[name], "o", color=COLOURS[0], markersize=2.5)
        axes.set(ylabel=name.replace("_", " "), xlim=(time[0], time[0] + period))
        axes.ticklabel_format(useOffset=False)
    panels[-1].set_xlabel("time")
    return Picture(figure, "Forces over one period: the snapshots, and their Fourier series.")


def multipliers_picture(multipliers: Sequence[dict[str, Any]]) -> Picture:
    figure = new_figure(3.2, 4.8)
    axes = figure.subplots()
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    axes.fill(circle.real, circle.imag, facecolor="0.95", edgecolor="k", linewidth=0.6)
    styles: dict[str, dict[str, Any]] = {
        "multiplier": {"marker": "o", "color": COLOURS[0]},
        "shift in time": {"marker": "+", "color": COLOURS[1], "markersize": 9},
        "not converged": {"marker": "o", "color": "0.4", "fillstyle": "none"},
    }
    for number, own in enumerate(multipliers, 1):
        label = "multiplier" if own["converged"] else "not converged"
        label = "shift in time" if own["kind"] == "time_shift" else label
        x, y = own["real"], own["imag"]
        axes.plot([x, x], [y, -y], linestyle="none", label=label, **styles[label])
        axes.annotate(str(number), (x, y), (4, 5), textcoords="offset points", fontsize=8)
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles, strict=True))
    axes.legend(named.values(), named, loc="center left", bbox_to_anchor=(1, 0.5))
    axes.margins(0.1)
    axes.set(xlabel=r"Re $\mu$", ylabel=r"Im $\mu$")
    axes.set_aspect("equal", "datalim")
    return Picture(
        figure, "The leading Floquet multipliers. Those outside the circle are unstable."
    )
