from pathlib import Path

import pytest

from nekboost.resources import CASE_TEMPLATES, SHIM_SOURCES

HOST = Path(__file__).parents[1] / "host"
FILES = [
    *sorted(SHIM_SOURCES.iterdir()),
    *sorted(HOST.iterdir()),
    *sorted(CASE_TEMPLATES.rglob("*.usr")),
]


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)
def test_nothing_stands_past_column_72(path):
    lines = enumerate(path.read_text().splitlines(), 1)
    assert [number for number, line in lines if len(line) > 72 or "\t" in line] == []
