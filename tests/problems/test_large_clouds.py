"""Clouds of points with too many pairs to store, whose kernel is computed in each sweep."""

import pickle
import subprocess
import sys

import bregman_ab as ab
import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

METRICS = {"squared_error": "sqeuclidean", "absolute_error": "cityblock"}
# Each point is repeated this often. That changes no optimum, and the small problem is the oracle.
COPIES = 100


def clouds(seed, dimension):
    """Return 130 and 90 points with their weights, of which one on each side is zero."""
    rng = np.random.default_rng(seed)
    x, y = rng.normal(size=(130, dimension)), rng.normal(0.3, size=(90, dimension))
    p, q = rng.dirichlet(np.ones(130)), rng.dirichlet(np.ones(90))
    p[3] = q[5] = 0
    return x, y, p / p.sum(), q / q.sum()


def repeated(*arrays):
    return [np.repeat(array, COPIES, axis=0) for array in arrays]


def merged(matrix):
    return matrix.reshape(130, COPIES, 90, COPIES).sum(axis=(1, 3))


@pytest.mark.parametrize(("metric", "dimension"), [("squared_error", 3), ("absolute_error", 2)])
def test_transport_has_the_plan_of_sinkhorn(metric, dimension):
    x, y, p, q = clouds(0, dimension)
    cost, reg, columns = cdist(x, y, METRICS[metric]), 3, np.ones(90)
    kernel = np.exp(-cost / reg)
    for _ in range(200):
        rows = p / (kernel @ columns)
        columns = q / (rows @ kernel)
    plan = rows[:, None] * kernel * columns
    points = ab.PointDistortion(*repeated(x, y), metric)
    result = ab.entropic_transport(*repeated(p / COPIES, q / COPIES), points, reg)
    optimum = (plan * cost + reg * rel_entr(plan, np.outer(p, q))).sum()
    assert result.lower - 1e-12 <= optimum <= result.upper + 1e-12
    assert result.cost == pytest.approx((plan * cost).sum(), abs=1e-6)
    stored = pickle.dumps(result)
    assert len(stored) < 4e6
    np.testing.assert_allclose(merged(pickle.loads(stored).plan), plan, atol=1e-7)


@pytest.mark.parametrize("target", ["beta", "max_distortion"])
def test_rate_distortion_brackets_the_optimum_of_the_matrix(target):
    x, y, p, _ = clouds(1, 4)
    distortion = cdist(x, y, "sqeuclidean")
    known = ab.rate_distortion(p, distortion, beta=0.8, tol=1e-12)
    aim = {target: 0.8 if target == "beta" else known.distortion}
    optimum = known.value if target == "beta" else known.rate
    source, *points = repeated(p / COPIES, x, y)
    result = ab.rate_distortion(source, ab.PointDistortion(*points), tol=1e-2, **aim)
    assert result.converged
    assert result.lower <= optimum <= result.upper
    assert len(pickle.dumps(result)) < 4e6
    conditional = merged(result.conditional) / COPIES
    np.testing.assert_allclose(conditional.sum(axis=1), 1, atol=1e-12)
    assert p @ (conditional * distortion).sum(axis=1) == pytest.approx(result.distortion, abs=1e-10)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    "call",
    [
        "ab.entropic_transport(None, None, points(20_000, 20_000, 3), 50, tol=1e-2)",
        "ab.rate_distortion(None, points(100_000, 2500, 4), beta=1, tol=0.5)",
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
