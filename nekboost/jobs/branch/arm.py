"""One branch of a diagram, as far as it has been followed."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nekboost.jobs.branch.points import Node, Point
from nekboost.jobs.journal import Read
from nekboost.jobs.modes.mode import Mode
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

_PLAIN = ("residual", "steps", "row", "is_probe", "search")


class Arm(Saved):
    #: In the table; 0 until it has a point there.
    number: int = 0
    #: The events that it leaves from and ends at, by their numbers; 0 for none.
    leaves: int = 0
    joins: int = 0
    #: Whether it leaves to where the mode that gives rise to it is unstable.
    supercritical: bool | None = None
    #: What the fields count against, and the next step.
    scale: float = 0.0
    length: float = 0.0
    #: The rows that it has, and the last of them.
    points: int = 0
    last_row: int = 0
    #: Of the event at hand: the lengths of its brackets, and the probes that have failed.
    widths: Sequence[float] = ()
    failures: int = 0
    #: Since the last step.
    probes: int = 0

    def __init__(self, first: Node, scale: float = 0.0) -> None:
        self.scale = scale
        #: The last two nodes up to which all is known, and the last two of them that steps reached.
        self.passed, self.trail = [first], [first]
        #: Nodes that have been solved beyond those.
        self.ahead: list[Node] = []

    @property
    def here(self) -> Node:
        return self.passed[-1]

    def move_on(self) -> None:
        self.passed = [self.here, self.ahead.pop(0)]
        self.last_row = self.here.row or self.last_row
        if not self.here.is_probe:
            self.trail = [self.trail[-1], self.here]

    def fall_back(self, length: float) -> None:
        """What lies ahead is not on this branch."""
        self.ahead, self.length, self.widths, self.failures = [], length, (), 0
        if self.here is not self.trail[-1]:
            self.trail = [self.trail[-1], self.here]


def export_nodes(lists: Sequence[Sequence[Node]]) -> tuple[dict[str, Any], dict[str, Vector]]:
    """A node that stands in several lists is stored once."""
    nodes = list(dict.fromkeys(node for own in lists for node in own))
    shapes = [mode.vector for node in nodes for mode in node.modes or ()]
    arrays = {
        "points": np.array([node.point.state for node in nodes]),
        "tangents": np.array([node.tangent.state for node in nodes]),
        "shapes": np.array([part for shape in shapes for part in (shape.real, shape.imag)]),
    }
    entries = [
        {name: getattr(node, name) for name in _PLAIN}
        | {"value": node.value, "slope": node.tangent.value}
        | {"modes": None if node.modes is None else [m.to_json() for m in node.modes]}
        for node in nodes
    ]
    values = {"nodes": entries, "lists": [[nodes.index(node) for node in own] for own in lists]}
    return values, {name: rows for name, rows in arrays.items() if len(rows)}


def read_nodes(values: dict[str, Any], read: Read, size: int) -> list[list[Node]]:
    entries = values["nodes"]
    counts = [len(entries), len(entries), 2 * sum(len(entry["modes"] or ()) for entry in entries)]
    states, tangents, parts = arrays = [np.zeros((count, size)) for count in counts]
    for name, rows in zip(("points", "tangents", "shapes"), arrays, strict=True):
        if len(rows) and name not in values.get("lacks", ()):
            read(name, rows)
    shapes = iter(parts[::2] + 1j * parts[1::2])
    nodes = [
        Node(
            Point(state, entry["value"]),
            Point(tangent, entry["slope"]),
            **{name: entry[name] for name in _PLAIN if name in entry},
            modes=entry["modes"] and [Mode.from_json(m, next(shapes)) for m in entry["modes"]],
        )
        for entry, state, tangent in zip(entries, states, tangents, strict=True)
    ]
    return [[nodes[k] for k in own] for own in values["lists"]]
