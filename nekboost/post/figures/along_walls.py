"""Shear and heat flux along the walls."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from nekboost.post.figures.scales import bulk_range
from nekboost.post.figures.style import COLOURS, Picture, new_figure
from nekboost.post.figures.view import View
from nekboost.post.quantities.analysis import Analysis
from nekboost.post.quantities.separation import separation_points
from nekboost.post.quantities.tables import Table

_MARK: Any = {"color": "k", "markersize": 4.5, "markeredgewidth": 0.7, "linestyle": ""}
_MARKS: Any = {"separation": {"marker": "^"}, "attachment": {"marker": "v", "mfc": "w"}}
# Dashes let a wall show where another has the same values.
_DASHES: Any = ["-", (0, (5, 2.5)), (0, (1.5, 1.5))]
_HEAT_LABELS = {
    "nusselt_number": "local Nusselt number",
    "heat_flux": "heat flux into the fluid",
    "temperature_gradient": r"$\partial T / \partial n$",
}


def wall_shear_picture(analysis: Analysis, view: View) -> Picture:
    figure = new_figure(2.8)
    axes = figure.subplots()
    viscosity, speed = analysis.flow.kinematic_viscosity, analysis.speed
    factor, label = 1.0, r"$\tau_w / \mu$"
    if viscosity and speed:
        factor, label = 2 * viscosity / speed**2, r"$C_f = \tau_w / \frac{1}{2} \rho U^2$"
    lines = [*analysis.wall_lines, *analysis.moving_lines][: len(COLOURS)]
    # Against x a loop or an upright wall would double back on itself.
    by_x = all(np.ptp(line.points[0]) > 0.7 * line.arc[-1] for line in lines)
    axes.axhline(0, color="0.6", linewidth=0.6)
    curves = []
    for index, line in enumerate(lines):
        forwards = np.sign(line.points[0, -1] - line.points[0, 0]) if by_x else 1
        upright = by_x & (np.abs(line.tangents[0]) < 0.05)
        values = np.where(upright, np.nan, forwards * factor * line.shear_along)
        curves.append((line.points[0] if by_x else line.arc, values))
        moves = index >= len(analysis.wall_lines)
        name = f"wall {index + 1}" + ", moving" * moves
        axes.plot(*curves[-1], label=name if len(lines) > 1 else None, **_style(index))
    for line in analysis.wall_lines[: len(COLOURS)]:
        for point in separation_points(line):
            kind = point["kind"]
            axes.plot(point["x" if by_x else "arc"], 0, label=kind, **_MARK, **_MARKS[kind])
    axes.set(xlabel="$x$" if by_x else "arc length", ylabel=label)
    axes.margins(x=0.01)
    if by_x:
        axes.set_xlim(view.lower[0], view.upper[0])
    # Where a moving wall meets one at rest, the shear grows without bound over a long way.
    clipped = _frame(axes, curves, 7 if analysis.moving_lines and analysis.wall_lines else 1)
    caption = "Shear along the wall" + ("" if analysis.centre_z is None else " in the x-y plane")
    if by_x:
        return Picture(figure, f"{caption}, positive downstream.{clipped}")
    start = "; a closed wall is walked clockwise from its front" * any(x.closed for x in lines)
    return Picture(
        figure, f"{caption}, which is walked with the fluid on the left{start}.{clipped}"
    )


def wall_heat_picture(table: Table) -> Picture:
    figure = new_figure(2.8)
    axes = figure.subplots()
    key = next(key for key in _HEAT_LABELS if key in table)
    # A plane may cut one wall in several lines, each of which starts at arc 0.
    starts = np.flatnonzero(np.diff(table["arc"]) < 0) + 1
    lines = np.split(np.arange(len(table["arc"])), starts)[: len(COLOURS)]
    along = next(
        name
        for name in ("x", "y", "arc")
        if all(np.ptp(table[name][line]) >= 0.7 * table["arc"][line[-1]] for line in lines)
    )
    curves = [(table[along][line], table[key][line]) for line in lines]
    axes.axhline(0, color="0.6", linewidth=0.6)
    for index, line in enumerate(lines):
        name = f"heated wall {table['wall'][line[0]]:.0f}"
        axes.plot(*curves[index], label=name if len(lines) > 1 else None, **_style(index))
    axes.set(xlabel="arc length" if along == "arc" else f"${along}$", ylabel=_HEAT_LABELS[key])
    axes.margins(x=0)
    return Picture(figure, f"Heat transfer along the walls.{_frame(axes, curves)}")


def _style(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index], "linestyle": _DASHES[index % len(_DASHES)]}


def _frame(axes: Axes, curves: list[tuple[np.ndarray, np.ndarray]], tail: float = 1) -> str:
    """Set the legend and the range of values. Returns what the caption must add."""
    handles = dict(zip(*axes.get_legend_handles_labels()[::-1], strict=True))
    if handles:
        axes.figure.legend(handles.values(), handles.keys(), loc="outside upper center", ncols=4)
    start, stop = axes.get_xlim()
    # Evenly along the walls: the nodes crowd at the corners, where the spikes are.
    even = []
    for position, values in curves:
        order = np.argsort(position)
        samples = np.linspace(max(start, position.min()), min(stop, position.max()), 500)
        even.append(np.interp(samples, position[order], values[order]))
    shown = np.concatenate([values[(at >= start) & (at <= stop)] for at, values in curves])
    low, high = bulk_range(np.concatenate(even), tail)
    low, high = min(low, 0.0), max(high, 0.0)
    margin = 0.08 * (high - low) or 1.0
    axes.set_ylim(low - margin, high + margin)
    cut = ((shown < low - margin) | (shown > high + margin)).any()
    return " Spikes are cut off." * bool(cut)
