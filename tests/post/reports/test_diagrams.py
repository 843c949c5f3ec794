"""`nekboost plot` on a diagram with side branches."""

import numpy as np
import pytest
from click.testing import CliRunner
from host_checks import table
from post import shapes

from nekboost.cli import main
from nekboost.nek.field_writer import write_field
from nekboost.post.figures.diagram import sections_of
from nekboost.storage import tables

#: Branch, parameter, amplitude, and how many modes are unstable.
POINTS = [(1, 1, 0, 0), (1, 3, 0, 1), (2, 2.1, 0.1, 0), (2, 3, 0.5, 0), (3, 2.1, -0.1, 0)]


@pytest.fixture
def out(tmp_path):
    """A uniform stream, whose mode is a uniform cross flow."""
    where, folder = shapes.bubble_field().coordinates, tmp_path / "out"
    (folder / "branch").mkdir(parents=True)

    def written(name, u, v):
        write_field(
            folder / f"branch/{name}", shapes.field(where, [0 * where[0] + u, 0 * where[0] + v])
        )
        return f"branch/{name}"

    points = [
        {"parameter": value, "branch": branch, "number": k, "unstable": unstable, "fold": None}
        | {"residual": 1e-9, "steps": 1, "kinetic_energy": 1.0, "solver": {}}
        | {
            "modes": [{"growth_rate": unstable - 0.5}],
            "field": written(f"point0.f0000{k}", value, v),
        }
        for k, (branch, value, v, unstable) in enumerate(POINTS, 1)
    ]
    event = {"kind": "steady", "bifurcation": "pitchfork", "parameter": 2.0, "kinetic_energy": 1.0}
    event |= {"branch": 1, "number": 1, "after": 1, "order": 1, "unstable": [0, 1]}
    event |= {
        "field": written("event0.f00001", 2, 0),
        "modes": [{"re": written("mode_re0.f00001", 0, 7)}],
    }
    branches = [
        {"number": k, "leaves": int(k > 1), "joins": 0, "supercritical": k > 1 or None}
        for k in (1, 2, 3)
    ]
    content = {"parameter": "re", "points": points, "events": [event], "branches": branches}
    tables.write_branch(folder, content)
    return folder


def plot(out, *flags):
    return CliRunner().invoke(main, ["plot", str(out), *flags], catch_exceptions=False)


@pytest.mark.parametrize(
    ("flags", "name"), [((), "amplitude"), (("--probe", "1,0.5", "--show", "V"), "v")]
)
def test_the_branches_are_told_apart(out, flags, name):
    result = plot(out, *flags)
    assert result.exit_code == 0 and "Branch 3 leaves supercritically at re = 2." in result.output
    values = [float([*row.values()][-1]) for row in table(out / f"branch/{name}.csv")]
    assert values == pytest.approx(np.array(POINTS)[:, 2], abs=1e-6)
    assert [row["branch"] for row in table(out / "branch.csv")] == ["1", "1", "2", "2", "3"]


def test_a_side_branch_begins_at_its_event(out):
    def parts(number):
        sections = sections_of(tables.read_branch(out), number)
        return [([node["parameter"] for node in nodes], stable) for nodes, stable in sections]

    assert parts(1) == [([1, 2], True), ([2, 3], False)] and parts(2) == [([2, 2.1, 3], True)]


def test_without_the_fields_the_energy_is_drawn(out):
    (out / "branch/point0.f00002").unlink()
    assert plot(out).exit_code == 0 and not (out / "branch/amplitude.csv").exists()
    assert plot(out, "--show", "amplitude").exit_code == 2


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--show v", "--probe 5,0"),
        ("--probe 1,0.5", "--show v"),
        ("--probe 1,99 --show v", "outside the mesh"),
        ("--probe 1,0.5,0 --show v", "2 coordinates"),
        ("--probe 1,0.5 --show T", "hold no T"),
        ("--event 2", "--event 1"),
        ("--history --show drag", "`branch` or `onset`"),
    ],
)
def test_a_quantity_that_cannot_be_had_is_refused(out, flags, words):
    result = plot(out, *flags.split())
    assert result.exit_code == 2 and words in result.output and not (out / "branch.png").exists()
