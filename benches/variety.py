"""A varied set of problems for `auto`."""

from functools import partial

import bregman_ab as ab
import numpy as np
import problems


def rate(source, distortion, **target):
    return partial(ab.rate_distortion, source, distortion, base="e", **target)


def capacity(channel, *budget):
    return partial(ab.channel_capacity, channel, *budget)


def on_points(source, samples, reproductions=None, metric="squared_error"):
    reproductions = samples if reproductions is None else reproductions
    return source, ab.PointDistortion(samples, reproductions, metric)


def warmed(solve, **earlier):
    return partial(solve, init=solve(**earlier))


def hamming(size):
    return np.random.default_rng(0).dirichlet(np.full(size, 5.0)), 1 - np.eye(size)


def peaked_channel(size, concentration):
    return np.random.default_rng(0).dirichlet(np.full(size, concentration), size)


def samples(count):
    return on_points(None, np.random.default_rng(0).normal(size=count), np.linspace(-4, 4, 300))


def scattered_channel(size):
    from scipy import sparse

    return sparse.csr_array(np.where((dense := peaked_channel(size, 0.01)) > 1e-4, dense, 0))


PROBLEMS = {
    "smooth: photograph, beta 0.001": lambda: rate(*problems.photograph(), beta=0.001),
    "smooth: photograph, beta 0.01": lambda: rate(*problems.photograph(), beta=0.01),
    "smooth: photograph, D 300": lambda: rate(*problems.photograph(), max_distortion=300),
    "smooth: photograph, 1 nat": lambda: rate(*problems.photograph(), max_rate=1),
    "smooth: Gaussian, beta 2": lambda: rate(*problems.gaussian(), beta=2),
    "smooth: Gaussian 1000, beta 10": lambda: rate(*problems.gaussian(1000), beta=10),
    "smooth: Gaussian 1000, D 0.1": lambda: rate(*problems.gaussian(1000), max_distortion=0.1),
    "smooth: Laplacian, beta 2": lambda: rate(*problems.laplacian(), beta=2),
    "smooth: plane 20x20, beta 3": lambda: rate(*on_points(*problems.gaussian_plane(20)), beta=3),
    "smooth: Gaussian channel 400": lambda: capacity(problems.gaussian_channel(400)),
    "smooth: the same with a cost": lambda: capacity(
        problems.gaussian_channel(400), np.linspace(-1, 1, 400) ** 2, 0.2
    ),
    "banded: photograph, beta 0.03": lambda: rate(*problems.photograph(), beta=0.03),
    "banded: photograph, beta 0.1": lambda: rate(*problems.photograph(), beta=0.1),
    "banded: photograph, beta 1": lambda: rate(*problems.photograph(), beta=1),
    "banded: photograph, beta 5": lambda: rate(*problems.photograph(), beta=5),
    "banded: photograph, D 5": lambda: rate(*problems.photograph(), max_distortion=5),
    "banded: Laplacian, beta 10": lambda: rate(*problems.laplacian(), beta=10),
    "banded: Gaussian, D 0.005": lambda: rate(*problems.gaussian(), max_distortion=0.005),
    "banded: 1024 levels, beta 0.05": lambda: rate(
        *on_points(*problems.twelve_bits(1024)), beta=0.05
    ),
    "banded: 1024 levels, absolute error": lambda: rate(
        *on_points(*problems.twelve_bits(1024), None, "absolute_error"), beta=0.5
    ),
    "banded: plane 32x32, D 0.1": lambda: rate(
        *on_points(*problems.gaussian_plane(32)), max_distortion=0.1
    ),
    "full: Hamming 300, beta 8": lambda: rate(*hamming(300), beta=8),
    "full: Hamming 300, D 0.3": lambda: rate(*hamming(300), max_distortion=0.3),
    "full: random 400, beta 1000": lambda: rate(*problems.random_source(400, 400), beta=1000),
    "full: peaked channel 500": lambda: capacity(peaked_channel(500, 0.01)),
    "full: dense deletion, 8 bits": lambda: capacity(problems.deletion_channel(8).toarray()),
    "random: channel 16": lambda: capacity(problems.random_channel(16, 16)),
    "random: channel 256": lambda: capacity(problems.random_channel(256, 256)),
    "random: channel 1024": lambda: capacity(problems.random_channel(1024, 1024)),
    "random: source 400, beta 30": lambda: rate(*problems.random_source(400, 400), beta=30),
    "random: source 256, D 0.05": lambda: rate(
        *problems.random_source(256, 256), max_distortion=0.05
    ),
    "tall: source 20000x64": lambda: rate(*problems.random_source(20000, 64), beta=30),
    "tall: 5000 samples, D 0.1": lambda: rate(*samples(5000), max_distortion=0.1),
    "tall: 5000 samples, beta 100": lambda: rate(*samples(5000), beta=100),
    "tall: channel 20000x64": lambda: capacity(problems.random_channel(20000, 64)),
    "wide: source 64x20000": lambda: rate(*problems.random_source(64, 20000), beta=30),
    "wide: channel 64x20000": lambda: capacity(problems.random_channel(64, 20000)),
    "sparse: deletion, 9 bits": lambda: capacity(problems.deletion_channel(9)),
    "sparse: band of 5, 5000 inputs": lambda: capacity(problems.banded_channel(5000)),
    "sparse: scattered 600": lambda: capacity(scattered_channel(600)),
    "warm: photograph, beta 0.01": lambda: warmed(
        rate(*problems.photograph(), beta=0.01), beta=0.0101
    ),
    "warm: photograph, beta 0.1": lambda: warmed(
        rate(*problems.photograph(), beta=0.1), beta=0.101
    ),
    "warm: Gaussian, D 0.05": lambda: warmed(
        rate(*problems.gaussian(), max_distortion=0.05), max_distortion=0.052
    ),
    "warm: random source, beta 30": lambda: warmed(
        rate(*problems.random_source(400, 400), beta=30), beta=31
    ),
    "warm: deletion, 9 bits": lambda: warmed(capacity(problems.deletion_channel(9)), tol=1e-3),
}
