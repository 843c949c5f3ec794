"""All that depends on the wall clock or on signals. None of it changes the iteration."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from types import FrameType

from nekboost.outcomes import RunEnded, Status
from nekboost.settings import Settings
from nekboost.state.shards import Shards

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1, signal.SIGHUP)
_SECONDS_BETWEEN_REPORTS = 1.0
_MOST_STEPS_BETWEEN_REPORTS = 1000
#: Slurm follows SIGTERM with SIGKILL after 30 s by default.
_SECONDS_AFTER_SIGTERM = 20.0


@contextlib.contextmanager
def handling_stop_signals(handler: Callable[[int], None]) -> Iterator[None]:
    def receive(number: int, frame: FrameType | None) -> None:
        handler(number)

    on_main_thread = threading.current_thread() is threading.main_thread()
    # Under nohup, SIGHUP is ignored on purpose.
    numbers = [
        number
        for number in (STOP_SIGNALS if on_main_thread else ())
        if number != signal.SIGHUP or signal.getsignal(number) != signal.SIG_IGN
    ]
    previous = {number: signal.signal(number, receive) for number in numbers}
    try:
        yield
    finally:
        for number, action in previous.items():
            signal.signal(number, action)


class Schedule:
    """Keeps orders short enough that a warning or a time limit is acted on in time."""

    def __init__(
        self, settings: Settings, shards: Shards, now: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings, self._shards, self._now = settings, shards, now
        self._started = self._last_checkpoint = now()
        self._checkpoint_seconds = 0.0
        self._signals: list[tuple[int, float]] = []
        self._most_steps = 1
        self._checkpoint_due = False
        self.stop: RunEnded | None = None

    @property
    def elapsed(self) -> float:
        return self._now() - self._started

    def most_steps(self, step: int) -> int:
        interval = self._settings.checkpoint_steps
        return min(self._most_steps, interval - step % interval) if interval else self._most_steps

    def checkpoint_due(self, step: int) -> bool:
        interval = self._settings.checkpoint_steps
        return self._checkpoint_due or bool(interval and step and step % interval == 0)

    def signalled(self, number: int) -> None:
        self._signals.append((number, self._now()))

    @property
    def interruption(self) -> RunEnded | None:
        return _interrupted(self._signals[0][0]) if self._signals else None

    @property
    def out_of_patience(self) -> bool:
        """Asked twice from the keyboard, or about to be killed: wait for the solver no longer."""
        return sum(number == signal.SIGINT for number, _ in self._signals) > 1 or any(
            number == signal.SIGTERM and self._now() - when > _SECONDS_AFTER_SIGTERM
            for number, when in self._signals
        )

    def after_steps(self, steps: int, seconds: float) -> None:
        """The one reduction by which the shards agree on everything here."""
        budget = self._settings.wall_time
        reserve = 2 * (seconds + self._checkpoint_seconds)
        seconds, late, due, *received = self._shards.sum(
            [
                seconds / self._shards.count,
                budget is not None and self.elapsed + max(reserve, min(budget / 50, 60)) >= budget,
                self._now() - self._last_checkpoint >= self._settings.checkpoint_every,
                *(any(number == seen for seen, _ in self._signals) for number in STOP_SIGNALS),
            ]
        )
        if steps:
            interval = min(_SECONDS_BETWEEN_REPORTS, self._settings.checkpoint_every / 2)
            affordable = int(interval * steps / max(seconds, 1e-9))
            self._most_steps = max(1, min(affordable, _MOST_STEPS_BETWEEN_REPORTS))
        self._checkpoint_due = bool(due)
        if late:
            self.stop = RunEnded(
                Status.WALL_TIME,
                f"the time given by {self._settings.place('wall_time')} is used up. "
                "Continue with --resume.",
            )
        for number, count in zip(STOP_SIGNALS, received, strict=True):
            if count:
                self.stop = _interrupted(number)

    @contextlib.contextmanager
    def checkpointing(self) -> Iterator[None]:
        began = self._now()
        yield
        self._last_checkpoint = self._now()
        self._checkpoint_seconds = self._last_checkpoint - began
        self._checkpoint_due = False


def _interrupted(number: int) -> RunEnded:
    name = signal.Signals(number).name
    return RunEnded(Status.INTERRUPTED, f"stopped by {name}. Continue with --resume.")
