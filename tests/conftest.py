import os
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import settings
from processes import Workplace

from nekboost.resources import SHIM_NAME, shim

SOURCES = Path(__file__).parent / "host"
RELEASED = SOURCES.with_name("released")
# What Nek5000's build passes for a .usr file, and run-time checks.
FLAGS = ["-cpp", "-fdefault-real-8", "-fdefault-double-8", "-std=legacy", "-O1", "-fcheck=bounds"]

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def folder_from_environment(variable, what):
    if not os.environ.get(variable):
        pytest.skip(f"{variable} is unset: it names the folder of {what}")
    return Path(os.environ[variable])


@pytest.fixture(scope="session")
def outside_data():
    return folder_from_environment("NEKBOOST_TEST_DATA", "third-party test files")


@pytest.fixture(scope="session")
def nek_cases():
    return folder_from_environment("NEKBOOST_NEK_CASES", "ready-built Nek5000 cases")


@pytest.fixture(scope="session")
def build_host(tmp_path_factory):
    missing = [tool for tool in ("gfortran", "mpifort", "mpirun") if not shutil.which(tool)]
    if missing:
        give_up = pytest.fail if os.environ.get("NEKBOOST_REQUIRE_FORTRAN") else pytest.skip
        give_up(f"the Fortran host needs {', '.join(missing)}: install gfortran and Open MPI")

    def build(*extra, text=None):
        folder = tmp_path_factory.mktemp("host")
        (folder / SHIM_NAME).write_bytes(text or shim())
        sources = [SOURCES / "host.F", SOURCES / "services.F"]
        command = ["mpifort", *FLAGS, f"-I{SOURCES}", "-I.", *sources, *extra]
        result = subprocess.run(
            [*command, "-o", "host"], cwd=folder, capture_output=True, text=True
        )
        assert result.returncode == 0, result.stderr
        return folder / "host"

    return build


@pytest.fixture(scope="session")
def host(build_host):
    return build_host()


@pytest.fixture(scope="session")
def released_host(build_host):
    return build_host(text=(RELEASED / "82d2235" / SHIM_NAME).read_bytes())


@pytest.fixture(scope="session")
def second_released_host(build_host):
    return build_host(text=(RELEASED / "68b31e6" / SHIM_NAME).read_bytes())


@pytest.fixture
def workplaces(tmp_path):
    made = []

    def make(name="case", host=None):
        made.append(Workplace(tmp_path / name, host))
        return made[-1]

    yield make
    for place in made:
        place.clean_up()


@pytest.fixture
def place(workplaces):
    return workplaces()


@pytest.fixture
def case(workplaces, host):
    return workplaces(host=host)
