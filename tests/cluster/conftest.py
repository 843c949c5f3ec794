import itertools

import pytest
from private_cluster import NODES, Cluster, obstacle
from slurm_jobs import case_on


@pytest.fixture(scope="session")
def private_cluster(tmp_path_factory):
    if reason := obstacle():
        pytest.skip(reason)
    visible = [tmp_path_factory.getbasetemp()]
    with Cluster(tmp_path_factory.mktemp("cluster"), visible, node_timeout=20) as cluster:
        yield cluster


@pytest.fixture
def cluster(private_cluster):
    """With all nodes up and idle, whatever the last test did."""
    yield private_cluster
    private_cluster.run("scancel", "--user=root")
    for node in NODES:
        if not private_cluster.is_up(node):
            private_cluster.boot(node)
    private_cluster.wait_for_idle_nodes()


@pytest.fixture(scope="session")
def new_case(private_cluster, host):
    numbers = itertools.count()

    def make(binary=host, **settings):
        case = case_on(private_cluster, f"case {next(numbers)}", binary)
        case.configure(**settings)
        return case

    return make
