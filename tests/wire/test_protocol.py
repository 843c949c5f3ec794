import contextlib
import json
import re
import struct
from dataclasses import asdict, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_solver import SIZE, ModelSolver

from nekboost.outcomes import Status
from nekboost.resources import shim
from nekboost.state.description import Description
from nekboost.state.layout import Layout
from nekboost.state.messages import Hello, Order, Report, ReportFlag
from nekboost.wire import protocol
from nekboost.wire.protocol import Kind, Malformed, OtherVersion

TOKEN = 12345
DESCRIPTION = ModelSolver().description
HELLO = Hello(
    1, 4, DESCRIPTION, "a case", "/a/été", np.array([7, 3]), 1, np.ones((2, 3)), np.ones(2 * SIZE)
)
REPORT = Report(
    np.arange(8.0).reshape(2, 4), ReportFlag.HAS_STATE, None, (1, 2, 3, 4, 5), 6, 7, 8, (9, 10)
)


def wire(frames):
    return [memoryview(frame).tobytes() for frame in frames]


HELLO_FRAMES = wire(protocol.encode_hello(TOKEN, HELLO))
REPORT_FRAMES = wire(protocol.encode_report(TOKEN, 1, 9, REPORT, [np.ones(5)]))


def test_the_header_is_as_documented():
    assert protocol.header(TOKEN, Kind.REPORT, 3) == (
        b"NEKBOOST" + struct.pack("<15q", 1, TOKEN, 2, 3, *[0] * 11)
    )


def test_a_hello_survives_the_wire():
    decoded = protocol.decode_hello(protocol.decode(HELLO_FRAMES, TOKEN))
    np.testing.assert_equal(asdict(decoded), asdict(HELLO))


def test_an_order_survives_the_wire():
    state = np.arange(7.0)
    order = Order(
        5, state, True, "_ab", (1, 2, 3, 4, 5), True, True, 0.7, 1.5, (1e-3, 1e-4), True, True, True
    )
    *head, tail = protocol.encode_order(TOKEN, 9, order, 1)
    frames = wire([*head, state[:3], state[3:], tail])
    sequence, decoded = protocol.decode_order(protocol.decode(frames, TOKEN), 1, [3, 0, 4])
    assert (sequence, replace(decoded, state=None)) == (9, replace(order, state=None))
    assert decoded.state.tolist() == state.tolist()


def test_a_report_survives_the_wire():
    decoded, frames = protocol.decode_report(protocol.decode(REPORT_FRAMES, TOKEN), 9, 1)
    np.testing.assert_equal(asdict(decoded), asdict(REPORT))
    assert frames == [np.ones(5).tobytes()]


def test_long_arrays_are_split_into_frames_below_the_limit():
    array = np.arange(2.0 * protocol.FRAME_VALUES + 5)
    frames = list(protocol.split([array]))
    assert [frame.nbytes <= protocol.MAX_FRAME_BYTES for frame in frames] == [True] * 3
    copy = np.empty_like(array)
    protocol.fill([copy], frames)
    assert (copy == array).all()


def test_another_version_counts_only_with_the_runs_token():
    old = b"NEKBOOST" + struct.pack("<2q", 0, TOKEN)
    with pytest.raises(OtherVersion):
        protocol.decode([old], TOKEN)
    with pytest.raises(Malformed) as refusal:
        protocol.decode([old], TOKEN + 1)
    assert not isinstance(refusal.value, OtherVersion)


def decode_as_the_server_does(frames):
    """Either refuses with Malformed, or yields something consistent."""
    with contextlib.suppress(Malformed):
        message = protocol.decode(frames, TOKEN)
        if message.kind is Kind.HELLO:
            hello = protocol.decode_hello(message)
            layout = Layout.of_ranks(hello.description, [hello])
            assert layout.mass.size == hello.elements.size * hello.description.mass_points
            assert 0 <= hello.rank < hello.ranks
        else:
            report, rest = protocol.decode_report(message, 9, 1)
            protocol.fill([np.empty(5)], rest)
            assert report.records.shape == (message.words[3], 4)


@st.composite
def mutated(draw):
    frames = list(draw(st.sampled_from([HELLO_FRAMES, REPORT_FRAMES])))
    for _ in range(draw(st.integers(1, 3))):
        k = draw(st.integers(0, len(frames) - 1))
        at = draw(st.integers(0, len(frames[k])))
        word = draw(st.sampled_from([-1, 0, 1, 2, 2**31, 2**61, 2**63 - 1, -(2**63)]))
        slot = 8 * draw(st.integers(3, 8))
        frames[k : k + 1] = draw(
            st.sampled_from(
                [
                    [],
                    [frames[k]] * 2,
                    [frames[k][:at]],
                    [frames[k][:at] + draw(st.binary(max_size=9)) + frames[k][at + 1 :]],
                    [frames[k][:slot] + struct.pack("<q", word) + frames[k][slot + 8 :]],
                ]
            )
        )
    return frames


@settings(max_examples=600)
@given(mutated() | st.lists(st.binary(max_size=200), max_size=6))
def test_the_decoder_withstands_damaged_and_random_messages(frames):
    decode_as_the_server_does(frames)


JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=4), inner, max_size=2)
    ),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.data())
def test_the_decoder_withstands_any_json_in_a_description(data):
    values = json.loads(HELLO_FRAMES[1])
    target = data.draw(st.sampled_from([values, *values["blocks"]]))
    target[data.draw(st.sampled_from(sorted(target)))] = data.draw(JSON)
    decode_as_the_server_does([HELLO_FRAMES[0], json.dumps(values).encode(), *HELLO_FRAMES[2:]])


def test_deep_nesting_is_refused():
    with pytest.raises(ValueError, match="nested"):
        Description.parse("[" * 10**6)


def test_the_shim_has_the_same_constants():
    text = shim().decode()
    numbers = {name: int(value) for name, value in re.findall(r"\b(\w+) = (\d+)", text)[::-1]}
    expected = {f"nb_{kind.name.lower()}": kind.value for kind in (*Kind, *ReportFlag)}
    expected |= {
        "magic": protocol.MAGIC,
        "nb_protocol": protocol.VERSION,
        "frame_values": protocol.FRAME_VALUES,
        "nb_exit_input": Status.BAD_INPUT.value,
        "nb_exit_server_lost": Status.SERVER_LOST.value,
        "nb_exit_no_server": Status.NO_SERVER.value,
        "nb_exit_stale": Status.STALE_CONNECTION.value,
    }
    assert {name: numbers.get(name) for name in expected} == expected


def test_the_state_of_a_question_is_sent_but_not_flagged_for_loading():
    question = Order(state=np.arange(3.0), columns=True, tolerances=(0.0, -1e-5))
    *head, tail = protocol.encode_order(TOKEN, 5, question, 1)
    message = protocol.decode(wire([*head, question.state, tail]), TOKEN)
    assert message.words[1] == 16384
    np.testing.assert_equal(asdict(protocol.decode_order(message, 1, [3])[1]), asdict(question))
