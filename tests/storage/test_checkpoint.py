import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nekboost.outcomes import RunEnded, Status
from nekboost.state.description import Block, Description
from nekboost.state.layout import Layout
from nekboost.state.shards import Shards
from nekboost.storage import checkpoint
from nekboost.storage.checkpoint import Snapshot
from nekboost.storage.records import History, read_history, rewind_history

BLOCKS = (Block("u", "field", "velocity", 4, True), Block("t", "field", "temperature", 4))
DESCRIPTION = Description("nek5000", BLOCKS, dimensions=2)
SHARDS = Shards()


def layout_of(elements, description=DESCRIPTION):
    elements = np.array(elements, np.int64)
    centres = np.outer(elements, [1.0, 2.0, 0.0])
    return Layout(description, elements, elements <= 4, centres, np.empty(0))


def labelled(layout):
    """Each value tells its block, its global element and its point."""
    return np.concatenate(
        [
            (1000 * k + 10 * layout.elements_of(block)[:, None] + np.arange(4.0)).ravel()
            for k, block in enumerate(BLOCKS)
        ]
    )


def save(out, mark=0, elements=range(1, 7)):
    layout = layout_of(elements)
    state = labelled(layout)
    rows = np.outer([1.0, -1.0], state)[:, : layout.size_of(BLOCKS[:1])]
    snapshot = Snapshot({"mark": mark}, {"state": state, "rows": rows})
    return checkpoint.save(out, snapshot, layout, SHARDS, None)


@given(st.permutations(range(1, 7)), st.permutations(range(1, 7)), st.integers(1, 6))
def test_values_follow_their_global_element(tmp_path_factory, written, wanted, count):
    stored = checkpoint.Checkpoint(save(tmp_path_factory.mktemp("out"), elements=written))
    layout = layout_of(wanted[:count])
    stored.require_fit(layout, 6)
    state, rows = np.empty(layout.size), np.empty((2, layout.size_of(BLOCKS[:1])))
    stored.read_into("state", state, layout, BLOCKS)
    stored.read_into("rows", rows, layout, BLOCKS)
    assert (state == labelled(layout)).all()
    assert (rows[1] == -labelled(layout)[: rows.shape[1]]).all()


def test_no_name_is_used_twice_since_another_node_may_have_cached_it(tmp_path, monkeypatch):
    folders, write = set(), checkpoint._write_array

    def spy(path, array):
        folders.add(path.parent)
        write(path, array)

    monkeypatch.setattr(checkpoint, "_write_array", spy)
    (tmp_path / "checkpoints/partial").mkdir(parents=True)
    for mark in range(3):
        save(tmp_path, mark)
    assert len(folders) == 3 and not list(tmp_path.glob("checkpoints/partial*"))


def test_the_two_newest_are_kept(tmp_path):
    for mark in range(4):
        save(tmp_path, mark)
    assert sorted(path.name for path in (tmp_path / "checkpoints").iterdir()) == [
        "000003",
        "000004",
    ]
    assert checkpoint.newest(tmp_path, SHARDS, print).values == {"mark": 3}


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[-3] ^= 1
    path.write_bytes(data)


DAMAGE = {
    "flipped bit": lambda folder: flip_a_bit(folder / "state.0.npy"),
    "missing array": lambda folder: (folder / "rows.0.npy").unlink(),
    "cut array": lambda folder: (folder / "rows.0.npy").write_bytes(b"\x93NUM"),
    "empty manifest": lambda folder: (folder / "manifest.json").write_text(""),
    "changed manifest": lambda folder: (folder / "manifest.json").write_text(
        (folder / "manifest.json").read_text().replace('"mark": 2', '"mark": 3')
    ),
}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, kind):
    save(tmp_path, 1)
    DAMAGE[kind](save(tmp_path, 2))
    notes = []
    assert checkpoint.newest(tmp_path, SHARDS, notes.append).values == {"mark": 1}
    assert "000002 is damaged" in notes[0]
    assert len(list(tmp_path.glob("checkpoints/000002.damaged*"))) == 1


def test_nothing_but_damaged_checkpoints_is_an_error(tmp_path):
    DAMAGE["flipped bit"](save(tmp_path))
    with pytest.raises(RunEnded, match="every checkpoint"):
        checkpoint.newest(tmp_path, SHARDS, print)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    (save(tmp_path) / "manifest.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(RunEnded, match="newer nekboost"):
        checkpoint.newest(tmp_path, SHARDS, print)


SAME = layout_of(range(1, 7))
HIGHER_ORDER = replace(DESCRIPTION, blocks=tuple(replace(b, points=9) for b in BLOCKS))


@pytest.mark.parametrize(
    ("layout", "complaint"),
    [
        (layout_of(range(1, 8)), r"another mesh \(6 elements, not 7\)"),
        (replace(SAME, centres=SAME.centres * 1.01), r"another mesh \(element 1 lies elsewhere"),
        (layout_of(range(1, 7), HIGHER_ORDER), r"another order \(u has 2 points a side, not 3\)"),
        (layout_of(range(1, 7), replace(DESCRIPTION, blocks=BLOCKS[:1])), "other fields"),
        (layout_of(range(1, 7), replace(DESCRIPTION, dimensions=3)), "2D nek5000, not 3D"),
    ],
)
def test_another_problem_is_refused_by_name(tmp_path, layout, complaint):
    with pytest.raises(RunEnded, match=complaint) as refusal:
        checkpoint.Checkpoint(save(tmp_path)).require_fit(layout, layout.elements.size)
    assert refusal.value.status is Status.BAD_CHECKPOINT


def test_rows_after_the_checkpoint_are_moved_aside_and_a_torn_row_is_not_read(tmp_path):
    history = History(tmp_path, ["step", "residual"])
    history.add([step, 1 / step] for step in range(1, 6))
    history.flush()
    with (tmp_path / "history.csv").open("a") as file:
        file.write("6,0.1")
    assert read_history(tmp_path)["step"].tolist() == [1, 2, 3, 4, 5]
    rewind_history(tmp_path, 3)
    assert read_history(tmp_path)["step"].tolist() == [1, 2, 3]
    assert (
        tmp_path / "history.abandoned.csv"
    ).read_text() == "step,residual\n4,0.25\n5,0.2\n6,0.1\n"
