"""The problems of a batch, and a cluster."""

from contextlib import contextmanager

import numpy as np
from distributed import Client, LocalCluster

RNG = np.random.default_rng(0)
CHANNELS, SOURCES, DISTORTIONS = (
    RNG.dirichlet(np.ones(4), size=(700, 5)),
    RNG.random((700, 5)),
    RNG.random((700, 5, 4)),
)


@contextmanager
def local_cluster(**keywords):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**local, **keywords) as cluster, Client(cluster) as client:
        yield cluster, client
