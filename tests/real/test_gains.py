"""Transient growth on real Nek5000, held against a plain run. See docs/gains.md."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from real.ready import MARKS
from real.test_stability import AMPLITUDE, marched, named, nekboost, plus, values

from nekboost.nek.field_reader import read_field
from nekboost.storage.records import read_summary

pytestmark = MARKS


@pytest.mark.parametrize("name", named("branch"))
def test_a_plain_run_from_the_optimum_ends_on_its_response(name, nek_cases, tmp_path):
    source = nek_cases / name
    _, span = marched(source, tmp_path / "span", read_field(source / "marched.f00001"))
    folder = shutil.copytree(source, tmp_path / "growth")
    done = nekboost(folder, name, "growth", "--time", span)
    assert done.returncode == 0, done.stdout
    base = read_field(Path(read_summary(folder / "nekboost.out")["base_flow"]))
    start, response = (
        read_field(folder / f"nekboost.out/growth/{stem}0.f00001") for stem in ("input", "response")
    )
    calm, _ = marched(source, tmp_path / "calm", base)
    disturbed, _ = marched(source, tmp_path / "disturbed", plus(base, start, AMPLITUDE))
    error = (disturbed - calm) / AMPLITUDE - values(response)
    assert np.linalg.norm(error) < 0.02 * np.linalg.norm(values(response) - values(start))
