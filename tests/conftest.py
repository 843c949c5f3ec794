import os
from pathlib import Path

import pytest
from hypothesis import settings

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
