import numpy as np
import pytest

from nekboost import NekboostError
from nekboost.post.quantities.oscillation import oscillations
from nekboost.post.reading.probe_history import read_probes

TIME = np.round(0.1 * np.arange(1, 301), 6)
HEAD = "2\n2.0 0.0\n4.0 0.5\n"


def rows(time, frequency=0.165):
    return "".join(
        f"{t:15.7E}{1.0:15.7E}{size * np.sin(2 * np.pi * frequency * t):15.7E}{-0.25:15.7E}\n"
        for t in time
        for size in (0.3, 0.1)
    )


def read(tmp_path, content):
    (tmp_path / "a.his").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_probes(tmp_path / "a.his")


PLAIN = HEAD + rows(TIME)
HALF_A_STEP = rows(TIME[200:201]).splitlines(keepends=True)[0]
SAME = {
    "commas": PLAIN.replace("2.0 0.0", "2.0, 0.0").replace("4.0 0.5", "4.0,0.5"),
    "fortran": PLAIN.replace("2.0 0.0", "2.d0 0.d0").replace("0.5\n", "5.-1\n", 1),
    "comments": "2 ! points\n2.0 0.0 ! in the wake\n\n4.0 0.5 second\n" + rows(TIME),
    "mark": PLAIN.encode("utf-8-sig"),
    "utf-16": PLAIN.encode("utf-16"),
    "crlf": PLAIN.replace("\n", "\r\n"),
    "no last newline": PLAIN.rstrip(),
    "cut in a number": PLAIN + rows([30.1])[:-5],
    "restart at its end": HEAD + rows(TIME[:200]) + rows(TIME[199:]),
    "restart from earlier": HEAD + rows(TIME[:200]) + rows(TIME[150:290]) + rows(TIME[285:]),
    "killed within a step": HEAD + rows(TIME[:200]) + HALF_A_STEP + rows(TIME[150:]),
    "joined files": HEAD + rows(TIME[:200]) + HEAD + rows(TIME[150:]),
    "a new run": HEAD + rows(TIME - 5, frequency=0.4) + rows(TIME),
}


@pytest.mark.parametrize("name", SAME)
def test_a_history_as_people_have_it_reads_as_the_plain_one(tmp_path, name):
    found, plain = read(tmp_path, SAME[name]), read(tmp_path, PLAIN)
    assert found.positions.tolist() == [[2, 0], [4, 0.5]]
    assert np.array_equal(found.time, TIME) and np.array_equal(found.velocity, plain.velocity)
    assert [fit.frequency for fit in oscillations(found)] == pytest.approx([0.165] * 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "it is empty"),
        ("probes\n" + PLAIN, "line 1 should be the number of probes"),
        (PLAIN.replace("4.0 0.5", "4.0;0.5"), "line 3 should be a probe's position"),
        (HEAD + rows(TIME[:9]) + "  1.0E+00  1.0\n" + rows(TIME), "line 22 should be a row of 4"),
        (HEAD + HALF_A_STEP, "no time has a row for each of its 2 probes"),
    ],
    ids=range(5),
)
def test_a_bad_history_is_refused_with_its_line(tmp_path, content, cause):
    with pytest.raises(NekboostError, match=cause):
        read(tmp_path, content)
