"""The files in 82d2235/post were written by the first release. Its keys and values must stay."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from nekboost.cli import main
from nekboost.post import load_flow

RELEASED = Path(__file__).parent / "82d2235" / "post"
OPTIONS = {"ring": "--re 20 --ref-velocity 1 --export npz", "bump": "--re 500"}


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(RELEASED, tmp_path / "released"))


def run(command):
    result = CliRunner().invoke(main, command.split(), catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.output


def load(path):
    return json.loads(Path(path).read_text(encoding="utf-8"))


def assert_keeps(new, old, where=""):
    """`new` may have more keys than `old`, and is otherwise the same."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert key in new, f"{where}/{key} is gone"
            assert_keeps(new[key], value, f"{where}/{key}")
    elif isinstance(old, list):
        assert len(new) == len(old), where
        for index, value in enumerate(old):
            assert_keeps(new[index], value, f"{where}/{index}")
    else:
        assert new == (pytest.approx(old, rel=1e-6, abs=1e-9) if type(old) is float else old), where


@pytest.mark.parametrize("name", OPTIONS)
def test_a_report_keeps_every_key_and_value(name):
    run(f"post {name}0.f00001 --no-figures --out new {OPTIONS[name]}")
    new, old = load("new/report.json"), load(f"{name}_report.json")
    assert Path(new["field"]["path"]).samefile(old["field"].pop("path"))
    for growing in ("files", "notes"):
        assert set(old.pop(growing)) <= set(new[growing])
    del old["nekboost"]
    assert_keeps(new, old)


def test_a_released_report_is_known_as_the_owner_of_its_files():
    old = load("ring_report.json")
    old["field"]["path"] = str(Path("ring0.f00001").resolve())
    Path("out").mkdir()
    Path("out/report.json").write_text(json.dumps(old))
    shutil.copy("field.npz", "out")
    run("post ring0.f00001 --no-figures --out out")
    assert load("out/report.json")["earlier_files"] == ["field.npz"]


def test_the_npz_export_keeps_every_array():
    run(f"post ring0.f00001 --no-figures --out new {OPTIONS['ring']}")
    with np.load("new/field.npz") as new, np.load("field.npz") as old:
        assert len(old.files) == 12
        for name in old.files:
            assert (new[name].dtype, new[name].shape) == (old[name].dtype, old[name].shape)
            np.testing.assert_allclose(new[name], old[name], rtol=1e-6, atol=1e-7, err_msg=name)


def test_a_diff_keeps_every_key_and_value():
    assert_keeps(json.loads(run("diff ring0.f00001 ring0.f00002 --json")), load("diff.json"))


def test_a_case_description_opens_whole_and_is_still_written():
    old = load("nekboost_case.json")
    assert load_flow("bump0.f00001").case == old
    run("case roughness new")
    assert_keeps(load("new/nekboost_case.json"), old)
