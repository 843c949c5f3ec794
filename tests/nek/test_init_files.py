"""What `nekboost init` does to the folder of a case."""

import errno
import os

import pytest
from click.testing import CliRunner

from nekboost.cli import main
from nekboost.resources import shim

USR = "      subroutine userchk\nc     Str\xf6mung\n      return\n      end\n".encode("latin-1")
CALL = b"      call nekboost_step\n"


@pytest.fixture
def case(tmp_path):
    (tmp_path / "my case").mkdir()
    (tmp_path / "my case" / "c.usr").write_bytes(USR)
    return tmp_path / "my case"


def init(*arguments, exit_code=0):
    result = CliRunner().invoke(main, ["init", *map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == exit_code, result.output
    return result.output


def snapshot(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def test_it_copies_the_shim_keeps_a_backup_and_shows_the_change(case, monkeypatch):
    monkeypatch.chdir(case)
    output = init()
    assert (case / "nekboost.inc").read_bytes() == shim()
    assert (case / "c.usr.bak").read_bytes() == USR
    assert '+#include "nekboost.inc"' in output
    assert " c     Strömung\n+      call nekboost_step\n" in output
    assert len(list(case.iterdir())) == 3


def test_a_second_run_touches_nothing(case):
    init(case)
    before = snapshot(case)
    assert "Nothing changed" in init(case)
    assert snapshot(case) == before


def test_a_dry_run_touches_nothing(case):
    before = snapshot(case)
    assert "+      call nekboost_step" in init(case, "--dry-run")
    assert snapshot(case) == before


def test_an_earlier_backup_survives(case):
    (case / "c.usr.bak").write_text("mine")
    init(case)
    assert (case / "c.usr.bak").read_text() == "mine"
    assert (case / "c.usr.bak1").read_bytes() == USR


def test_an_older_shim_is_replaced_and_the_usr_marked_for_recompiling(case):
    init(case)
    (case / "nekboost.inc").write_text("c older\n")
    os.utime(case / "c.usr", (1000, 1000))
    init(case)
    assert (case / "nekboost.inc").read_bytes() == shim()
    assert (case / "nekboost.inc.bak").read_text() == "c older\n"
    assert (case / "c.usr").stat().st_mtime > 1000
    assert not (case / "c.usr.bak1").exists()


@pytest.mark.parametrize("mode", [0o600, 0o775, 0o444])
def test_permissions_and_links_are_kept(case, mode):
    shared = (case / "c.usr").rename(case.parent / "shared.usr")
    shared.chmod(mode)
    (case / "c.usr").symlink_to("../shared.usr")
    assert "other case that shares" in init(case)
    assert (case / "c.usr").is_symlink() and CALL in shared.read_bytes()
    assert shared.stat().st_mode & 0o777 == (case / "c.usr.bak").stat().st_mode & 0o777 == mode


def test_a_full_disk_loses_nothing(case, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    (case / "nekboost.inc").write_bytes(shim())
    before = snapshot(case)
    monkeypatch.setattr(os, "fsync", full)
    assert "No space left" in init(case, exit_code=2)
    assert snapshot(case) == before


@pytest.mark.parametrize(
    "reference, rules",
    [
        ('#include "src/hooks.f"', ""),
        ("      include 'src/hooks.f'", ""),
        ("", "$(OBJDIR)/hooks.o: $(CASEDIR)/src/hooks.f; $(FC) -c $< -o $@"),
    ],
)
def test_userchk_in_another_file_is_edited_there(case, reference, rules):
    (case / "src").mkdir()
    (case / "src" / "hooks.f").write_bytes(USR)
    (case / "makefile_usr.inc").write_text(rules)
    usr = f"c     subroutine userchk is elsewhere\n{reference}\n"
    (case / "c.usr").write_text(usr)
    init(case)
    assert CALL in (case / "src" / "hooks.f").read_bytes()
    assert (case / "src" / "hooks.f.bak").read_bytes() == USR
    assert (case / "c.usr").read_text() == '#include "nekboost.inc"\n' + usr
    assert "Nothing changed" in init(case)


def test_userchk_outside_the_case_is_left_to_the_user(case):
    (case / "c.usr").rename(case.parent / "hooks.f")
    (case / "c.usr").write_text('#include "../hooks.f"\n')
    before = snapshot(case.parent)
    assert "above its line 3" in init(case, exit_code=2)
    assert snapshot(case.parent) == before


def test_files_that_include_each_other_do_not_loop(case):
    (case / "loop.h").write_text('#ifndef SEEN\n#define SEEN\n#include "loop.h"\n#endif\n')
    (case / "c.usr").write_text('      subroutine userchk\n#include "loop.h"\n      end\n')
    init(case)
    assert b'"loop.h"\n' + CALL in (case / "c.usr").read_bytes()


@pytest.mark.parametrize("hint", [("SESSION.NAME", "d\n./\n"), ("makefile", "CASENAME=d\n"), None])
def test_among_several_usr_files_only_the_chosen_one_changes(case, hint):
    (case / "d.usr").write_bytes(USR)
    assert "c.usr, d.usr" in init(case, exit_code=2)
    if hint:
        (case / hint[0]).write_text(hint[1])
    init(case if hint else case / "d.usr")
    assert CALL in (case / "d.usr").read_bytes()
    assert (case / "c.usr").read_bytes() == USR


def test_a_place_without_a_case_is_named(tmp_path):
    (tmp_path / "c.par").touch()
    assert "holds no .usr" in init(tmp_path, exit_code=2)
    assert "does not exist" in init(tmp_path / "none", exit_code=2)
    assert "neither a folder nor" in init(tmp_path / "c.par", exit_code=2)
