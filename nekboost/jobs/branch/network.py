"""The branches of a diagram, and the junctions at which they meet."""

from collections.abc import Sequence

from nekboost.jobs.branch.arm import Arm
from nekboost.jobs.branch.bracket import Bracket
from nekboost.jobs.branch.chart import Row
from nekboost.jobs.branch.events import Event
from nekboost.jobs.branch.points import Metric, Node


class Network:
    def __init__(self) -> None:
        self.arms: list[Arm] = []
        #: A node's `row` is its event's number, and its tangent leads to a first point.
        self.junctions: list[Node] = []

    def junction_at(self, event: Event, bracket: Bracket, events: Sequence[Row]) -> Node | None:
        """One that is known from another branch."""
        metric, point = bracket.metric, event.node.point
        for junction in self.junctions:
            way, blur = point - junction.point, events[junction.row - 1]["uncertainty"]
            room = metric.size(junction.tangent.state) + bracket.arc.length * metric.scale
            if abs(way.value) <= 3 * (blur + event.uncertainty) and metric.size(way.state) <= room:
                return junction
        return None

    def branch_off(self, event: Event, number: int, metric: Metric) -> None:
        ways = [other.here.point - event.node.point for other in event.arms]
        widest = max(ways, key=metric.length, default=0 * event.node.point)
        self.junctions.append(Node(event.node.point, widest, row=number))
        for other in event.arms:
            other.leaves = number
        self.arms += event.arms

    def join(self, arm: Arm, junction: Node, metric: Metric) -> None:
        """The branch that would have left the way that this one came is this one."""
        back = -1 * metric.unit(arm.here.tangent)
        waiting = {
            other: metric.dot(back, metric.unit(other.here.tangent))
            for other in self.arms
            if other.leaves == junction.row and not other.number
        }
        if waiting and waiting[same := max(waiting, key=waiting.__getitem__)] > 0:
            self.arms.remove(same)
        arm.joins = junction.row
