"""The diagram as it is reported: its rows, its events, and what can be said of the whole."""

from collections.abc import Callable, Sequence
from typing import Any

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.events import Event
from nekboost.jobs.branch.following import is_undecided, unstable_count
from nekboost.jobs.branch.points import Metric, Node
from nekboost.jobs.modes.mode import Mode, doubts
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved
from nekboost.state.scales import Scales

Row = dict[str, Any]
#: Is given a whole state, its series and its number there. Returns what is to be said of it.
Keep = Callable[[Vector, str, int], Any]


class Chart(Saved):
    #: Both in the order of their finding, which their numbers count from 1.
    rows: Sequence[Row] = ()
    events: Sequence[Row] = ()

    def __init__(self, name: str, norms: Scales, keep: Keep, note: Callable[[str], None]) -> None:
        self._name, self._norms, self._note = name, norms, note
        self._keep = lambda state, *where: keep(norms.layout.whole(state), *where)

    def at(self, value: float) -> str:
        return f"{self._name} = {value:.10g}"

    def add_row(self, node: Node, arm: Arm, fold: float | None = None) -> None:
        number = len(self.rows) + 1
        field = self._keep(node.point.state, "point", number)
        arm.number = arm.number or 1 + max((row["branch"] for row in self.rows), default=0)
        row = {
            "parameter": node.value,
            "residual": float(node.residual),
            "steps": node.steps,
            "kinetic_energy": self._norms.energy(node.point.state),
            "fold": fold,
            "modes": None,
            "field": field,
            "branch": arm.number,
            "number": number,
        }
        self.rows, node.row, arm.last_row, arm.points = (
            [*self.rows, row],
            number,
            number,
            arm.points + 1,
        )
        what = f"point {number}" + f", on branch {arm.number}," * (arm.number > 1)
        self._note(f"{what} at {self.at(node.value)}, residual {node.residual:.1e}")

    def add_modes(self, node: Node, metric: Metric) -> None:
        search, rows = node.search, list(self.rows)
        rows[node.row - 1] = rows[node.row - 1] | {
            "modes": [mode.to_json() for mode in (node.modes or [])[: search.get("listed")]],
            "unstable": unstable_count(node, metric),
            "mode_steps": search.get("steps"),
            **{name: search.get(name) for name in ("method", "searched")},
        }
        self.rows = rows

    def add_event(self, event: Event, arm: Arm, unstable: Sequence[int | None]) -> int:
        """`unstable` counts the modes before it and after it. Returns its number."""
        number, state = len(self.events) + 1, event.node.point.state
        first = 1 + sum(len(earlier.get("modes", ())) for earlier in self.events)
        entry = event.to_json() | {
            "kinetic_energy": self._norms.energy(state),
            "branch": arm.number,
            "number": number,
            "after": arm.last_row,
            "unstable": list(unstable),
            "field": self._keep(state, "event", number),
            "modes": [
                {
                    "re": self._keep(shape.real.copy(), "mode_re", k),
                    "im": self._keep(shape.imag.copy(), "mode_im", k),
                }
                for k, shape in enumerate(event.shapes, first)
            ],
        }
        if event.kind != "fold":
            order = 1 + min(count or 0 for count in unstable) if event.direction else 0
            entry |= {"order": order, "destabilises": event.direction > 0}
        self.events = [*self.events, entry]
        self._note(f"event {number}, {entry['bifurcation']}, at {self.at(event.node.value)}")
        return number

    def adopt(self, events: Sequence[Row]) -> None:
        """The crossings that an earlier release has reported."""
        folds = [event for event in self.events if event["kind"] == "fold"]
        crossings = [event | {"branch": 1} for event in events if event["kind"] != "fold"]
        self.events = [*crossings, *folds]

    def outcome(self, goal: float, switch: bool) -> RunEnded:
        """Of a diagram whose branches have all come to an end."""
        for row in self.rows:
            modes = map(Mode.from_json, row["modes"] or ())
            if any(is_undecided(mode) and not mode.is_sharp for mode in modes):
                return RunEnded(
                    Status.STALLED,
                    f"at {self.at(row['parameter'])} a growth rate is too uncertain to have a "
                    "sign, so events may be missing. The points stand. Try a lower --eig-tol.",
                )
        for event in self.events if switch else ():
            if event["kind"] == "steady" and not event.get("branches"):
                return RunEnded(
                    Status.STALLED,
                    f"no other branch was found at {self.at(event['parameter'])}. All else stands. "
                    "Start a case there from the event's field plus its mode.",
                )
        if all(row["parameter"] != goal for row in self.rows):
            return self.turned_back(goal)
        count = max(row["branch"] for row in self.rows)
        on = f" on {count} branches" * (count > 1)
        return RunEnded(Status.CONVERGED, f"{len(self.rows)} points{on}, up to {self.at(goal)}.")

    def turned_back(self, goal: float) -> RunEnded:
        turn = next((e for e in self.events if not e.get("order")), None) or self.rows[-1]
        where, end = self.at(turn["parameter"]), f"turns back, so it does not reach {goal:g}."
        if turn.get("kind") == "steady":
            end += " With --switch, the other branch is followed too."
            return RunEnded(
                Status.TURNED_BACK, f"the branch meets a pitchfork at {where} and {end}"
            )
        return RunEnded(Status.TURNED_BACK, f"the branch folds at {where} and {end}")

    def warnings(self) -> list[str]:
        found = [
            doubt
            for row in self.rows
            for doubt in doubts(
                list(map(Mode.from_json, row["modes"] or ())), f" at {self.at(row['parameter'])}"
            )
        ]
        for event in self.events:
            where = self.at(event["parameter"])
            if "bifurcation" not in event:
                found.append(
                    f"the event at {where} is an earlier release's estimate. A new run would "
                    "locate it by solving, and may find others."
                )
            elif event["bifurcation"] == "steady":
                found.append(f"no other branch was found at {where}, so its kind is not known.")
            elif event["kind"] == "steady" and event["multiplicity"] > 1:
                found.append(
                    f"several modes cross at {where}. Branches were sought along each alone, and "
                    "others may leave along their mixtures."
                )
        return found

    def figures(self, arms: Sequence[Arm]) -> dict[str, Any]:
        names = ("number", "leaves", "joins", "supercritical")
        followed = {arm.number: {name: getattr(arm, name) for name in names} for arm in arms}
        return {
            "parameter": self._name,
            "points": sorted(self.rows, key=lambda row: row["branch"]),
            "events": list(self.events),
            "branches": [followed[number] for number in sorted(followed) if number],
        }
