"""Whose turn it is. A method keeps it while it gains a decade for each allowance of work."""

import math
from collections.abc import Callable, Sequence

from nekboost.jobs.solving.large_newton import LargeNewtonMethod
from nekboost.jobs.solving.method import Context, Method
from nekboost.jobs.solving.newton import NewtonMethod
from nekboost.jobs.solving.stokes import StokesMethod
from nekboost.jobs.solving.strides import StrideMethod
from nekboost.maps.steps import Steps
from nekboost.state.messages import Vector
from nekboost.state.saved import Saved

#: In the order of preference. The last always applies, and never gives up.
METHODS = (LargeNewtonMethod, NewtonMethod, StokesMethod, StrideMethod)

#: In Helmholtz iterations: a pressure iteration, the rest of a step for each array, and the factor
#: on a run's first steps. By iterations alone, Stokes steps lose turns that they would win.
_PRESSURE_ITERATION, _REST_OF_STEP, _FIRST_STEPS = 4, 8, 4
#: Strides need a few crossings of the domain for the whole way, and seldom fewer steps than this.
_CROSSINGS, _FEWEST_STEPS = 3, 1500
#: The share of that for a method whose steady state is not the case's, and so cannot finish.
_INEXACT_SHARE = 0.1


class Ladder(Saved):
    turn: str = METHODS[-1].KEY
    #: The method has begun its turn; and the case's own scheme has the next steps.
    begun: bool = False
    handed_over: bool = True
    #: The methods that have had a turn, and those that get no further one.
    tried: Sequence[str] = ()
    spent: Sequence[str] = ()
    #: How many steps of its own each method has taken.
    steps: dict[str, int] = {kind.KEY: 0 for kind in METHODS[:-1]}
    #: The work of one of the case's own steps.
    step_work: float = 0.0
    #: The residual at which the last decade was gained, and the work since.
    decade_residual: float = math.inf
    work: float = 0.0
    #: Doubles with each round, so that a slow method still gets to finish.
    allowance_factor: float = 1.0

    def __init__(self, context: Context, on_new_turn: Callable[[], None]) -> None:
        self._context, self._on_new_turn = context, on_new_turn
        #: Why methods that were asked for do not apply.
        self.notes: list[str] = []
        self.methods: dict[str, Method] = {
            kind.KEY: kind(context) for kind in METHODS if kind.applies(context, self.notes)
        }
        self.last = self.methods[METHODS[-1].KEY]
        self._rest = _REST_OF_STEP * len(context.layout.description.with_role("field"))

    @property
    def method(self) -> Method:
        return self.methods.get(self.turn, self.last)

    @property
    def on_last_rung(self) -> bool:
        return self.method is self.last

    @property
    def unbeaten(self) -> list[Method]:
        """The methods that have not lost a turn, and the last."""
        lost = {*self.tried, *self.spent} - {self.turn, self.last.KEY}
        return [method for key, method in self.methods.items() if key not in lost]

    def start_over(self) -> None:
        self.reset(keep=["steps"])
        for method in self.methods.values():
            method.release()
            method.start_over()
        self._context.corrector.reset()
        self._context.history.drop()

    def interrupt(self) -> None:
        """The state has been replaced, so the method must begin anew."""
        self.begun = False
        self._context.history.kernel.reset()

    def keep_exact_methods(self) -> None:
        self.spent = [
            k for k, method in self.methods.items() if k in self.spent or not method.is_exact
        ]

    def add_work(self, steps: Steps) -> None:
        helmholtz, pressure = steps.work
        iterations, count = helmholtz + _PRESSURE_ITERATION * pressure, len(steps.records)
        self.work += iterations + self._rest * count
        if count and not self.step_work:
            self.step_work = self._rest + iterations / count / _FIRST_STEPS

    def advance(self) -> None:
        """One step of a method that has not handed over."""
        method = self.method
        self.add_work(steps := method.advance())
        self.steps = self.steps | {self.turn: self.steps.get(self.turn, 0) + len(steps.records)}
        if failure := method.failure():
            self.step_down(failure, for_good=True)
        elif self._is_slow():
            self.step_down("they gain too little for their work")
        elif method.is_ready():
            self.handed_over = True
            method.hand_over()

    def go_on(self, state: Vector) -> None:
        """From a state that the case's own scheme has just reached."""
        context = self._context
        if self.on_last_rung and context.scheme.step >= context.settings.start:
            self._climb()
        if self.begun:
            self.method.review(state)
            if failure := self.method.failure():
                # The scheme has refused what one cheaper map reached, and would refuse another's.
                self.keep_exact_methods()
                self.step_down(failure, for_good=True)
        if not self.begun:
            self.method.begin(state)
        self.begun, self.handed_over = True, self.method.is_ready()
        if not self.handed_over:
            context.scheme.begin(state, corrected=False)

    def step_down(self, reason: str, for_good: bool = False) -> None:
        method, following = self.method, self._next_after(self.method)
        if not self.handed_over:
            method.hand_over()
        self.spent = [*self.spent, *[method.KEY] * for_good]
        self.allowance_factor *= 2 if following is self.last else 1
        self._pass_to(following, f"leaving {method.NAME} for {following.NAME}: {reason}")

    def _climb(self) -> None:
        while (first := self._next_after(self.last)) is not self.last:
            if first.KEY in self.tried:
                if self._is_slow():
                    why = f"{self.last.NAME} gain too little"
                    self._pass_to(first, f"taking {first.NAME} again, since {why}")
                return
            pays, outlook = first.outlook()
            if pays:
                return self._pass_to(first, f"taking {first.NAME}{outlook}")
            self._context.journal.note(f"going without {first.NAME}{outlook}")
            self.spent = [*self.spent, first.KEY]

    def _next_after(self, method: Method) -> Method:
        keys = list(self.methods)
        later = keys[(keys.index(method.KEY) + 1) % len(keys) :]
        return self.methods[next(key for key in later if key not in self.spent)]

    def _pass_to(self, method: Method, note: str) -> None:
        self._context.journal.note(note)
        self._context.history.drop()
        self._context.corrector.release()
        self.method.release()
        self.turn, self.tried = method.KEY, sorted({*self.tried, method.KEY})
        self.begun, self.handed_over = False, True
        self.decade_residual, self.work = math.inf, 0.0
        self._on_new_turn()

    def _is_slow(self) -> bool:
        context, method = self._context, self.method
        if (residual := method.residual()) < self.decade_residual / 10:
            self.decade_residual, self.work = residual, 0.0
        steps = max(_CROSSINGS * context.monitor.crossing_steps, _FEWEST_STEPS)
        allowance = steps * self.allowance_factor * (1.0 if method.is_exact else _INEXACT_SHARE)
        return self.work > allowance * self.step_work and context.settings.stepping != method.KEY
