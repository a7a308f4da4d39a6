"""Time and peak memory as problems grow. Each runs in a process of its own, on Linux."""

import json
import subprocess
import sys
import time
from pathlib import Path

import bregman_ab as ab
import matrix_free
import numpy as np
import problems
import pytest
from scipy import sparse


def capacity(channel, **options):
    size = channel.nbytes if isinstance(channel, np.ndarray) else 12 * channel.nnz
    return lambda: ab.channel_capacity(channel, **options), size


def rate(problem, **target):
    return lambda: ab.rate_distortion(*problem, base="e", **target), problem[1].nbytes


def points(samples, others):
    given = ab.PointDistortion(
        np.random.default_rng(0).normal(size=samples), np.linspace(-4, 4, others)
    )
    return lambda: ab.rate_distortion(None, given, max_distortion=0.1), 8 * samples * others


def cloud_rate(samples, others):
    normal = np.random.default_rng(0).normal
    given = ab.PointDistortion(normal(size=(samples, 4)), normal(size=(others, 4)))
    return lambda: ab.rate_distortion(None, given, beta=1, tol=1e-6), 8 * samples * others


def cloud_transport(size, _):
    normal = np.random.default_rng(0).normal
    given = ab.PointDistortion(normal(size=(size, 3)), normal(0.5, size=(size, 3)))
    return lambda: ab.entropic_transport(None, None, given, 0.5), 8 * size * size


def sparse_seed(size, _):
    rng = np.random.default_rng(0)
    cells = np.repeat(np.arange(size), 6), rng.integers(size, size=6 * size)
    seed, truth = (
        sparse.csr_array((rng.lognormal(size=6 * size), cells), (size, size)) for _ in range(2)
    )
    margins = [truth.sum(axis=1), truth.sum(axis=0)]
    return lambda: ab.fit_table(seed, margins), 12 * seed.nnz


def mixture(likelihoods):
    stored = likelihoods.nbytes if hasattr(likelihoods, "nbytes") else 12 * likelihoods.nnz
    return lambda: ab.mixture_proportions(likelihoods), stored


def levels(size, _):
    source, places = problems.twelve_bits(size)
    given = ab.PointDistortion(places, places)
    return lambda: ab.rate_distortion(source, given, beta=0.05, base="e"), 8 * size * size


def plane(size, _):
    source, places = problems.gaussian_plane(round(size**0.5))
    given = ab.PointDistortion(places, places)
    return lambda: ab.rate_distortion(source, given, beta=10, base="e"), 8 * size * size


def images(size, _):
    source, places = problems.gaussian_plane(round(size**0.5))
    given, target = ab.PointDistortion(places, places), 1.2 + np.sin(places @ [2, 1])
    return lambda: ab.entropic_transport(source, target, given, 0.05), 8 * size * size


def paulis(_, side):
    counts = matrix_free.pauli_counts(side.bit_length() - 1)
    return lambda: ab.quantum.pauli_tomography(counts, tol=1e-6), counts.nbytes


def fidelity(size, _):
    root = np.random.default_rng(0).normal(size=(size, size))
    state = root @ root.T / (root**2).sum()
    return lambda: ab.quantum.rate_distortion(state, max_distortion=0.5), state.nbytes


def table(rows, columns):
    shape = [round(side**0.5) for side in (rows, rows, columns, columns)]
    margins, seed = problems.pair_margins(shape), np.random.default_rng(1).uniform(1, 2, shape)
    return lambda: ab.fit_table(seed, margins), seed.nbytes


def survey(units, width):
    covariates, means = problems.biased_sample(units, width)
    return lambda: ab.calibrate_weights(covariates, means=means), covariates.nbytes


def transport(size, _):
    source, target, cost = problems.planar_transport(size)
    return lambda: ab.entropic_transport(source, target, cost, 1e-3), cost.nbytes


def documents(count, words, alpha):
    counts = problems.word_counts(count, words)
    return lambda: ab.information_bottleneck(counts, 1000, 20, alpha=alpha), 12 * counts.nnz


FAMILIES = {
    "Capacity, random": lambda n, m: capacity(problems.random_channel(n, m)),
    "Capacity, Gaussian": lambda n, _: capacity(problems.gaussian_channel(n)),
    "Capacity, sparse with a band of 5, to 1e-6": lambda n, _: capacity(
        problems.banded_channel(n), tol=1e-6
    ),
    "Rate-distortion, random, beta 30": lambda n, m: rate(problems.random_source(n, m), beta=30),
    "Rate-distortion, Gaussian, D 0.1": lambda n, _: rate(problems.gaussian(n), max_distortion=0.1),
    "Rate-distortion, points, D 0.1": points,
    "Rate-distortion, points in 4-d, beta 1, to 1e-6": cloud_rate,
    "Rate-distortion, levels as points, beta 0.05": levels,
    "Rate-distortion, Gaussian on a grid, beta 10": plane,
    "Mixture, normal scales": lambda n, m: mixture(problems.normal_scale_mixture(n, m)),
    "Mixture, sparse reads": lambda n, m: mixture(problems.transcript_reads(n, m)),
    "Bottleneck of documents, alpha 0": lambda n, m: documents(n, m, 0),
    "Bottleneck of documents, alpha 1": lambda n, m: documents(n, m, 1),
    "Table of four axes, pair margins": table,
    "Table, sparse with 600,000 cells": sparse_seed,
    "Survey weights": survey,
    "Transport, reg 0.001": transport,
    "Transport, points in 3-d, reg 0.5": cloud_transport,
    "Transport between images, reg 0.05": images,
    "Pauli tomography, to 1e-6": paulis,
    "Quantum rate-distortion, entanglement fidelity": fidelity,
}
SQUARE, LONG = [(4000, 4000)], [(100_000, 64), (64, 100_000)]
SIZES = [
    SQUARE + LONG,
    SQUARE,
    [(100_000, 100_004)],
    SQUARE + LONG,
    SQUARE,
    [(50_000, 2000)],
    [(100_000, 2500)],
    [(65_536, 65_536)],
    [(65_536, 65_536)],
    [(1_000_000, 40)],
    [(1_000_000, 100_000)],
    [(100_000, 50_000)],
    [(100_000, 50_000)],
    [(10_000, 10_000)],
    [(100_000, 100_000)],
    [(10_000_000, 20)],
    [(3200, 3200)],
    [(20_000, 20_000)],
    [(65_536, 65_536)],
    [(3**10, 2**10)],
    [(64, 64)],
]


def resident(name):
    return 1024 * int(Path("/proc/self/status").read_text().split(name + ":")[1].split()[0])


def measure(family, rows, columns):
    solve, given = FAMILIES[family](rows, columns)
    ab.channel_capacity(problems.random_channel(64, 64))
    # Resets the peak, so that building the input does not count.
    Path("/proc/self/clear_refs").write_text("5")
    before, times = resident("VmRSS"), []
    while sum(times) < 1:
        result, start = None, time.perf_counter()
        result = solve()
        times.append(time.perf_counter() - start)
    assert result.converged
    return {
        "seconds": min(times),
        "iterations": result.iterations,
        "gap": result.gap,
        "extra": resident("VmHWM") - before,
        "given": given,
    }


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("family", "size"),
    [(family, size) for family, sizes in zip(FAMILIES, SIZES, strict=True) for size in sizes],
)
def test_growth(rows, against, family, size):
    shape = "{:,} x {:,}".format(*size)
    if against:
        against.offer(f"Growth: {family}, {shape}", FAMILIES[family](*size)[0])
    output = subprocess.check_output([sys.executable, __file__, json.dumps([family, *size])])
    rows.append({"kind": "growth", "problem": family, "size": shape, **json.loads(output)})


if __name__ == "__main__":
    print(json.dumps(measure(*json.loads(sys.argv[1]))))
