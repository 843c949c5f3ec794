"""What a solver says about itself when it connects."""

import json
import re
from dataclasses import dataclass, field, fields
from typing import Any

REBUILD = "after `nekboost init` and a rebuild, with the shim's call first in userchk"
#: In the order that blocks must be listed, so that each way of recombining takes a prefix.
ROLE_ORDER = {"field": 0, "residual": 1, "carried": 1, "lag": 2, "explicit": 2}


@dataclass(frozen=True)
class Block:
    """One array of the solver's state."""

    name: str
    role: str
    #: The field that a "field" block is a component of, or the block that a "lag" trails.
    of: str = ""
    points: int = 1
    fluid_only: bool = False


@dataclass(frozen=True)
class Description:
    kind: str
    blocks: tuple[Block, ...]
    launch: int = 0
    unsupported: str = ""
    #: How many past steps the scheme remembers.
    history_steps: int = 0
    dimensions: int = 0
    #: Weights per element in the hello; 0 for an unweighted norm.
    mass_points: int = 0
    writes_fields: bool = False
    fixed_dt: bool = False
    oifs: bool = False
    #: x runs along the axis, and y is the radius. Only a solver that can do `waves` says these.
    axisymmetric: bool = False
    stress: bool = False
    #: Some face has a traction that `userbc` sets.
    tractions: bool = False
    #: Each step ends with the explicit filter.
    filtered: bool = False
    #: The first scalar is the azimuthal velocity, and its conductivity follows the viscosity.
    swirl: bool = False
    #: The steady state does not depend on Δt.
    dt_free: bool = False
    #: What the solver can do besides taking its own steps.
    capabilities: list[str] = field(default_factory=list)
    #: Why its linear solver would give a wrong adjoint, as a word; empty if nothing is known.
    adjoint_obstacle: str = ""
    #: Why it does not offer `jacobian`, as a word; empty if it does, or is older than that.
    jacobian_obstacle: str = ""
    #: With `coefficients`: the Gauss points of advection along an edge, or 0 for the element's
    #: own points; and how many of the highest modes the filter damps.
    dealiasing_points: int = 0
    filtered_modes: int = 0
    #: The explicit filter's weight, if the steady residual holds its drag.
    filter_weight: float = 0.0
    #: No boundary fixes the level of the pressure.
    closed: bool = False
    #: The velocity component, from 1, whose volume integral is held at `flow_integral`; 0 for none.
    flow_axis: int = 0
    flow_integral: float = 0.0
    heat_capacity: float = 1.0
    #: What a step spans, for a solver that reports no clock.
    time_step: float = 1.0
    #: The relative rounding error of a step, if it has fewer than 64 bits.
    precision: float = 0.0
    cfl_target: float = 0.0
    velocity_tolerance: float = 0.0
    pressure_tolerance: float = 0.0
    initial_residual: float = -1.0
    #: If one of these differs from a checkpoint's, the history is of another problem.
    parameters: dict[str, Any] = field(default_factory=dict)

    def can(self, capability: str) -> bool:
        return capability in self.capabilities

    @property
    def offers_jacobian(self) -> bool:
        """By its columns, or in 3D by its coefficients."""
        return self.can("jacobian") or self.can("coefficients")

    @property
    def tells_boundaries(self) -> bool:
        """Its shim is new enough to say `closed` and `swirl`."""
        return self.can("jacobian") or bool(self.jacobian_obstacle)

    def changes_since(self, earlier: "Description") -> str:
        """Which parameters differ, in words."""
        then, now = earlier.parameters, self.parameters
        # The first shim told fewer.
        names = then | now if bool(earlier.capabilities) == bool(self.capabilities) else None
        changed = [
            name for name in names or sorted(then.keys() & now) if then.get(name) != now.get(name)
        ]
        return f"{', '.join(changed)} changed" if changed else ""

    def with_role(self, *roles: str) -> list[Block]:
        return [block for block in self.blocks if block.role in roles]

    @property
    def field_names(self) -> list[str]:
        """One residual norm per step is reported for each."""
        return list(dict.fromkeys(block.of for block in self.with_role("field"))) or ["state"]

    @classmethod
    def parse(cls, text: bytes | str) -> "Description":
        """Raises ValueError unless the text is a sound description. Unknown keys are ignored."""
        try:
            values = json.loads(text)
        except RecursionError:
            raise ValueError("the description is nested too deeply") from None
        if not isinstance(values, dict) or not isinstance(values.get("blocks"), list):
            raise ValueError("the description lists no blocks")
        blocks = tuple(_build(Block, entry) for entry in values["blocks"])
        description: Description = _build(cls, values | {"blocks": blocks})
        if not description.unsupported:
            description._check()
        return description

    def _check(self) -> None:
        by_name = {block.name: block for block in self.blocks}
        places = [ROLE_ORDER.get(block.role, -1) for block in self.blocks]
        if len(by_name) < len(self.blocks) or places != sorted(places) or -1 in places:
            raise ValueError("blocks are repeated, out of order or of an unknown role")
        if not self.with_role("field", "residual") or len(self.with_role("residual")) > 1:
            raise ValueError("there must be a field, or exactly one residual")
        if not (0 <= self.history_steps <= 100 and self.dimensions in range(4)):
            raise ValueError("history_steps or dimensions is out of range")
        if not 0 <= self.flow_axis <= self.dimensions:
            raise ValueError("flow_axis is out of range")
        if not 0 <= self.dealiasing_points <= 100:
            raise ValueError("dealiasing_points is out of range")
        if not 0 <= self.mass_points < 2**40:
            raise ValueError("mass_points is out of range")
        for block in self.blocks:
            if not (0 < block.points < 2**40 and re.fullmatch(r"\w*", block.name + block.of)):
                raise ValueError("a block has no points, or a name that is not a word")
            if block.role in ("field", "residual") and self.mass_points not in (0, block.points):
                raise ValueError(f"the weights do not fit block {block.name}")
            leader = by_name.get(block.of)
            if block.role == "lag" and not (
                leader
                and ROLE_ORDER[leader.role] < ROLE_ORDER["lag"]
                and (leader.points, leader.fluid_only) == (block.points, block.fluid_only)
            ):
                raise ValueError(f"lag {block.name} trails no block of its shape")


def _build(kind: type, values: Any) -> Any:
    if not isinstance(values, dict):
        raise ValueError("expected a JSON object")
    known = {}
    for entry in fields(kind):
        if entry.name in values:
            expected = getattr(entry.type, "__origin__", entry.type)
            value = known[entry.name] = values[entry.name]
            if type(value) is not expected and (expected, type(value)) != (float, int):
                raise ValueError(f"{entry.name} has the wrong type")
    try:
        return kind(**known)
    except TypeError:
        raise ValueError("a required key is missing") from None
