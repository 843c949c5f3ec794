"""A built wheel works away from the checkout, shim and cases included."""

import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from processes import NEKBOOST, Workplace

from nekboost.resources import CASE_TEMPLATES, SHIM_NAME, shim


def test_the_wheel_carries_the_shim_and_the_cases(tmp_path):
    pytest.importorskip("hatchling", reason="building the wheel needs hatchling")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=Path(__file__).parents[1], check=True)
    site = tmp_path / "site"
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(site)

    place, env = Workplace(tmp_path / "work"), {"PYTHONPATH": str(site)}
    where = "from nekboost.resources import SHIM_SOURCES as path; print(path)"
    assert place.finish(place.start(sys.executable, "-c", where, env=env)).text.startswith(
        str(site)
    )
    for kind in (path.name for path in CASE_TEMPLATES.iterdir() if path.is_dir()):
        assert place.finish(place.start(*NEKBOOST, "case", kind, kind, env=env)).returncode == 0
        assert (place.folder / kind / SHIM_NAME).read_bytes() == shim()
