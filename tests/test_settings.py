import pytest

from nekboost import NekboostError, quantities
from nekboost.nek.case_settings import resolve_settings
from nekboost.server import memory
from nekboost.settings import Settings


@pytest.fixture
def par(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "my case.par"


def test_a_flag_wins_over_the_par_and_that_over_defaults(par):
    par.write_bytes(
        b"\xef\xbb\xbf[GENERAL]\r\ndt=1\r\n[_NekBoost]\r\nwindow = 30 # long\r\nTOL=1.0D-6\r\n"
        b"maxSteps = 1e4\r\nmethod = Classical\r\nwall-time = 1-02:00:00\r\nstride=auto\r\n"
    )
    settings = resolve_settings({"window": 7}, window=3, tol=1.0, tau=0.5)
    assert (settings.window, settings.tol, settings.tau) == (7, 1e-6, 0.5)
    assert (settings.max_steps, settings.method, settings.wall_time) == (10000, "classical", 93600)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("[_NEKBOOST]\nwindwo = 3", "Did you mean window"),
        ("[_NEKBOOST]\ntol = 0,001", "tol = '0,001' is not a number"),
        ("[_NEKBOOST]\nwindow = 2.5", "not a whole number"),
        ("[_NEKBOOST]\nwindow = 0", r"window in \[_NEKBOOST\] of my case.par must be at least 1"),
        ("[_NEKBOOST]\nmethod = best", r"^method in \[_NEKBOOST\] of my case.par must be one of"),
        ("[_NEKBOOST]\nstepping = stokes\nstride = 4", r"cannot go with stride = 4 in \[_NEKBOOST"),
        ("[_NEKBOOST]\ntol = nan", "not a finite number"),
        ("[_NEKBOOST]\nwallTime = 30", "not a duration"),
        ("[NEKBOOST]\ntol = 1", r"Rename the section \[_NEKBOOST\]"),
    ],
)
def test_a_bad_setting_is_named(par, text, complaint):
    par.write_text(text)
    with pytest.raises(NekboostError, match=complaint):
        resolve_settings({})


def test_a_resumed_run_inherits_only_what_shapes_the_iteration_and_was_not_given():
    stored = Settings(tol=1e-3, window=9, method="classical", max_steps=5).to_json()
    settings = Settings.from_given({"tol": 1e-8}).inherit(stored)
    assert (settings.tol, settings.window, settings.method) == (1e-8, 9, "classical")
    assert settings.max_steps is None


@pytest.mark.parametrize(
    ("text", "seconds"), [("90s", 90), ("30 min", 1800), ("1.5H", 5400), ("0:01:30", 90)]
)
def test_durations(text, seconds):
    assert quantities.duration(text) == seconds


@pytest.mark.parametrize(
    ("line", "folder", "limit", "used"),
    [
        ("0::/job/step", "job", "memory.max", "anon"),
        ("4:memory:/job/step", "memory/job", "memory.limit_in_bytes", "total_rss"),
    ],
)
def test_the_limit_of_an_enclosing_control_group_counts(tmp_path, line, folder, limit, used):
    (tmp_path / "membership").write_text(f"3:cpu:/other\n{line}\n")
    for level, text in ((tmp_path / folder, "1000"), (tmp_path / folder / "step", "max")):
        level.mkdir(parents=True)
        (level / limit).write_text(text)
        (level / "memory.stat").write_text(f"{used} 300\nfile 600\n")
    assert list(memory._room_in_control_groups(tmp_path / "membership", tmp_path)) == [700]
