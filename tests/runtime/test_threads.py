"""How many threads a solve starts."""

import os
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="counts threads in /proc")

SCRIPT = """
import os, numpy as np, bregman_ab as ab
channel = np.random.default_rng(0).dirichlet(np.ones(1000), 1000)
before = len(os.listdir("/proc/self/task"))
ab.channel_capacity(channel, tol=0, max_iter=2, threads={threads})
print(1 + len(os.listdir("/proc/self/task")) - before)
"""


def threads_used(limit, threads=None):
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": limit}
    if limit is None:
        del environment["OMP_NUM_THREADS"]
    command = [sys.executable, "-c", SCRIPT.format(threads=threads)]
    return int(subprocess.check_output(command, env=environment))


@pytest.mark.parametrize("limit", ["1", "1,4"])
def test_the_default_respects_omp_num_threads(limit):
    assert threads_used(limit) == 1


def test_an_explicit_number_wins():
    assert threads_used("1", threads=3) == 3


def test_junk_or_a_limit_above_the_cores_changes_nothing():
    assert threads_used("many") == threads_used("999") == threads_used(None)
