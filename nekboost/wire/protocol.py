"""The wire format of docs/protocol.md: frames of raw int64, float64 and text."""

import json
import os
import struct
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from nekboost.state.description import Description
from nekboost.state.messages import FIRST_RESIDUAL, Hello, Order, Report, ReportFlag, Vector

VERSION = 1
MAGIC = int.from_bytes(b"NEKBOOST", "little")
FRAME_VALUES = 2**21
#: With room for CURVE's envelope.
MAX_FRAME_BYTES = 8 * FRAME_VALUES + 1024
MAX_RANKS = 2**24
_HEADER = struct.Struct("<16q")
_PREAMBLE = struct.Struct("<3q")

#: Anything with the buffer protocol.
Frame = Any


class Kind(IntEnum):
    HELLO = 1
    REPORT = 2
    GOODBYE = 3
    ORDER = 4
    STOP = 5
    PING = 6


#: The members of an order that are flags on the wire, from the lowest bit up.
_ORDER_FLAGS = (
    *("state", "return_state", "field_prefix", "clock", "clear_projection", "flatten"),
    *("renew", "endless", "stokes", "setting", "adjoint", "as_scalar"),
    *("numbering", "residual", "columns", "waves", "coefficients"),
)
#: The questions that come with a state.
_ABOUT_STATE = ("residual", "columns", "waves", "coefficients")


class Malformed(ValueError):
    """Not a message of this protocol and this run."""


class OtherVersion(Malformed):
    """A message for this run, in another version of the protocol."""


class Message(NamedTuple):
    kind: Kind
    words: tuple[int, ...]
    body: Sequence[Frame]


def header(token: int, kind: Kind, *words: int) -> bytes:
    return _HEADER.pack(MAGIC, VERSION, token, kind, *words, *[0] * (12 - len(words)))


def decode(frames: Sequence[Frame], token: int) -> Message:
    first = memoryview(frames[0] if frames else b"")
    if first.nbytes < _PREAMBLE.size:
        raise Malformed("the header is too short")
    magic, version, sender_token = _PREAMBLE.unpack_from(first)
    if (magic, sender_token) != (MAGIC, token):
        raise Malformed("the message is not for this run")
    if version != VERSION:
        raise OtherVersion(f"it speaks protocol {version}, and this nekboost speaks {VERSION}")
    if first.nbytes != _HEADER.size:
        raise Malformed("the header has the wrong size")
    kind, *words = _HEADER.unpack(first)[3:]
    if not Kind.HELLO <= kind <= Kind.PING:
        raise Malformed(f"there is no message of kind {kind}")
    return Message(Kind(kind), tuple(words), frames[1:])


def _array(frame: Frame, count: int, dtype: str = "<f8") -> Any:
    if count < 0 or memoryview(frame).nbytes != 8 * count:
        raise Malformed(f"expected a frame of {count} numbers")
    return np.frombuffer(frame, dtype)


def _text(frame: Frame) -> str:
    return os.fsdecode(bytes(frame))


def split(arrays: Iterable[Vector]) -> Iterator[Vector]:
    """The frames that carry these arrays. None spans two arrays, and none is empty."""
    for array in arrays:
        for first in range(0, array.size, FRAME_VALUES):
            yield array[first : first + FRAME_VALUES]


def fill(arrays: Iterable[Vector], frames: Sequence[Frame]) -> None:
    """The inverse of `split`, into arrays of known size."""
    parts = list(split(arrays))
    if len(parts) != len(frames):
        raise Malformed(f"expected {len(parts)} frames of values, not {len(frames)}")
    for part, frame in zip(parts, frames, strict=True):
        part[:] = _array(frame, part.size)


def encode_hello(token: int, hello: Hello) -> list[Frame]:
    counts = (hello.rank, hello.ranks, hello.elements.size, hello.fluid_elements)
    return [
        header(token, Kind.HELLO, *counts),
        json.dumps(asdict(hello.description)).encode(),
        os.fsencode(hello.case),
        hello.elements,
        hello.centres,
        *split([hello.mass]),
        os.fsencode(hello.directory),
    ]


def decode_hello(message: Message) -> Hello:
    rank, ranks, count, fluid = message.words[:4]
    if message.kind is not Kind.HELLO or len(message.body) < 5:
        raise Malformed("expected a hello")
    if not (0 <= rank < ranks <= MAX_RANKS and 0 <= fluid <= count):
        raise Malformed("the rank or the element count is out of range")
    text, case, numbers, points, *weights, directory = message.body
    try:
        description = Description.parse(bytes(text))
    except ValueError as error:
        raise Malformed(str(error)) from None
    elements = _array(numbers, count, "<i8").copy()
    centres = _array(points, 3 * count).reshape(count, 3).copy()
    # Compared first, so that no allocation exceeds what really arrived.
    if sum(memoryview(frame).nbytes for frame in weights) != 8 * count * description.mass_points:
        raise Malformed("the weights do not fit the elements")
    mass = np.empty(count * description.mass_points)
    fill([mass], weights)
    if not (np.isfinite(centres).all() and np.isfinite(mass).all() and (mass > 0).all()):
        raise Malformed("a centre is not finite, or a weight is not positive")
    names = _text(case), _text(directory)
    return Hello(rank, ranks, description, *names, elements, fluid, centres, mass)


def encode_order(token: int, sequence: int, order: Order, fields: int) -> list[Frame]:
    """Without the state, which goes before the last frame and differs from rank to rank."""
    asks_about_it = any(getattr(order, name) for name in _ABOUT_STATE)
    given = vars(order) | {"state": order.state is not None and not asks_about_it}
    flags = sum(bool(given[name]) << bit for bit, name in enumerate(_ORDER_FLAGS))
    values = (
        *(order.clock or (0.0,) * 5),
        order.entry_cfl_limit,
        order.cfl_limit,
        1.0,  # the first shim takes another scheme for any other value
        *(order.tolerances or (0.0,) * (1 + fields)),
    )
    name, value = order.setting or ("", 0.0)
    return [
        header(token, Kind.ORDER, sequence, flags, order.steps),
        struct.pack(f"<{len(values)}d", *values),
        *((name.encode(), struct.pack("<d", value)) if order.setting else ()),
        order.field_prefix.encode(),
    ]


def decode_order(message: Message, fields: int, sizes: Sequence[int]) -> tuple[int, Order]:
    """The sequence number and the order, for a rank with blocks of these sizes."""
    if message.kind is not Kind.ORDER or len(message.body) < 2:
        raise Malformed("expected an order")
    sequence, flags, steps = message.words[:3]
    values = _array(message.body[0], 9 + fields).tolist()
    given: dict[str, Any] = {name: bool(flags >> bit & 1) for bit, name in enumerate(_ORDER_FLAGS)}
    rest = message.body[1:-1]
    if given.pop("setting"):
        if len(rest) < 2:
            raise Malformed("expected a parameter's name and value")
        given["setting"], rest = (_text(rest[0]), float(_array(rest[1], 1)[0])), rest[2:]
    has_state = any(given[name] for name in ("state", *_ABOUT_STATE))
    state = given["state"] = np.empty(sum(sizes)) if has_state else None
    if state is not None:
        fill(np.split(state, np.cumsum(sizes)[:-1]), rest)
    given["clock"] = tuple(values[:5]) if given["clock"] else None
    given["field_prefix"] = _text(message.body[-1])
    return sequence, Order(
        steps,
        **given,
        entry_cfl_limit=values[5],
        cfl_limit=values[6],
        tolerances=tuple(values[8:]) if values[9] != 0 else (),
    )


def encode_report(
    token: int, rank: int, sequence: int, report: Report, blocks: Iterable[Vector]
) -> list[Frame]:
    values = (*report.clock, report.cfl, report.solver_seconds, report.coupling_seconds)
    return [
        header(token, Kind.REPORT, rank, sequence, report.flags, len(report.records), *report.work),
        struct.pack("<8d", *values),
        report.records.tobytes(),
        *split(blocks),
        b"",
    ]


def decode_report(message: Message, sequence: int, fields: int) -> tuple[Report, Sequence[Frame]]:
    """The report without its state, and the frames that hold the state."""
    _, answered, flags, steps = message.words[:4]
    if message.kind is not Kind.REPORT or len(message.body) < 3 or not 0 <= flags < 16:
        raise Malformed("expected a report")
    if answered != sequence:
        raise Malformed(f"expected the report on order {sequence}, not on {answered}")
    values = _array(message.body[0], 8).tolist()
    width = FIRST_RESIDUAL + fields
    records = _array(message.body[1], steps * width).reshape(steps, width)
    report = Report(records, ReportFlag(flags), None, tuple(values[:5]), *values[5:])
    report = replace(report, work=(message.words[4], message.words[5]))
    return report, message.body[2:-1]


def encode_stop(token: int, failure: int, status: int, text: str) -> list[Frame]:
    """`failure` is the code that the solver should exit with; `status` is the run's."""
    return [header(token, Kind.STOP, failure, status), text.encode(errors="replace")]
