"""A branch over its parameter: stable parts solid, unstable parts dashed."""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from nekboost.post.figures.convergence import as_text, require_new_figure
from nekboost.post.figures.style import COLOURS, RC, new_figure

Entry = dict[str, Any]

_LINES: dict[bool | None, tuple[Any, str]] = {
    True: ("-", "stable"),
    False: ("--", "unstable"),
    None: (":", "stability not computed"),
}
_MARKERS = {"fold": ("s", "fold"), "hopf": ("*", "Hopf"), "steady": ("D", "steady bifurcation")}


class Section(NamedTuple):
    #: Points, and at each end perhaps an event.
    nodes: list[Entry]
    stable: bool | None


def sections_of(branch: Entry) -> list[Section]:
    """The parts between the places where stability can change."""
    points = branch["points"]
    crossings = [event for event in branch["events"] if event.get("order") == 1]
    parts = [points[:1]]
    for before, point in pairwise(points):
        low, high = sorted((before["parameter"], point["parameter"]))
        changes = {_is_stable(before), _is_stable(point)} not in ({True}, {False})
        event = next((e for e in crossings if changes and low <= e["parameter"] <= high), None)
        if event:
            crossings.remove(event)
            parts[-1].append(node := event | {"modes": [{"growth_rate": 0.0}], "fold": 0.0})
            parts.append([node])
        parts[-1].append(point)
        if point["fold"] is not None:
            parts.append([point])
    known = ({_is_stable(node) for node in part} - {None} for part in parts)
    return [
        Section(part, all(seen) if seen else None) for part, seen in zip(parts, known, strict=True)
    ]


def _is_stable(point: Entry) -> bool | None:
    if not point["modes"] or point["fold"] is not None:
        return None
    return bool(point["modes"][0]["growth_rate"] <= point["modes"][0]["tolerance"])


def plot_branches(branches: Sequence[tuple[Path, Entry]], target: Path | None) -> Path:
    """Only the run's own branch.png is ever redrawn."""
    if target:
        require_new_figure(target)
    target = target or branches[0][0] / "branch.png"
    with matplotlib.style.context(["default", RC]):
        diagram(branches).savefig(target, dpi=200)
    return target


def diagram(branches: Sequence[tuple[Path, Entry]]) -> Figure:
    rated = any(point["modes"] for _, branch in branches for point in branch["points"])
    figure = new_figure(3.0, 7.0 if rated else 4.6)
    panels = list(figure.subplots(1, 1 + rated, squeeze=False, sharex=True)[0])
    legend: dict[str, Line2D] = {}
    for number, (out, branch) in enumerate(branches):
        colour = COLOURS[number % len(COLOURS)]
        if len(branches) > 1:
            legend[as_text(str(out))] = Line2D([], [], color=colour)
        _draw_branch(panels, branch, colour, legend)
    names = dict.fromkeys(branch["parameter"] for _, branch in branches)
    for axes, label in zip(panels, ("kinetic energy", "leading growth rate"), strict=False):
        axes.set(xlabel=", ".join("Re" if n == "re" else as_text(n) for n in names), ylabel=label)
    if all(_is_at_rest(branch) for _, branch in branches):
        panels[0].set_ylim(-1, 1)
    if rated:
        panels[1].axhline(0, color="k", linewidth=0.6)
    panels[0].legend(legend.values(), legend.keys())
    return figure


def _is_at_rest(branch: Entry) -> bool:
    """Its energy is then only what the tolerance leaves."""
    top = max(point["residual"] for point in branch["points"])
    return all(point["kinetic_energy"] <= (1e3 * top) ** 2 for point in branch["points"])


def _draw_branch(panels: list[Axes], branch: Entry, colour: str, legend: dict[str, Line2D]) -> None:
    for nodes, stable in sections_of(branch):
        line, label = _LINES[stable]
        legend[label] = Line2D([], [], color="k", linestyle=line)
        _draw(panels, nodes, color=colour, linestyle=line)
    _draw(panels, branch["points"], color=colour, linestyle="none", marker="o", markersize=3)
    for event in branch["events"]:
        marker, label = _MARKERS[event["kind"]]
        style: Any = {"color": "k", "linestyle": "none", "marker": marker}
        style["markersize"] = 9 if marker == "*" else 5
        legend[label] = Line2D([], [], **style)
        _draw(panels, [event | {"modes": [{"growth_rate": 0.0}]}], **style)


def _draw(panels: list[Axes], nodes: Sequence[Entry], **style: Any) -> None:
    energies = [node["kinetic_energy"] for node in nodes]
    panels[0].plot([node["parameter"] for node in nodes], energies, **style)
    rated = [node for node in nodes if node["modes"]]
    for axes in panels[1:]:
        rates = [node["modes"][0]["growth_rate"] for node in rated]
        axes.plot([node["parameter"] for node in rated], rates, **style)
