"""Fixtures that several test modules share."""

import os

import pytest

# The tests run on several workers, whose BLAS threads would only compete for the same cores.
for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(name, "1")


@pytest.fixture
def dask_client(request):
    """A client of two workers that listen on loopback only.

    They are processes, unless a test asks for "threads", which spares their imports. Tasks are
    serialized either way.
    """
    processes = getattr(request, "param", "processes") == "processes"
    distributed = pytest.importorskip("distributed")
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "protocol": "tcp://"}
    # The scheduler serves HTTP even with no dashboard, so let it take any free port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            processes=processes,
            threads_per_worker=1,
            scheduler_kwargs=scheduler,
            **loopback,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client
