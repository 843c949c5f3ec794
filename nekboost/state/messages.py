"""What solver and server say to each other, apart from how it is encoded."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntFlag
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from nekboost.state.description import Description

Vector = NDArray[np.float64]

#: The columns of a report's records; one residual per field follows them.
TIME, DT, CFL, FIRST_RESIDUAL = range(4)
NOT_FINITE = "values that are not finite"


class ReportFlag(IntFlag):
    HAS_STATE = 1
    LAST_STEP = 2
    NOT_FINITE = 4
    TOO_FAST = 8


@dataclass(frozen=True)
class Hello:
    rank: int
    ranks: int
    description: Description
    case: str
    directory: str
    #: Global numbers. The first `fluid_elements` of them hold fluid.
    elements: NDArray[np.int64]
    fluid_elements: int
    centres: Vector
    mass: Vector


@dataclass(frozen=True)
class Order:
    """Carried out in this order: take `state`, write a field file, step, report."""

    steps: int = 0
    state: Vector | None = None
    return_state: bool = False
    field_prefix: str = ""
    #: Time, Δt and the three past Δt, to go with `state`.
    clock: Sequence[float] | None = None
    clear_projection: bool = False
    #: Rebuild the multistep history from the current fields, as after a change of scheme.
    flatten: bool = False
    #: Refuse a `state` with a higher CFL number; 0 is no limit.
    entry_cfl_limit: float = 0.0
    cfl_limit: float = 0.0
    #: Errors allowed in the rate of the divergence and of each field; empty for the case's own.
    tolerances: tuple[float, ...] = ()
    #: Drop all that a restart from this state would not have: caches, and a variable Δt's past.
    renew: bool = False
    #: Run past the case's own last step. Only the first order can say so.
    endless: bool = False
    #: Take a first-order step of the clock's Δt. The state is then only the layout's `core`.
    stokes: bool = False
    #: A parameter's name and its new value, which holds from this order on.
    setting: tuple[str, float] | None = None
    #: The state and the steps are the adjoint's, about the state that was loaded last.
    adjoint: bool = False
    #: The field file holds only the first block, as its temperature.
    as_scalar: bool = False
    #: Questions, of which an order without steps may ask one. Their `state` is the layout's
    #: `core`, and is not loaded. This one needs none: the node numbers, and a mask for each axis.
    numbering: bool = False
    #: The state with its boundary values, each element's own steady residual, and the mass.
    residual: bool = False
    #: That residual's derivative by each point of an element. `tolerances` holds the increments.
    columns: bool = False
    #: What a disturbance that varies across the plane needs besides. It has increments too.
    waves: bool = False
    #: What the blocks of a 3D case are built from. It has increments too.
    coefficients: bool = False

    def answers(self, description: Description) -> int:
        """How many vectors of the layout's `core` the report holds in place of a state."""
        if self.coefficients:
            return 6 + 2 * len(description.with_role("field"))
        if self.waves:
            return 2 + 2 * description.blocks[0].points + len(description.with_role("field"))
        if self.columns:
            return sum(block.points for block in description.with_role("field", "carried"))
        return 3 * self.residual + (1 + description.dimensions) * self.numbering


@dataclass(frozen=True)
class Report:
    records: Vector
    flags: ReportFlag = ReportFlag(0)
    state: Vector | None = None
    clock: tuple[float, ...] = (0.0,) * 5
    cfl: float = 0.0
    solver_seconds: float = 0.0
    coupling_seconds: float = 0.0
    #: Helmholtz and pressure iterations in these steps.
    work: tuple[int, int] = (0, 0)
    #: The answer to a question, with one vector in each row.
    answer: Vector | None = None

    @property
    def trouble(self) -> str:
        if self.flags & ReportFlag.NOT_FINITE:
            return NOT_FINITE
        return f"a CFL number of {self.cfl:.3g}" if self.flags & ReportFlag.TOO_FAST else ""


class Solver(Protocol):
    """All ranks of a solver, or all that one shard serves."""

    def execute(self, order: Order) -> Report: ...
