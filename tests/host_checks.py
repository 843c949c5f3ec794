"""What a run of the Fortran host must end with."""

import csv
import functools
import importlib.util

import numpy as np
import pytest
from processes import NEKBOOST
from scipy.linalg import eig
from scipy.optimize import fsolve

from nekboost.storage.records import read_history

POINTS = 32
STRIDES = ("--stepping", "strides")
needs_mpi4py = pytest.mark.skipif(
    not importlib.util.find_spec("mpi4py"), reason="shards need mpi4py: install the mpi extra"
)
needs_mumps = pytest.mark.skipif(
    not importlib.util.find_spec("mumps"), reason="factors on shards need the mumps extra"
)


def read_field(path):
    """u, v and the scalar along the line."""
    values = np.frombuffer(path.read_bytes()[136 + POINTS :])
    u, v = values[2 * POINTS : 4 * POINTS].reshape(-1, 2, 4).transpose(1, 0, 2).reshape(2, -1)
    return u, v, values[4 * POINTS :]


@functools.cache
def steady_state(b=2.6):
    """The host's equations, written again and solved by Newton's method."""
    feed = 1 + 0.2 * np.cos(np.pi * (np.arange(POINTS) + 0.5) / POINTS)

    def rates(both):
        u, v = both.reshape(2, -1)
        du, dv = (0.002 * POINTS**2 * np.diff(np.pad(w, 1, "edge"), 2) for w in (u, v))
        return np.concatenate([feed - (b + 1) * u + u * u * v + du, b * u - u * u * v + dv])

    return fsolve(rates, np.repeat([1.0, b], POINTS), xtol=1e-13).reshape(2, -1)


def jacobian(b=2.6):
    u, v = steady_state(b)
    closed = np.diff(np.pad(np.eye(POINTS), ((1, 1), (0, 0)), "edge"), 2, axis=0)
    diffusion, grown = 0.002 * POINTS**2 * closed, np.diag(2 * u * v - b)
    return np.block(
        [[diffusion + grown - np.eye(POINTS), np.diag(u * u)], [-grown, diffusion - np.diag(u * u)]]
    )


def exact_modes(b=2.6):
    """Eigenvalues, and direct and adjoint modes as rows; most unstable first, each pair once."""
    values, left, right = eig(jacobian(b), left=True)
    order = [k for k in np.argsort(-values.real) if values[k].imag >= 0]
    return values[order], right.T[order], left.T[order]


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def assert_base_flow(case, process, name="BF_host0.f00001"):
    assert process.returncode == 0, process.text
    assert (case.summary["status"], case.summary["base_flow"]) == (
        "converged",
        str(case.folder / name),
    )
    np.testing.assert_allclose(read_field(case.folder / name)[:2], steady_state(), atol=1e-6)
    assert read_history(case.out)["step"].tolist() == list(range(1, case.summary["steps"] + 1))


def sharded(case, *flags, ranks=2, command="serve"):
    server = case.start("mpirun", "-np", 2, *NEKBOOST, command, "--sharded", *flags)
    case.finish(case.start_solver(ranks))
    assert "\x1b" not in case.finish(server).text
    return server
