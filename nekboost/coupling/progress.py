"""Where a run stands: everything but arrays that a checkpoint needs to continue it exactly."""

import math
from dataclasses import dataclass, field


@dataclass
class Progress:
    step: int = 0
    time: float = 0.0
    residual: float = math.inf
    #: Time, Δt and the three past Δt of the solver.
    clock: list[float] = field(default_factory=lambda: [0.0] * 5)
    cfl: float = 0.0

    stride: int = 1
    #: Steps taken since the stride began.
    offset: int = 0
    #: This stride only fills the solver's multistep history; nothing is learnt from it.
    settling: bool = False
    #: This stride began with a recombined state.
    corrected: bool = False
    #: The residual that the inner tolerances follow; 0 before there is one.
    guide: float = 0.0
    #: The length of the path that each field has travelled in this stride.
    path: list[float] = field(default_factory=list)

    #: The size of each field: the largest seen, and the one that weights the least squares.
    scales: list[float] = field(default_factory=list)
    weighted_scales: list[float] = field(default_factory=list)
    scaled_at: int = 0

    best_residual: float = math.inf
    best_step: int = 0
    #: The last residual that was a clear gain, and when it came.
    gain_residual: float = math.inf
    gain_step: int = 0
    restarted_for_stall: bool = False
    #: Only a residual below this is worth verifying.
    verify_below: float = math.inf
    failed_verifications: int = 0

    corrections: int = 0
    earlier_rejections: int = 0
    dampings: int = 0
    rollbacks: int = 0
    rollbacks_since_gain: int = 0

    stride_chosen: bool = False
    strides_out_of_tune: int = 0
    #: The last stride's change of state, and what the correction promised for the next.
    change: float = 0.0
    promised_change: float = 0.0
    #: Recent strides that ended far from what the history promised.
    surprises: float = 0.0

    #: How many of the case's steps one step spans now. `stride` and `cfl` are for the case's own.
    leap: int = 1
    has_leapt: bool = False

    @property
    def dt(self) -> float:
        """The case's own time step."""
        return self.clock[1] / self.leap

    def change_leap(self, factor: int) -> None:
        if factor != self.leap:
            self.clock, self.leap = [self.time, *[self.dt * factor] * 4], factor
