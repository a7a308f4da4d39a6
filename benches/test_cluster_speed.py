"""Mixtures of 8 GB on two Dask workers, beside the same matrix in one process. On Linux."""

import json
import subprocess
import sys
import time

import bregman_ab as ab
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster
from test_growth import resident


def likelihoods(rows, columns):
    """Return a lazy array of blocks of 125 MB: noisy effects, under normals on a grid."""
    rng, grid = np.random.default_rng(0), np.linspace(-8, 8, columns)
    seen = rng.choice([-3, 0, 2], rows) + rng.standard_t(8, rows).clip(-5, 5)
    seen = da.from_array(seen[:, None], (-(-rows // 64), 1))
    return da.exp(-((seen - grid) ** 2) / 2)


def bytes_sent():
    """By all processes, on the loopback interface."""
    with open("/proc/net/dev") as lines:
        return next(int(line.split()[1]) for line in lines if line.strip().startswith("lo:"))


def timed(given):
    start = time.perf_counter()
    result = ab.mixture_proportions(given)
    assert result.converged
    return time.perf_counter() - start, result


def on_a_cluster(shape):
    local = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        given = likelihoods(*shape).persist()
        given.sum().compute()
        before = bytes_sent()
        seconds, result = timed(given)
        sent = bytes_sent() - before
    figures = {"iterations": result.iterations, "gap": result.gap, "peak": resident("VmHWM")}
    return {"seconds": seconds, "sent": sent, **figures}


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("shape", [(1_000_000, 1000), (100_000, 10_000)])
def test_eight_gigabytes(rows, against, shape):
    if against:
        pytest.skip("needs a cluster of each build")
    found = json.loads(subprocess.check_output([sys.executable, __file__, json.dumps(shape)]))
    matrix = np.empty(shape)
    likelihoods(*shape).store(matrix, lock=False)
    size = "{:,} x {:,}".format(*shape)
    rows.append({"kind": "cluster", "size": size, "alone": timed(matrix)[0], **found})


if __name__ == "__main__":
    print(json.dumps(on_a_cluster(json.loads(sys.argv[1]))))
