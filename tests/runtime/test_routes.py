"""Each kind of step runs on the problems that it is for.

A broken phase hands over to the next, which still finds the answer. Only the route shows that.
"""

import re
from pathlib import Path

import bregman_ab as ab
import numpy as np
import pytest
from bregman_ab import quantum
from oracles import maps
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator
from scipy.spatial.distance import cdist

RNG = np.random.default_rng
SOURCE, DISTORTION = [0.5, 0.3, 0.2], [[0, 1, 2], [1, 2, 0], [3, 0, 1]]
DAMPING = [[[1, 0], [0, 0.8]], [[0, 0.6], [0, 0]]]


def cloud(size, dimension, seed=0):
    return RNG(seed).normal(size=(size, dimension))


def scattered(rows, columns, each):
    places = np.repeat(np.arange(rows), each), RNG(0).integers(columns, size=rows * each)
    return sparse.csr_array((RNG(1).random(rows * each), places), shape=(rows, columns))


def small_rate(method):
    return ab.rate_distortion(SOURCE, DISTORTION, max_distortion=0.4, method=method, tol=1e-6)


def nearly_noiseless():
    return ab.channel_capacity(np.eye(600) + RNG(0).dirichlet([0.05] * 600, 600), normalize=True)


def gaussian_on_a_grid():
    levels = np.linspace(-4, 4, 24)
    plane = np.stack(np.meshgrid(levels, levels), axis=-1).reshape(-1, 2)
    source = np.exp(-(plane**2).sum(axis=1) / 2)
    return ab.rate_distortion(source, ab.PointDistortion(plane, plane), beta=5, tol=1e-6)


def levels_on_a_line():
    return ab.rate_distortion(None, ab.PointDistortion(*[np.arange(400.0)] * 2), beta=0.1)


def normal_locations(samples, components):
    squares = cdist(1.5 * cloud(samples, 1), np.linspace(-3, 3, components)[:, None], "sqeuclidean")
    return ab.mixture_proportions(np.exp(-squares / 2))


def steep_transport():
    cost = cdist(cloud(200, 2), cloud(200, 2, 1), "sqeuclidean")
    return ab.entropic_transport(None, None, cost, 0.003)


def doubly_stochastic(seed):
    return ab.fit_table(seed, dict.fromkeys((0, 1), np.ones(seed.shape[0])))


def many_categories():
    codes = RNG(0).integers(60, size=(2, 5000))
    indicators = sparse.hstack([sparse.eye_array(60).tocsr()[row] for row in codes])
    return ab.calibrate_weights(indicators, np.ones(120))


def quadratic():
    factor = cloud(12, 12) * np.geomspace(1, 1e-3, 12)
    hessian = factor @ factor.T
    objective = ab.Objective(lambda p: p @ hessian @ p, lambda p: 2 * hessian @ p)
    return ab.minimize(objective, ab.Simplex(12), convex=True)


def from_a_maximum():
    return ab.minimize(ab.Objective(lambda p: -p @ p, lambda p: -2 * p), ab.Simplex(3))


SOLVES = {
    "blahut": [lambda: ab.channel_capacity(RNG(0).dirichlet(np.ones(60), 60))],
    "newton": [
        lambda: ab.channel_capacity(RNG(0).dirichlet(np.ones(60), 60)),
        lambda: ab.calibrate_weights(cloud(500, 3), means=[0.1, 0.2, 0.3]),
        lambda: doubly_stochastic(np.triu(np.ones((8, 8)))),
    ],
    "anderson": [
        nearly_noiseless,
        lambda: ab.information_bottleneck(RNG(0).random((20, 5)), 50),
        lambda: quantum.rate_distortion(np.diag([0.7, 0.3]), max_distortion=0.1),
    ],
    "anderson/sparse": [
        lambda: ab.information_bottleneck(
            np.exp(-(np.subtract.outer(range(70), range(70)) ** 2) / 50), 100
        )
    ],
    "momentum": [
        gaussian_on_a_grid,
        lambda: ab.mixture_proportions(scattered(20_000, 4000, 4), tol=1e-3),
        lambda: ab.mixture_proportions(aslinearoperator(scattered(5000, 3000, 4)), tol=1e-6),
    ],
    "centring": [levels_on_a_line],
    "interior-point": [quadratic],
    "interior-point/structured": [levels_on_a_line],
    "interior-point/cg": [lambda: ab.mixture_proportions(scattered(20_000, 4000, 4))],
    "interior-point/blocks": [
        lambda: ab.unique_information(RNG(0).random((4, 4, 4)), method="auto", tol=0, max_iter=9)
    ],
    "interior-point/dual": [lambda: ab.unique_information(RNG(0).random((3, 3, 3)))],
    "em": [
        lambda: small_rate("em"),
        lambda: ab.minimize(np.log, ab.Simplex(3), ([1, 2, 3], 2.5), method="em", init=[3, 1, 9]),
    ],
    "bregman": [lambda: small_rate("bregman")],
    "bregman-literal": [
        lambda: ab.rate_distortion(
            SOURCE, DISTORTION, exact_distortion=1.5, method="bregman-literal", tol=0, max_iter=9
        )
    ],
    "saddle-escape": [from_a_maximum],
    "projected-gradient": [
        lambda: quantum.tomography([np.eye(2), [[0.6, 0.8], [0.8, -0.6]]], [[9, 1], [8, 2]])
    ],
    "r-rho-r": [lambda: quantum.tomography(*maps.homodyne_of_squeezed_light(16, 30), "seen")],
    "l-bfgs": [lambda: quantum.coherent_information(DAMPING)],
    "mass-points": [lambda: ab.channel_capacity(ab.channels.Gaussian(4))],
    "slope-search": [
        lambda: ab.rate_distortion(None, ab.PointDistortion([0, 1, 5], None), max_distortion=0.5)
    ],
    "scaling": [steep_transport, lambda: doubly_stochastic(RNG(0).random((300, 300)))],
    "newton/sparse": [
        lambda: doubly_stochastic(
            sparse.diags_array([1.0, 2, 1], offsets=[-1, 0, 1], shape=(2000, 2000))
        )
    ],
    "newton/cg": [steep_transport],
    "pilot": [lambda: normal_locations(10_000, 20)],
    "column-generation": [lambda: normal_locations(4096, 2100)],
    "epsilon-scaling": [steep_transport],
    "reconciliation": [
        lambda: ab.fit_table(
            [[1, 1, 0], [0, 0, 1]], [np.float32([0.3, 0.7]), np.float32([0.1, 0.2, 0.7])]
        )
    ],
    "raking": [many_categories],
    "e-projection": [lambda: ab.minimum_divergence(([1, 2, 3], 2.5), None, SOURCE)],
    "none": [lambda: ab.rate_distortion(SOURCE, DISTORTION, max_distortion=9, tol=0, max_iter=3)],
}


@pytest.mark.parametrize(
    ("kind", "solve"), [(kind, solve) for kind, solves in SOLVES.items() for solve in solves]
)
def test_the_step_runs(kind, solve):
    result = solve()
    kinds, counts = zip(*result.route, strict=True)
    assert kind in kinds
    assert sum(counts) == result.iterations
    assert set(kinds) <= set(SOLVES)


@pytest.mark.parametrize(
    ("solve", "last"),
    [
        (nearly_noiseless, "anderson"),
        (gaussian_on_a_grid, "momentum"),
        (SOLVES["blahut"][0], "newton"),
        (SOLVES["pilot"][0], "newton"),
        (levels_on_a_line, "interior-point/structured"),
        (SOLVES["scaling"][1], "scaling"),
    ],
)
def test_the_step_finishes_without_a_fallback(solve, last):
    result = solve()
    assert result.converged
    assert result.route[-1][0] == last
    assert len({kind for kind, _ in result.route}) == len(result.route)


def test_the_manual_lists_every_kind():
    page = (Path(__file__).parents[2] / "docs/methods.md").read_text("utf-8")
    table = page[page.index("| Step | What it is |") :].split("\n\n")[0]
    listed = [re.findall("`(.+?)`", row.split("|")[1]) for row in table.splitlines()]
    assert {kind for row in listed for kind in row} == set(SOLVES)
