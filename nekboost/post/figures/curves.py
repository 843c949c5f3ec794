"""Line plots: convergence, profiles, spectra and the boundary layer."""

from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from nekboost.post.figures.convergence import draw_convergence
from nekboost.post.figures.style import COLOURS, Picture, new_figure
from nekboost.post.figures.view import View
from nekboost.post.quantities.roughness import Roughness
from nekboost.post.quantities.tables import Table

_BLASIUS: Any = {"color": "k", "linestyle": (0, (4, 2)), "linewidth": 0.9, "label": "Blasius"}


def convergence_picture(history: Table) -> Picture:
    figure = new_figure(2.8, 5.0)
    draw_convergence(figure.subplots(), history)
    return Picture(figure, "Residual history of the run.")


def profiles_picture(table: Table) -> Picture:
    stations = np.unique(table["x"])
    figure = new_figure(2.6)
    for axes, x in zip(
        figure.subplots(1, len(stations), sharex=True, sharey=True), stations, strict=True
    ):
        here = table["x"] == x
        axes.axvline(0, color="0.6", linewidth=0.6)
        axes.plot(table["u"][here], table["y"][here], color=COLOURS[0])
        axes.set(xlabel="$u$", ylabel="$y$", ylim=(table["y"].min(), table["y"].max()))
        axes.set_title(f"$x = {round(x, 6) + 0:.3g}$")
        axes.label_outer()
    return Picture(figure, "Profiles of the velocity along x.")


def centre_lines_picture(table: Table) -> Picture:
    figure = new_figure(2.8)
    upright, level = figure.subplots(1, 2)
    x, y = table["x"], table["y"]
    upright.axvline(0, color="0.6", linewidth=0.6)
    upright.plot(table["u"], y, color=COLOURS[0])
    upright.set(xlabel="$u$", ylabel="$y$", ylim=(y[0], y[-1]))
    upright.set_title(f"$x = {round(x.mean(), 6) + 0:.3g}$")
    level.axhline(0, color="0.6", linewidth=0.6)
    level.plot(x, table["v"], color=COLOURS[0])
    level.set(xlabel="$x$", ylabel="$v$", xlim=(x[0], x[-1]))
    level.set_title(f"$y = {round(y.mean(), 6) + 0:.3g}$")
    return Picture(figure, "The velocity across the two centre lines.")


def plate_profiles_picture(roughness: Roughness, view: View) -> Picture:
    table = roughness.tables["plate_profiles"]
    stations = np.unique(table["x"])
    figure = new_figure(2.8)
    grid = figure.subplots(1, len(stations), sharex=True, sharey=True, squeeze=False)[0]
    for axes, x in zip(grid, stations, strict=True):
        here = table["x"] == x
        axes.axvline(0, color="0.6", linewidth=0.6)
        for name, colour in zip(roughness.lines, COLOURS, strict=False):
            style = {"color": colour, "label": _line_label(roughness, name)}
            axes.plot(table[f"u_{name}"][here], table["height"][here], **style)
        if "u_blasius" in table:
            axes.plot(table["u_blasius"][here], table["height"][here], **_BLASIUS)
        axes.set(xlabel="$u$", ylabel="height above the plate")
        axes.set_ylim(0, 0.7 * (view.upper[1] - view.lower[1]))
        axes.set_title(f"$x = {round(x, 3) + 0:.3g}$")
        axes.label_outer()
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return Picture(figure, "Velocity profiles along the plate.")


def boundary_layer_picture(roughness: Roughness) -> Picture:
    table = roughness.tables["boundary_layer"]
    symbols = {
        "displacement_thickness": r"$\delta^*$",
        "momentum_thickness": r"$\theta$",
        "shape_factor": "$H$",
        "skin_friction": "$C_f$",
    }
    symbols = {key: symbol for key, symbol in symbols.items() if f"{key}_centre" in table}
    figure = new_figure(1.3 * len(symbols) + 0.7)
    grid = figure.subplots(len(symbols), 1, sharex=True)
    for axes, (key, symbol) in zip(grid, symbols.items(), strict=True):
        for name, colour in zip(roughness.lines, COLOURS, strict=False):
            axes.plot(
                table["x"], table[f"{key}_{name}"], color=colour, label=_line_label(roughness, name)
            )
        if f"{key}_blasius" in table:
            axes.plot(table["x"], table[f"{key}_blasius"], **_BLASIUS)
        if element := roughness.element:
            axes.axvspan(element.lower[0], element.upper[0], color="0.88", linewidth=0)
        if key == "shape_factor":  # θ passes through zero in reversed flow
            axes.set_ylim(max(0, axes.get_ylim()[0]), min(8, axes.get_ylim()[1]))
        axes.set(xlabel="$x$", ylabel=symbol, xlim=(table["x"][0], table["x"][-1]))
        axes.label_outer()
    figure.align_ylabels(grid)
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    caption = "Displacement and momentum thickness, shape factor"
    caption += " and skin friction" * ("skin_friction" in symbols) + " along the plate."
    return Picture(figure, caption + " The grey band is the element." * bool(roughness.element))


def streaks_picture(roughness: Roughness) -> Picture:
    table = roughness.tables["streaks"]
    figure = new_figure(2.2)
    axes = figure.subplots()
    axes.plot(table["x"], table["amplitude"], color=COLOURS[0])
    if element := roughness.element:
        axes.axvspan(element.lower[0], element.upper[0], color="0.88", linewidth=0)
    axes.set(xlabel="$x$", ylabel=r"$A / U_\infty$", xlim=(table["x"][0], table["x"][-1]))
    axes.set_ylim(bottom=0)
    return Picture(figure, "Streak amplitude: half the largest spanwise variation of u.")


def spectrum_picture(table: Table) -> Picture:
    figure = new_figure(2.6, 4.4)
    axes = figure.subplots()
    curves = {"max": "worst element", "percentile_99": "99th percentile", "median": "median"}
    for (key, label), colour, marker in zip(curves.items(), COLOURS, "os^", strict=False):
        values = np.maximum(table[key], 1e-17)
        axes.semilogy(
            table["degree"], values, marker=marker, markersize=4, color=colour, label=label
        )
    axes.set(xlabel="polynomial degree", ylabel="RMS velocity / top speed")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.legend()
    return Picture(figure, "Legendre spectra of the elements. A resolved flow decays steeply.")


def _line_label(roughness: Roughness, name: str) -> str:
    z = roughness.lines[name]
    return "computed" if z is None else f"{name}, $z = {round(z, 6) + 0:.3g}$"
