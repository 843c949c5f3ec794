import sys
from pathlib import Path

import pytest
from host_checks import needs_mumps

CHECKS = Path(__file__).parents[1] / "distributed_checks.py"


@needs_mumps
@pytest.mark.parametrize(
    "check",
    [
        "solves_are_those_of_the_dense_matrix",
        "large_blocks_have_32_bits_in_any_units_and_are_refined",
        "what_is_singular_on_one_process_is_so_on_all",
        "pivots_that_outgrow_the_workspace_get_more",
        "factors_are_freed_once_all_have_let_them_go",
        "a_missing_or_serial_mumps_is_named_on_all",
    ],
)
def test_on_three_processes(workplaces, check):
    place = workplaces()
    # Under `-m mpi4py`, a failure on one process ends all.
    python = sys.executable, "-W", "error::RuntimeWarning", "-m", "mpi4py"
    process = place.finish(place.start("mpirun", "-np", 3, *python, CHECKS, check))
    assert (process.returncode, process.text) == (0, "")
