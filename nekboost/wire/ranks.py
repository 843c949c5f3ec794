"""The solver's ranks as the server sees them: one solver that executes orders."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nekboost.outcomes import RunEnded, Status
from nekboost.state import recycling
from nekboost.state.layout import Layout
from nekboost.state.messages import Hello, Order, Report, ReportFlag
from nekboost.state.shards import Shards
from nekboost.wire import protocol
from nekboost.wire.listener import Listener
from nekboost.wire.protocol import Kind, Malformed, Message, OtherVersion

_POLL_SECONDS = 0.1
#: libzmq reports a hang-up a moment before it stops routing to that peer.
_PROBE_SECONDS = 2.0
_GOODBYE_SECONDS = 5.0


class Ranks:
    """`watch` is called while waiting, and raises RunEnded to give up."""

    layout: Layout

    def __init__(
        self,
        listener: Listener,
        token: int,
        timeout: float,
        watch: Callable[[], None],
        note: Callable[[str], None],
    ) -> None:
        self.listener, self._token, self._timeout = listener, token, timeout
        self._watch, self._note = watch, note
        self._hellos: dict[bytes, Hello] = {}
        self._spans: dict[bytes, list[slice]] = {}
        self._assembled = False
        self._sequence = 0
        self._hangups = 0
        self._probe_until = self._next_probe = 0.0
        self.ignored = 0

    @property
    def connected(self) -> bool:
        return bool(self._hellos)

    def assemble(self, shards: Shards) -> Hello:
        """Waits for every rank's hello, and returns one of them without its arrays."""
        first_seen = None
        while True:
            while self._receive():
                pass
            own = next(iter(self._hellos.values()), None)
            expected = own.ranks if own else 0
            present, claimed, reached = shards.sum([len(self._hellos), expected, own is not None])
            if present and present * reached >= claimed:
                break
            if present:
                first_seen = first_seen or time.monotonic()
                if time.monotonic() - first_seen > self._timeout:
                    raise RunEnded(
                        Status.RANK_SILENT,
                        f"only {present:.0f} of {claimed / reached:.0f} ranks said hello within "
                        f"{self._timeout:g} s. Call nekboost_step on every rank.",
                    )
        self._assembled = True
        self._hellos = dict(sorted(self._hellos.items(), key=lambda entry: entry[1].rank))
        hellos = list(self._hellos.values())
        if shards.sum([not hellos])[0]:
            raise RunEnded(
                Status.BAD_INPUT, "a shard has no ranks. Start one shard per node of the solver."
            )
        if hellos[0].description.unsupported:
            raise RunEnded(
                Status.UNSUPPORTED,
                f"nekboost does not support {hellos[0].description.unsupported}. Switch it off "
                "in the case, or run the solver without nekboost.",
            )
        self.layout = Layout.of_ranks(hellos[0].description, hellos)
        self._spans = dict(zip(self._hellos, self.layout.rank_spans(hellos), strict=True))
        self._hellos = {peer: replace(h, mass=np.empty(0)) for peer, h in self._hellos.items()}
        return next(iter(self._hellos.values()))

    def execute(self, order: Order) -> Report:
        self._sequence += 1
        fields = len(self.layout.description.field_names)
        *head, tail = protocol.encode_order(self._token, self._sequence, order, fields)
        answers = order.answers(self.layout.description)
        moved = self.layout.core if order.stokes or answers else self.layout.description.blocks
        spans = {peer: own[: len(moved)] for peer, own in self._spans.items()}
        for peer, own in spans.items():
            blocks = [] if order.state is None else [order.state[span] for span in own]
            if not self.listener.send(peer, [*head, *protocol.split(blocks), tail]):
                raise self._lost(peer)

        state = recycling.empty(self.layout.size_of(moved)) if order.return_state else None
        answer = np.empty((answers, self.layout.size_of(moved))) if answers else None
        reports: dict[bytes, Report] = {}
        leader, agreed = next(iter(spans)), None
        last_heard = time.monotonic()
        while len(reports) < len(self._spans):
            if received := self._receive():
                peer, message = received
                if message.kind is Kind.GOODBYE:
                    raise self._lost(peer)
                try:
                    # All ranks say the same but for their state, so few need decoding.
                    if peer == leader or _gist(message) != agreed:
                        report, _ = protocol.decode_report(message, self._sequence, fields)
                        _check_answers(order, report, next(iter(reports.values()), report))
                        agreed, has_state = _gist(message), ReportFlag.HAS_STATE in report.flags
                    if state is not None and has_state:
                        protocol.fill([state[span] for span in spans[peer]], message.body[2:-1])
                    if answer is not None:
                        parts = [row[span] for row in answer for span in spans[peer]]
                        protocol.fill(parts, message.body[2:-1])
                except Malformed as error:
                    raise self._incompatible(str(error)) from None
                reports[peer], last_heard = report, time.monotonic()
            elif reports and time.monotonic() - last_heard > self._timeout:
                silent = next(h.rank for peer, h in self._hellos.items() if peer not in reports)
                raise RunEnded(
                    Status.RANK_SILENT,
                    f"rank {silent} stayed silent for {self._timeout:g} s after the others "
                    "reported. Check its node, or raise --timeout; then use --resume.",
                )
        report = reports[leader]
        if answers:
            return replace(report, answer=answer)
        return replace(report, state=state) if report.flags & ReportFlag.HAS_STATE else report

    def dismiss(self, end: RunEnded) -> None:
        """Tells the ranks to stop, and waits a little: closing first could drop the message."""
        failure = 0 if end.status.orderly else end.status.value
        stop = protocol.encode_stop(self._token, failure, end.status.value, str(end))
        waiting = {peer for peer in self._hellos if self.listener.send(peer, stop)}
        hangups = self.listener.hangups
        deadline = time.monotonic() + _GOODBYE_SECONDS
        while waiting and time.monotonic() < deadline and self.listener.hangups == hangups:
            if received := self.listener.receive(_POLL_SECONDS):
                try:
                    if protocol.decode(received[1], self._token).kind is Kind.GOODBYE:
                        waiting.discard(received[0])
                except Malformed:
                    continue
        if waiting:
            time.sleep(_POLL_SECONDS)

    def _receive(self) -> tuple[bytes, Message] | None:
        """The next message from one of our ranks. Whatever else arrives is dealt with here."""
        received = self.listener.receive(_POLL_SECONDS)
        if received and (message := self._accept(*received)):
            return received[0], message
        self._probe_after_hangup()
        self._watch()
        return None

    def _accept(self, peer: bytes, frames: protocol.Frame) -> Message | None:
        try:
            message = protocol.decode(frames, self._token)
            if peer in self._hellos:
                return message
            hello = protocol.decode_hello(message)
        except Malformed as error:
            if peer in self._hellos or (isinstance(error, OtherVersion) and not self._hellos):
                raise self._incompatible(str(error)) from None
            self._ignore(str(error))
            return None
        if self._assembled or not self._belongs(hello):
            self._ignore("a second solver tried to connect")
            busy = Status.FOLDER_BUSY.value
            text = "this server already has a solver. Start another, with another --out."
            self.listener.send(peer, protocol.encode_stop(self._token, busy, busy, text))
            return None
        self._hellos[peer] = hello
        return message

    def _belongs(self, hello: Hello) -> bool:
        first = next(iter(self._hellos.values()), hello)
        return (first.ranks, first.description.launch, first.description.blocks) == (
            hello.ranks,
            hello.description.launch,
            hello.description.blocks,
        ) and all(other.rank != hello.rank for other in self._hellos.values())

    def _ignore(self, reason: str) -> None:
        self.ignored += 1
        if self.ignored == 1:
            self._note(f"ignored a message from outside the run ({reason})")

    def _probe_after_hangup(self) -> None:
        """Finds out whether the peer that hung up was one of ours."""
        now = time.monotonic()
        if self.listener.hangups != self._hangups:
            self._hangups, self._probe_until = self.listener.hangups, now + _PROBE_SECONDS
        if self._probe_until and now >= self._next_probe:
            self._next_probe = now + 2 * _POLL_SECONDS
            for peer in self._hellos:
                if not self.listener.send(peer, [protocol.header(self._token, Kind.PING)]):
                    raise self._lost(peer)
            if now > self._probe_until:
                self._probe_until = 0.0

    def _lost(self, peer: bytes) -> RunEnded:
        return RunEnded(
            Status.SOLVER_LOST,
            f"the solver is gone: rank {self._hellos[peer].rank} ended, or was frozen for "
            f"{self._timeout:g} s. See its output for the cause, then use --resume.",
        )

    @staticmethod
    def _incompatible(reason: str) -> RunEnded:
        return RunEnded(
            Status.INCOMPATIBLE_SHIM,
            f"the solver's shim does not match this server: {reason}. "
            "Run `nekboost init` in the case folder and rebuild the solver.",
        )


def _gist(message: Message) -> tuple[object, ...]:
    """A report's sequence, flags and steps, and the sizes of its values and records."""
    return message.kind, message.words[1:4], len(message.body) > 2, *map(len, message.body[:2])


def _check_answers(order: Order, report: Report, other: Report) -> None:
    trouble = report.flags & (ReportFlag.NOT_FINITE | ReportFlag.TOO_FAST)
    steps = len(report.records)
    if steps > order.steps or (
        steps < order.steps and not (trouble or report.flags & ReportFlag.LAST_STEP)
    ):
        raise Malformed(f"it took {steps} steps for an order of {order.steps}")
    if bool(report.flags & ReportFlag.HAS_STATE) != (order.return_state and not trouble):
        raise Malformed("it sent no state, or one that was not asked for")
    if (report.flags, steps) != (other.flags, len(other.records)):
        raise Malformed("its ranks disagree")
