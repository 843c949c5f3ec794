"""Each release has its interface.json. Never change what one holds."""

import json
from pathlib import Path

import interface
import pytest

from nekboost.nek.case_settings import resolve_settings
from nekboost.outcomes import Status

RELEASES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/interface.json"))
}
BY_POSITION = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def entries(part):
    return [(release, entry) for release, held in RELEASES.items() for entry in held[part]]


@pytest.mark.parametrize(("release", "name"), entries("python"))
def test_a_public_name_takes_every_call_that_it_took(release, name):
    then, now = RELEASES[release]["python"][name], interface.python_names()[name]
    if then is None:
        return
    positional = [parameter for parameter in then if parameter["kind"] in BY_POSITION]
    assert now[: len(positional)] == positional
    assert [parameter for parameter in then if parameter not in now] == []
    added = [parameter for parameter in now if parameter not in then]
    assert all(p["default"] is not None or p["kind"].startswith("VAR") for p in added)


@pytest.mark.parametrize(("release", "command"), entries("commands"))
def test_a_command_takes_every_flag_that_it_took(release, command):
    then, now = RELEASES[release]["commands"][command], interface.commands()[command]
    for name, old in then.items():
        new = now[name]
        assert new["values"] == old["values"], name
        assert new["repeats"] >= old["repeats"] and new["required"] <= old["required"], name
        assert not new["choices"] or set() < set(old["choices"]) <= set(new["choices"]), name
    assert [name for name in now.keys() - then.keys() if now[name]["required"]] == []


@pytest.mark.parametrize(("key", "text", "name", "value"), [row for _, row in entries("par")])
def test_a_par_key_means_what_it_meant(key, text, name, value, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.par").write_text(f"[_NEKBOOST]\n{key} = {text}\n")
    assert resolve_settings({}).to_json()[name] == value


@pytest.mark.parametrize("release", RELEASES)
def test_each_outcome_keeps_its_exit_code(release):
    assert RELEASES[release]["exit_codes"].items() <= {s.label: s.value for s in Status}.items()
