"""A multistep solver in the test's own process, so that a run needs no socket."""

from dataclasses import dataclass, field

import numpy as np

from nekboost.server.schedule import Schedule
from nekboost.server.session import Session
from nekboost.settings import Settings
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Hello, Report, ReportFlag
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint

SIZE = 24
BLOCKS = (
    Block("u", "field", "velocity", SIZE),
    Block("u_lag1", "lag", "u", SIZE),
    Block("f1", "explicit", "", SIZE),
)


DECAY = np.linspace(0.1, -2, SIZE // 2)
WITH_STOKES = ("renew", "endless", "stokes")


def oscillators(u):
    """Twelve Stuart-Landau oscillators about u = 1, of which the first is unstable."""
    z = (u - 1).view(complex)
    growth = DECAY + 1j * np.linspace(1, 3, z.size)
    return (growth * z - abs(z) ** 2 * z).view(float)


@dataclass
class ModelSolver:
    """BDF2/EXT2 on u' = rate(u), in units of `speed` and `duration`."""

    rate: object = oscillators
    dt: float = 0.02
    speed: float = 1.0
    duration: float = 1.0
    last_step: int = 10**9
    #: Called with this solver after each step, to inject a fault.
    meddle: object = None
    #: A change below this is not resolved, unless the server sets tolerances.
    case_tolerance: float = 0.0
    capabilities: tuple = ("renew", "endless")
    #: The steady state of Stokes steps lies this far from the scheme's own.
    stokes_error: float = 0.0
    #: Helmholtz iterations in a Stokes step.
    stokes_work: int = 20
    #: The part of the rate that a Stokes step takes implicitly.
    diffusion: object = field(default_factory=lambda: np.diag(np.repeat(DECAY.clip(None, 0), 2)))
    start: object = None
    orders: list = field(default_factory=list)

    def __post_init__(self):
        start = self.speed * (
            1 + 0.2 * np.cos(np.arange(SIZE)) if self.start is None else self.start
        )
        self.state = np.stack([start, start, np.zeros(SIZE)])
        self.steps = 0
        self.description = Description(
            "nek5000",
            BLOCKS,
            history_steps=2,
            dimensions=1,
            mass_points=SIZE,
            cfl_target=0.5,
            fixed_dt=True,
            dt_free=not self.stokes_error,
            capabilities=list(self.capabilities),
            velocity_tolerance=self.case_tolerance,
            parameters={"dt": self.dt},
        )

    @property
    def cfl(self):
        return 0.25 * np.abs(self.state[0]).max() / self.speed

    def rate_of(self, u):
        return self.rate(u / self.speed) * self.speed / self.duration

    def stokes_step(self, order):
        u, dt = order.state, order.clock[1]
        implicit = np.eye(SIZE) / dt - self.diffusion / self.duration
        self.state = np.stack([u, u, u])
        self.state[0] += np.linalg.solve(implicit, self.rate_of(u + self.stokes_error))
        self.steps += 1
        if self.meddle:
            self.meddle(self)
        residual = np.sqrt(np.mean((self.state[0] - u) ** 2)) / dt
        record, work = np.array([[0.0, dt, 0.0, residual]]), (self.stokes_work, 0)
        if not np.isfinite(residual):
            return Report(record, ReportFlag.NOT_FINITE, work=work)
        return Report(record, ReportFlag.HAS_STATE, self.state[0].copy(), order.clock, work=work)

    def execute(self, order):
        self.orders.append(order)
        if order.endless:
            self.last_step = 10**9
        if order.stokes:
            return self.stokes_step(order)
        dt, records, flags = self.dt * self.duration, [], ReportFlag(0)
        if order.state is not None:
            self.state = order.state.reshape(3, SIZE).copy()
            if order.flatten:
                self.state[1:] = self.state[0], self.rate_of(self.state[0])
            if 0 < order.entry_cfl_limit < self.cfl:
                flags = ReportFlag.TOO_FAST
        while len(records) < order.steps and not flags:
            u, lag, past = self.state
            now = self.rate_of(u)
            new = (4 * u - lag + 2 * dt * (2 * now - past)) / 3
            if not order.tolerances and np.abs(now).max() < self.case_tolerance:
                new = u
            self.state = np.stack([new, u, now])
            self.steps += 1
            if self.meddle:
                self.meddle(self)
            residual = np.sqrt(np.mean((self.state[0] - u) ** 2)) / dt
            records.append((0.0, dt, self.cfl, residual))
            if not np.isfinite(residual):
                flags = ReportFlag.NOT_FINITE
            elif 0 < order.cfl_limit < self.cfl:
                flags = ReportFlag.TOO_FAST
            elif self.steps >= self.last_step:
                break
        state = self.state.ravel().copy() if order.return_state and not flags else None
        if self.steps >= self.last_step:
            flags |= ReportFlag.LAST_STEP
        table = np.array(records).reshape(-1, 4)
        return Report(table, flags, state, (0.0, dt, dt, dt, dt), self.cfl)


@dataclass
class Outcome:
    end: object
    figures: dict
    notes: list


def run(solver, out, **given):
    settings = Settings.from_given(given, out=out)
    out.mkdir(exist_ok=True)
    length = solver.speed * solver.duration
    one = np.ones(1, np.int64)
    mass = np.full(SIZE, length / SIZE)
    hello = Hello(0, 1, solver.description, "model", str(out), one, 1, np.zeros((1, 3)), mass)
    layout, shards, notes = Layout.of_ranks(solver.description, [hello]), Shards(), []
    stored = checkpoint.newest(out, shards, notes.append) if settings.resume else None
    if stored:
        settings = settings.inherit(stored.values["settings"])
    session = Session(
        solver, hello, layout, settings, shards, Schedule(settings, shards), notes.append
    )
    end = session.run(stored)
    session.flush()
    return Outcome(end, session.figures(), notes)
