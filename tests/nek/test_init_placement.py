"""Where `nekboost init` puts its call. A line `@` in a sample marks the expected place."""

import shutil
import subprocess

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nekboost.errors import NekboostError
from nekboost.nek.usr_init import plan_init

INCLUDE = '#include "nekboost.inc"\n'
CALL = "      call nekboost_step\n"
GUARDED = f"#ifndef NEKBOOST_STEP_CALLED\n#define NEKBOOST_STEP_CALLED\n{CALL}#endif\n"
INCLUDED = {
    "SIZE": "      integer istep\n      real hist(9)\n      common /s/ hist, istep\n",
    "declarations.h": "      real q\n",
    "actions.h": "      if (istep.eq.0) return\n",
}


def routine(body, header="      subroutine userchk"):
    return f"{header}\n{body.strip(chr(10))}\n      end\n"


SAMPLES = {
    "empty": routine("@"),
    "early return": routine("      include 'SIZE'\n@\n      if (istep.eq.0) return"),
    "capitals": "      SUBROUTINE USERCHK ()\n      INTEGER I\n@\n      I = 1\n      END\n",
    "tabs": "\tsubroutine\tuserchk\n\tinteger i,\n\t1 j\n@\n10\tj = 1\n\tend\n",
    "blanks within words": routine(
        "      in teger i\n@\n      i = 1", "      sub routine user chk"
    ),
    "continued header": routine("@", "      subroutine\nc     between\n     &   userchk()"),
    "sequence numbers": routine("@", "      subroutine userchk".ljust(72) + "USR00010"),
    "latin-1 comment": routine("c     Str\xf6mung \x85 i = 1\n      integer i\n@\n      i = 1"),
    "continuations": routine(
        "      real a,\nc\n     $ b,\n\n     ! c\n      ! note\n@\n     0a =\n     & 1"
    ),
    "old declarations": routine("""
      implicit none
      integer n
      parameter (n = 2)
      double precision a(n), b
      character*8 s
      common /c/ b
      save a
      external other
      equivalence (b, c)
      double precision c
      data a /1., 2./, s /'a=!;'''/
   10 format ('x = ', i3)
@
      a(n) = 1
"""),
    "new declarations": routine("""
      use iso_c_binding, only: word => c_int
      integer(word), save :: calls = 0
      real, dimension(3) :: v
      type pair
        real a
      end type
      interface
        subroutine other(x)
        real x
        end subroutine
      end interface
@
      v(calls) = 1
"""),
    "statement functions": routine("""
      include 'SIZE'
      real f
      f(x) = 2*x
      g(x, y) = f(x)
     $        + y
@
      hist(istep) = g(1., 2.)
"""),
    "element with a constant index": routine("      include 'SIZE'\n@\n      hist(1) = 0"),
    "variable named like a keyword": routine("@\n      real part = 1\n      data = 2"),
    "label": routine("      integer i\n@\n   10 i = 1\n      if (i.eq.0) goto 10"),
    "named loop": routine("@\n      outer: do i = 1, 2\n      end do outer"),
    "comment of the first action": routine("      integer i\n\n@\nc     count\n      i = 1"),
    "declaration switched off": routine("      integer i\nc     integer j\n@\n      i = 1"),
    "openmp": routine("""
      integer, save :: j
!$omp threadprivate(j)
@
!$omp parallel do
      do i = 1, 2
      enddo
"""),
    "declarations in #ifdef": routine(
        "#ifdef A\n      real a\n#else\n      integer a\n#endif\n#define N \\\n  2\n@\n      a = N"
    ),
    "continuation in #ifdef": routine("      real a\n#ifdef A\n     $ , b\n#endif\n@\n      a = 1"),
    "actions in #ifdef": routine(
        "      real a\n@\n#ifdef A\n#ifdef B\n      return\n#endif\n#endif\n      a = 1"
    ),
    "both in #ifdef": routine("#ifdef A\n      real a\n@@\n      return\n#endif\n@@\n      b = 1"),
    "#include of declarations": routine('#include "declarations.h"\n@\n      q = 1'),
    "#include of actions": routine("      include 'SIZE'\n@\n#include \"actions.h\""),
    "internal routine": routine("@\n      contains\n      subroutine a\n      end subroutine"),
    "two definitions": f"#ifdef A\n{routine('@')}#else\n{routine('@')}#endif\n",
    "a dead definition": f"#if 0\n{routine('      call nekboost_step')}#endif\n{routine('@')}",
    "a definition in a C comment": f"/*\n{routine('      i = 1')}*/\n{routine('@')}",
    "a similar name": routine("      i = 1", "      subroutine userchk_old") + routine("@"),
    "a call switched off": routine("c     call nekboost_step\n@\n      i = 1"),
    "no final newline": routine("@").rstrip(),
}


def unmarked(sample, call="", guarded=""):
    return sample.replace("@@\n", guarded).replace("@\n", call)


def initialised(folder, text):
    for name, content in INCLUDED.items():
        (folder / name).write_text(content)
    (folder / "c.usr").write_bytes(text.encode("latin-1"))
    plan_init(folder).apply()
    return (folder / "c.usr").read_bytes().decode("latin-1")


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize("name", SAMPLES)
def test_the_call_is_the_first_action_and_nothing_else_changes(tmp_path, name, newline):
    result = initialised(tmp_path, unmarked(SAMPLES[name]).replace("\n", newline))
    assert result == (INCLUDE + unmarked(SAMPLES[name], CALL, GUARDED)).replace("\n", newline)
    again = plan_init(tmp_path)
    assert (again.changes, again.notes) == ([], [])


@pytest.mark.skipif(not shutil.which("gfortran"), reason="gfortran is not installed")
@pytest.mark.parametrize("macros", [[], ["-DA", "-DB"]])
def test_the_compiler_accepts_every_result_and_sees_one_call(tmp_path, macros):
    files = []
    for number, sample in enumerate(SAMPLES.values()):
        files.append(tmp_path / f"{number}.F")
        files[-1].write_bytes(initialised(tmp_path, unmarked(sample)).encode("latin-1"))
    (tmp_path / "nekboost.inc").write_text("      subroutine nekboost_step\n      end\n")
    command = ["gfortran", "-std=legacy", "-fopenmp", "-fsyntax-only", "-fdump-fortran-original"]
    done = subprocess.run([*command, *macros, *files], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr.decode("latin-1")
    assert done.stdout.count(b"CALL nekboost_step") == len(SAMPLES)


BLOCKS = st.recursive(
    st.lists(st.sampled_from(["      save\n", "      return\n", "c note\n"]), max_size=2).map(
        "".join
    ),
    lambda block: st.builds(
        "{}#ifdef {}\n{}#else\n{}#endif\n{}".format, block, st.sampled_from("AB"), *[block] * 3
    ),
    max_leaves=12,
)


def compiled_lines(text, macros):
    macros, active = set(macros), []
    for line in text.splitlines():
        word, *rest = line.split()
        if word in ("#ifdef", "#ifndef"):
            active.append((rest[0] in macros) == (word == "#ifdef"))
        elif word == "#else":
            active[-1] = not active[-1]
        elif word == "#endif":
            active.pop()
        elif all(active) and word == "#define":
            macros.add(rest[0])
        elif all(active) and word in ("save", "return", "call"):
            yield word


@given(BLOCKS)
def test_any_choice_of_macros_leaves_one_call_between_the_two_parts(tmp_path_factory, body):
    text = f"      subroutine userchk\n{body}      end\n"
    result = initialised(tmp_path_factory.mktemp("case"), text)
    for macros in ("", "A", "B", "AB"):
        expected = list(compiled_lines(text, macros))
        expected.insert([*expected, "return"].index("return"), "call")
        assert list(compiled_lines(result, macros)) == expected


@pytest.mark.parametrize(
    "text",
    ["", "c     subroutine userchk\nc     end", routine("      i = 1", "      subroutine useric")],
)
def test_a_missing_userchk_is_written(tmp_path, text):
    result = initialised(tmp_path, text)
    assert result.startswith(INCLUDE + text)
    assert result.endswith(f"-\n      subroutine userchk\n{CALL}      return\n      end\n")
    assert plan_init(tmp_path).changes == []


@pytest.mark.parametrize("first", ["\xef\xbb\xbf", "c -*- fortran -*-\n"])
def test_what_must_open_the_file_stays_first(tmp_path, first):
    sample = SAMPLES["empty"]
    assert initialised(tmp_path, first + unmarked(sample)) == first + INCLUDE + unmarked(
        sample, CALL
    )


@pytest.mark.parametrize(
    "text",
    [
        routine(f"      i = 1\n{CALL}"),
        routine("      if (i.gt.0) CALL NEKBOOST_STEP()"),
        routine("      call mine") + routine(CALL, "      subroutine mine"),
    ],
)
def test_a_call_of_the_users_own_is_kept_and_pointed_out(tmp_path, text):
    assert initialised(tmp_path, text) == INCLUDE + text
    assert "once per step" in plan_init(tmp_path).notes[0]


@pytest.mark.parametrize(
    "text, message",
    [
        (routine("      integer i; i = 1"), "line 2.*line of its own"),
        ("      subroutine userchk\n      integer i\n", "line 1.*no `end`"),
        (routine("#ifdef A"), "line 2.*no #endif"),
        (routine("#endif"), "line 2.*no #if"),
        ("      include 'nekboost.inc'\n", "line 1.*preprocessor"),
        (routine("      i = 1").encode("utf-16").decode("latin-1"), "utf-16.*Save it as"),
        (routine('#include "mixed.h"'), "mixed.h, line 2.*return early"),
    ],
)
def test_what_cannot_be_edited_safely_is_refused_untouched(tmp_path, text, message):
    (tmp_path / "mixed.h").write_text("      integer i\n      return\n")
    with pytest.raises(NekboostError, match=message):
        initialised(tmp_path, text)
    assert (tmp_path / "c.usr").read_bytes() == text.encode("latin-1")
    assert {path.name for path in tmp_path.iterdir()} == {"c.usr", "mixed.h", *INCLUDED}
