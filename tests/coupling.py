"""A solver coupled to the test's own process, for tests of maps without a job."""

import contextlib
import os
import socket
import subprocess
from dataclasses import replace

import numpy as np

from nekboost.maps.driver import Driver
from nekboost.outcomes import RunEnded, Status
from nekboost.state.messages import FIRST_RESIDUAL, Order
from nekboost.state.shards import Shards
from nekboost.wire.connection import VARIABLE, Connection
from nekboost.wire.listener import Listener
from nekboost.wire.ranks import Ranks


@contextlib.contextmanager
def coupled(command, folder, environment=os.environ):
    """Yields the driver and the layout."""
    details = Connection(1, 60_000, ())
    listener = Listener(details, "", None, "")
    replace(details, shards=((socket.gethostname(), listener.endpoint),)).write(folder / "link")
    with (folder / "solver.log").open("w") as log:
        given = {**environment, VARIABLE: str(folder / "link")}
        solver = subprocess.Popen(command, cwd=folder, env=given, stdout=log, stderr=log)

    def watch():
        assert solver.poll() is None, (folder / "solver.log").read_text()[-2000:]

    ranks = Ranks(listener, details.token, 60, watch, print)
    try:
        ranks.assemble(Shards())
        yield Driver(ranks), ranks.layout
    finally:
        ranks.dismiss(RunEnded(Status.CONVERGED, "done"))
        listener.close()
        try:
            solver.wait(10)
        finally:
            solver.terminate()


def own_rates(driver, layout, core, tolerances=(), steps=5):
    """Each field's largest rate of change in the solver's own steps from this state."""
    state = np.concatenate([core, np.zeros(layout.size - core.size)])
    driver.load(state, flatten=True, renew=True, clear_projection=True)
    records = driver.execute(Order(steps, tolerances=tolerances)).records
    return records[:, FIRST_RESIDUAL:].max(axis=0)
