"""One result of every kind. Under a release, ``python results.py N`` stores format version N."""

import gzip
import pickle
import sys
from pathlib import Path

import bregman_ab as ab
import numpy as np
from bregman_ab import quantum
from scipy import sparse

SOURCE, DISTORTION = [0.5, 0.3, 0.2], [[0, 1, 2], [1, 2, 0], [3, 0, 1]]
CHANNEL, JOINT = [[0.9, 0.1], [0.2, 0.8]], [[9, 1], [8, 2], [1, 9]]
DAMPING, RHO = [[[1, 0], [0, 0.7**0.5]], [[0, 0.3**0.5], [0, 0]]], [[0.7, 0.1], [0.1, 0.3]]
WORDS = np.indices([2] * 8).reshape(8, -1).T


# Each point is repeated, which changes no optimum and lets the file be compressed.
CLOUDS, COPIES = np.sin(np.arange(400.0) ** 2).reshape(2, 100, 2) * 2, 116


def solve_all():
    return {
        "rate": ab.rate_distortion(SOURCE, DISTORTION, max_distortion=0.4, history=True),
        "rate curve": ab.rate_distortion_curve(SOURCE, DISTORTION, betas=[1, 2]),
        "rate batch": ab.rate_distortion_batch(SOURCE, DISTORTION, beta=[1, 2]),
        "basis": ab.dual_basis(DISTORTION),
        "capacity": ab.channel_capacity(CHANNEL, [0, 1], 0.2),
        "capacity curve": ab.capacity_cost_curve(CHANNEL, [0, 1], costs=[0.1, 0.2]),
        "capacity batch": ab.channel_capacity_batch([CHANNEL]),
        "bottleneck": ab.information_bottleneck(JOINT, 10, 2),
        "bottleneck curve": ab.information_bottleneck_curve(JOINT, [5, 10]),
        "minimum": ab.minimize(np.log, ab.Simplex(3), ([1, 2, 3], 2.5), convex=True),
        "divergence": ab.minimum_divergence(([1, 2, 3], 2.5), None, SOURCE),
        "quantum channel": quantum.ea_capacity(DAMPING),
        "fidelity": quantum.rate_distortion(RHO, max_distortion=0.1),
        "observable": quantum.rate_distortion(RHO, np.diag([0, 1, 1, 0]), beta=3),
        "banded": ab.rate_distortion(None, ab.PointDistortion(*[np.arange(64.0)] * 2), beta=9),
        "free": ab.rate_distortion(None, ab.PointDistortion([0, 1, 5], None), beta=0.5),
        "mixture": ab.mixture_proportions(CHANNEL),
        "continuous": ab.channel_capacity(ab.channels.Gaussian(2)),
        "unique": ab.unique_information([CHANNEL, [[0.3, 0.5], [0.6, 0.1]]]),
        "unique batch": ab.unique_information_batch([CHANNEL, [[0.3, 0.5], [0.6, 0.1]]]),
        "key": quantum.key_rate(
            [np.eye(2)], [np.diag(k) for k in np.eye(2)], ([[0, 1], [1, 0]], 0.5)
        ),
        "tomography": quantum.tomography([np.eye(2), [[0.6, 0.8], [0.8, -0.6]]], JOINT[:2]),
        "table": ab.fit_table(CHANNEL, {0: [3, 1], 1: [2, 2]}),
        "sparse table": ab.fit_table(sparse.csr_array(DISTORTION), [[1, 2, 3], [3, 2, 1]]),
        "weights": ab.calibrate_weights(JOINT, means=[5, 5]),
        "transport": ab.entropic_transport(SOURCE, None, DISTORTION, 0.5, tol=1e-12),
        "grid": ab.rate_distortion(None, ab.PointDistortion(WORDS, WORDS), beta=3),
        "grid plan": ab.entropic_transport(
            None, 1 + WORDS[:, 0], ab.PointDistortion(WORDS, WORDS), 1
        ),
    }


def between_clouds():
    """Transport between so many points that its plan is kept as coordinates and potentials."""
    clouds = [np.repeat(points, COPIES, axis=0) for points in CLOUDS]
    return ab.entropic_transport(None, None, ab.PointDistortion(*clouds, "absolute_error"), 3)


if __name__ == "__main__":
    stored = Path(__file__).with_name(f"version_{sys.argv[1]}.pickle")
    stored.write_bytes(pickle.dumps(solve_all(), protocol=4))
    clouds = stored.with_name(f"clouds_{sys.argv[1]}.pickle.gz")
    clouds.write_bytes(gzip.compress(pickle.dumps(between_clouds(), protocol=4), mtime=0))
