import re
import shutil
import subprocess

import numpy as np
import pytest
from scipy.integrate import simpson

from nekboost.nek import blasius
from nekboost.resources import CASE_TEMPLATES


def test_wall_shear_and_displacement_are_the_classical_constants():
    assert blasius.profile(0.0)[2] == pytest.approx(0.332057336215, abs=1e-11)
    assert blasius.displacement_constant() == pytest.approx(1.7207876575, abs=1e-9)


def test_velocity_solves_the_boundary_layer_equations():
    viscosity, x, y, h = 2e-3, 20.0, np.linspace(0.05, 4, 30), 1e-4
    u, v = blasius.velocity(x, y, viscosity)
    ahead, behind, below, above = (
        np.array(blasius.velocity(x + dx, y + dy, viscosity))
        for dx, dy in ((-h, 0), (h, 0), (0, -h), (0, h))
    )
    along, up = (behind - ahead) / (2 * h), (above - below) / (2 * h)
    diffusion = viscosity * (above[0] - 2 * u + below[0]) / h**2
    assert along[0] + up[1] == pytest.approx(0, abs=1e-7)
    assert u * along[0] + v * up[0] == pytest.approx(diffusion, abs=1e-7)


def test_displacement_thickness_is_the_velocity_deficit():
    distance, y = blasius.leading_edge_distance(0.4, 2e-3), np.linspace(0, 5, 801)
    assert simpson(1 - blasius.velocity(distance, y, 2e-3)[0], x=y) == pytest.approx(0.4)
    assert blasius.displacement_thickness(distance, 2e-3) == pytest.approx(0.4)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_the_cases_fortran_inflow_is_the_same_flow(tmp_path):
    usr = (CASE_TEMPLATES / "roughness" / "roughness.usr").read_text()
    routines = re.findall(r"^ +subroutine blasius_.*?^ +end$", usr, re.M | re.S)
    driver = """
      do i = 0, 59
         call blasius_flow(-6.0,0.077*i,0.002,0.4,u,v)
         print *, u, v
      enddo
      end
"""
    (tmp_path / "inflow.f").write_text(driver + "\n".join(routines) + "\n")
    flags = ["-fdefault-real-8", "-fcheck=bounds"]
    subprocess.run(["gfortran", *flags, "inflow.f", "-o", "inflow"], cwd=tmp_path, check=True)
    printed = subprocess.run([tmp_path / "inflow"], capture_output=True, text=True, check=True)
    distance = blasius.leading_edge_distance(0.4, 0.002) - 6
    expected = np.array(blasius.velocity(distance, 0.077 * np.arange(60), 0.002))
    assert pytest.approx(expected, abs=1e-8) == np.loadtxt(printed.stdout.splitlines()).T
