import pytest

from nekboost import NekboostError
from nekboost.nek.case_copy import copy_case
from nekboost.nek.case_settings import require_changeable
from nekboost.nek.par import read_par
from nekboost.nek.rea import Rea


@pytest.fixture
def folders(tmp_path):
    for name in ("case", "copy"):
        (tmp_path / name).mkdir()
    (tmp_path / "case/SESSION.NAME").write_text(f"c\n{tmp_path / 'case'}/\n")
    return tmp_path / "case", tmp_path / "copy"


def test_the_copy_has_the_new_values_and_cannot_write_to_the_users_fields(folders):
    case, copy = folders
    text = "[GENERAL]\r\nstartFrom = c0.f00001\r\n[velocity]\r\nViscosity = -50 # Re"
    (case / "c.par").write_text(text)
    for name in ("c0.f00001", "c0.f00002", "c.his"):
        (case / name).write_text("mine")
    copy_case(case, copy, {"viscosity": 0.01, "userParam03": -2.5})
    sections = read_par(copy / "c.par")
    assert float(sections["velocity"]["viscosity"]) == 0.01
    assert sections["general"] == {"startfrom": "c0.f00001", "userparam03": "-2.5"}
    assert {p.name for p in copy.iterdir()} == {"c.par", "c0.f00001", "c.his", "SESSION.NAME"}
    assert not any(path.is_symlink() for path in copy.iterdir())
    assert (copy / "SESSION.NAME").read_text() == "c\n./\n"


def test_a_rea_takes_its_properties_and_no_user_parameter(folders):
    case, copy = folders
    numbers = "".join(f" {k}.0 p{k}\n" for k in range(1, 11))
    (case / "c.rea").write_text(f"title\n 2.6\n 2\n 10 PARAMETERS FOLLOW\n{numbers}")
    copy_case(case, copy, {"viscosity": 0.25, "conductivity": 0.5})
    values = [float(Rea(copy / "c.rea").parameter(k).split()[0]) for k in range(1, 11)]
    assert values == [1, 0.25, 3, 4, 5, 6, 7, 0.5, 9, 10]
    with pytest.raises(NekboostError, match="no .par or .rea"):
        copy_case(case, copy, {"userParam01": 1.0})


@pytest.mark.parametrize("end", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("line", "is_refused"),
    [
        ("      call rans_init(ifcoeffs,coeffs,w_id,wd,m_id)", True),
        ("\tif (istep.eq.0) CALL RANS_KOMG_INIT(a)", True),
        ("c     call rans_init(a)", False),
        ("      x = 1 ! call rans_init(a)", False),
    ],
)
def test_a_rans_model_is_refused_another_viscosity(folders, end, line, is_refused):
    case, _ = folders
    (case / "c.usr").write_bytes(end.join(["      subroutine usrdat3", line, "      end"]).encode())
    require_changeable("userParam01", case)
    try:
        require_changeable("Re", case)
    except NekboostError as error:
        assert is_refused and "RANS" in str(error)
    else:
        assert not is_refused
