import pytest

from nekboost.errors import NekboostError
from nekboost.nek.par import find_par, read_par

TEXT = """# Strömung um den Zylinder
[GENERAL] # trailing
\tnumSteps\t=\t100 ; steps
  dt=1e-2#no space
startFrom = "a #1;.f00001" # quoted
empty =
[_NekBoost]
tol = '1e-8'
"""
EXPECTED = {
    "general": {"numsteps": "100", "dt": "1e-2", "startfrom": "a #1;.f00001", "empty": ""},
    "_nekboost": {"tol": "1e-8"},
}


def read(tmp_path, text):
    (tmp_path / "c.par").write_bytes(text if isinstance(text, bytes) else text.encode())
    return read_par(tmp_path / "c.par")


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "latin-1", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_every_way_of_saving_reads_alike(tmp_path, encoding, newline):
    assert read(tmp_path, TEXT.replace("\n", newline).encode(encoding)) == EXPECTED


def test_an_ellipsis_in_a_code_page_does_not_end_a_comment(tmp_path):
    assert read(tmp_path, "[A]\n# was… dt = 1\n".encode("cp1252")) == {"a": {}}


def test_repeats_merge_and_the_last_wins(tmp_path):
    assert read(tmp_path, "[A]\nx=1\ny=2\n[B]\n[a]\nX=3") == {"a": {"x": "3", "y": "2"}, "b": {}}


def test_a_backslash_joins_lines(tmp_path):
    assert read(tmp_path, "[A]\nmap = W,\\\nv\n") == {"a": {"map": "W,v"}}


def test_a_stray_line_that_nek5000_skips_is_skipped(tmp_path):
    assert read(tmp_path, "My case\n[A]\n-----\nx=1\n") == {"a": {"x": "1"}}


@pytest.mark.parametrize(
    "text", ["[_NEKBOOST]\n\ntol 1e-8\nwindow = 3\n", "[A]\nx=1\ndt 2\n", "[A]\nx=1\ny\0=1\n"]
)
def test_errors_name_the_line(tmp_path, text):
    with pytest.raises(NekboostError, match=r"c\.par, line 3"):
        read(tmp_path, text)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(NekboostError, match="none.par"):
        read_par(tmp_path / "none.par")


@pytest.mark.parametrize(
    "files, expected",
    [
        ({}, None),
        ({"a.par": "", "._a.par": ""}, "a.par"),
        ({"a.par": "", "b.par": "# [_NEKBOOST]\nbroken"}, None),
        ({"a.par": TEXT, "b.par": "", "SESSION.NAME": "b\r\n/some/where/\r\n"}, "b.par"),
        ({"a.par": TEXT, "b.par": "", "SESSION.NAME": "1\nb\n/some/where/\n"}, "b.par"),
        ({"a.par": TEXT, "b.rea": "", "SESSION.NAME": "b\n./\n"}, None),
        ({"a.par": TEXT, "SESSION.NAME": "gone\n./\n"}, "a.par"),
    ],
)
def test_find_par(tmp_path, files, expected):
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    assert find_par(tmp_path) == (expected and tmp_path / expected)


def test_an_ambiguity_that_hides_settings_is_an_error(tmp_path):
    (tmp_path / "a.par").write_bytes(TEXT.encode())
    (tmp_path / "b.par").touch()
    with pytest.raises(NekboostError, match=r"a\.par, b\.par.*SESSION\.NAME"):
        find_par(tmp_path)


def test_padding_and_a_missing_quote_change_nothing(tmp_path):
    assert read(tmp_path, "[A]\0\0\nx = \"0.5\ny = 'no\n\x1a") == {"a": {"x": "0.5", "y": "no"}}
