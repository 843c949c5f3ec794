"""Branches over their parameter: stable parts solid, unstable parts dashed."""

from collections.abc import Sequence
from itertools import cycle, pairwise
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
_MARKERS |= {"pitchfork": ("^", "pitchfork"), "transcritical": ("X", "transcritical")}
_MOST_NAMED = 8
_SIDES = {True: ", supercritical", False: ", subcritical", None: ""}


class Section(NamedTuple):
    #: Points, and at each end perhaps an event.
    nodes: list[Entry]
    stable: bool | None


def sections_of(diagram: Entry, number: int = 1) -> list[Section]:
    """The parts of one branch between the places where stability can change."""
    parts: list[list[Entry]] = [[]]
    for node in _nodes_of(diagram, number):
        parts[-1].append(node)
        if node["fold"] is not None:
            parts.append([node])
    sections = []
    for part in (part for part in parts if len(part) > 1):
        seen = {_is_stable(node) for node in part} - {None}
        if not seen and part[0].get("kind") and part[0].get("branch") == number:
            seen = {not count for count in part[0].get("unstable", ())[1:] if count is not None}
        sections.append(Section(part, all(seen) if seen else None))
    return sections


def _nodes_of(diagram: Entry, number: int) -> list[Entry]:
    """Its points, with the events between them and at its ends. A fold is a point."""
    points = [point for point in diagram["points"] if point.get("branch", 1) == number]
    events = [event | {"modes": None, "fold": 0.0} for event in diagram["events"]]
    left = [e for e in events if e["kind"] != "fold" and e.get("branch", 1) == number]
    about: Entry = next((b for b in diagram.get("branches", ()) if b["number"] == number), {})
    nodes = [events[about["leaves"] - 1] | {"branch": 0}] if about.get("leaves") else []
    for point, following in pairwise([*points, points[-1]]):
        low, high = sorted((point["parameter"], following["parameter"]))
        # Earlier releases did not say which point an event follows.
        own = [
            event
            for event in left
            if (
                event["after"] == point["number"]
                if "after" in event
                else low <= event["parameter"] <= high
            )
        ]
        nodes, left = [*nodes, point, *own], [event for event in left if event not in own]
    return [*nodes, events[about["joins"] - 1]] if about.get("joins") else nodes


def _is_stable(point: Entry) -> bool | None:
    if not point["modes"] or point["fold"] is not None:
        return None
    if point.get("unstable") is not None:
        return not point["unstable"]
    return bool(point["modes"][0]["growth_rate"] <= point["modes"][0]["tolerance"])


def plot_branches(branches: Sequence[tuple[Path, Entry]], target: Path | None) -> Path:
    """Of `measured` diagrams. Only the run's own branch.png is ever redrawn."""
    if target:
        require_new_figure(target)
    target = target or branches[0][0] / "branch.png"
    with matplotlib.style.context(["default", RC]):
        diagram(branches).savefig(target, dpi=200)
    return target


def diagram(branches: Sequence[tuple[Path, Entry]]) -> Figure:
    rated = any(point["modes"] for _, branch in branches for point in branch["points"])
    figure = new_figure(3.4, 7.0 if rated else 4.6)
    panels = list(figure.subplots(1, 1 + rated, squeeze=False, sharex=True)[0])
    legend: dict[str, Line2D] = {}
    styles: dict[str, Line2D] = {}
    colours = cycle(COLOURS)
    for out, branch in branches:
        numbers = sorted({point.get("branch", 1) for point in branch["points"]})
        sides = {own["number"]: own["supercritical"] for own in branch.get("branches", ())}
        for number, colour in zip(numbers, colours, strict=False):
            words = [as_text(str(out))] * (len(branches) > 1)
            words += [f"branch {number}{_SIDES[sides.get(number)]}"] * (len(numbers) > 1)
            if words and len(legend) < _MOST_NAMED:
                legend[": ".join(words)] = Line2D([], [], color=colour)
            _draw_branch(panels, branch, number, colour, styles)
        _draw_events(panels, branch["events"], styles)
    legend |= styles
    shown = ", ".join(dict.fromkeys(as_text(branch["label"]) for _, branch in branches))
    names = dict.fromkeys(branch["parameter"] for _, branch in branches)
    for axes, label in zip(panels, (shown, "leading growth rate"), strict=False):
        axes.set(xlabel=", ".join("Re" if n == "re" else as_text(n) for n in names), ylabel=label)
    if all(_is_at_rest(branch) for _, branch in branches):
        panels[0].set_ylim(-1, 1)
    if rated:
        panels[1].axhline(0, color="k", linewidth=0.6)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=2 + 2 * rated)
    return figure


def _is_at_rest(branch: Entry) -> bool:
    """Its energy or amplitude is then only what the tolerance leaves."""
    power = {"energy": 2, "amplitude": 1}.get(branch["quantity"])
    top = max(point["residual"] for point in branch["points"])
    return bool(power) and all(abs(p["value"]) <= (1e3 * top) ** power for p in branch["points"])


def _draw_branch(
    panels: list[Axes], branch: Entry, number: int, colour: str, legend: dict[str, Line2D]
) -> None:
    for nodes, stable in sections_of(branch, number):
        line, label = _LINES[stable]
        legend[label] = Line2D([], [], color="k", linestyle=line)
        _draw(panels, nodes, color=colour, linestyle=line)
    points = [point for point in branch["points"] if point.get("branch", 1) == number]
    _draw(panels, points, color=colour, linestyle="none", marker="o", markersize=2.5)


def _draw_events(panels: list[Axes], events: Sequence[Entry], legend: dict[str, Line2D]) -> None:
    for event in events:
        marker, label = _MARKERS[event.get("bifurcation") or event["kind"]]
        style: Any = {"color": "k", "linestyle": "none", "marker": marker, "zorder": 3}
        style["markersize"] = 9 if marker == "*" else 5
        legend[label] = Line2D([], [], **style)
        _draw(panels, [event], **style)


def _draw(panels: list[Axes], nodes: Sequence[Entry], **style: Any) -> None:
    panels[0].plot([node["parameter"] for node in nodes], [n["value"] for n in nodes], **style)
    rated = [(node["parameter"], rate) for node in nodes if (rate := _leading(node)) is not None]
    for axes in panels[1:] if rated else ():
        axes.plot(*zip(*rated, strict=True), **style)


def _leading(node: Entry) -> float | None:
    """At an event it is zero, unless another mode is unstable on both sides."""
    if "kind" not in node:
        return node["modes"][0]["growth_rate"] if node["modes"] else None
    return 0.0 if 0 in node.get("unstable", [node.get("order", 1) - 1]) else None
