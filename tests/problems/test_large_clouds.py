"""Clouds of points with too many pairs to store, whose kernel is computed in each sweep.

Repeating each point changes no optimum, so a small problem is the oracle of a large one.
"""

import gzip
import pickle
import subprocess
import sys
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import rel_entr
from stored.results import CLOUDS, COPIES, between_clouds


def stored():
    path = Path(__file__).parents[1] / "stored/clouds_6.pickle.gz"
    return pickle.loads(gzip.decompress(path.read_bytes()))


@pytest.mark.parametrize("solve", [between_clouds, stored])
def test_transport_has_the_plan_of_sinkhorn(solve):
    cost, reg, columns = cdist(*CLOUDS, "cityblock"), 3, np.ones(100)
    kernel = np.exp(-cost / reg)
    for _ in range(200):
        rows = 0.01 / (kernel @ columns)
        columns = 0.01 / (rows @ kernel)
    plan = rows[:, None] * kernel * columns
    optimum, result = (plan * cost + reg * rel_entr(plan, 1e-4)).sum(), solve()
    assert result.lower - 1e-14 <= optimum <= result.upper + 1e-14
    assert result.cost == pytest.approx((plan * cost).sum(), abs=1e-6)
    assert len(pickle.dumps(result)) < 4e6
    np.testing.assert_allclose(result.plan[::COPIES, ::COPIES] * COPIES**2, plan, rtol=1e-4)


def test_rate_distortion_brackets_the_optimum_of_the_matrix():
    source = np.r_[0, np.random.default_rng(0).dirichlet(np.ones(99))]
    distortion = cdist(*CLOUDS, "sqeuclidean")
    optimum = ab.rate_distortion(source, distortion, max_distortion=1, tol=1e-12).rate
    weights, *points = (np.repeat(array, COPIES, axis=0) for array in (source, *CLOUDS))
    result = ab.rate_distortion(weights, ab.PointDistortion(*points), max_distortion=1, tol=0.1)
    assert result.lower <= optimum <= result.upper
    assert len(pickle.dumps(result)) < 4e6
    joint = source[:, None] * result.conditional[::COPIES].reshape(100, 100, COPIES).sum(axis=2)
    np.testing.assert_allclose(joint.sum(axis=1), source, atol=1e-14)
    assert (joint * distortion).sum() == pytest.approx(1, abs=1e-10)
    rate = rel_entr(joint, np.outer(source, joint.sum(axis=0))).sum() / np.log(2)
    assert rate == pytest.approx(result.rate, abs=1e-9)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "call",
    [
        "ab.entropic_transport(None, None, points(20_000, 20_000, 3), 500, tol=0.1)",
        "ab.rate_distortion(None, points(100_000, 2500, 4), beta=1, tol=1)",
    ],
    ids=["transport", "rate-distortion"],
)
def test_memory_follows_the_points_and_not_their_pairs(call):
    script = f"""
import bregman_ab as ab, numpy as np
normal = np.random.default_rng(0).normal
points = lambda n, m, d: ab.PointDistortion(normal(size=(n, d)), normal(size=(m, d)))
assert {call}.converged
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
    assert 1024 * int(subprocess.check_output([sys.executable, "-c", script])) < 200e6
