"""Points on product grids, against their stored matrix and against sums over the axes."""

import pickle

import bregman_ab as ab
import numpy as np
import oracles
import pandas as pd
import pytest
from oracles import maps

RNG = np.random.default_rng(0)
SAMPLES = RNG.permutation(maps.grid(np.arange(20) / 4, RNG.normal(size=18)))[:330]
POINTS = RNG.permutation(maps.grid(np.arange(16) / 3, np.linspace(-2, 2, 17)))
SOURCE = RNG.dirichlet(np.ones(330))


def is_factored(result):
    return "axes" in vars(result)["conditional"]


@pytest.mark.parametrize("metric", ["squared_error", "absolute_error"])
@pytest.mark.parametrize(
    "target",
    [{"beta": 2}, {"max_distortion": 0.5}, {"exact_distortion": 4.2}, {"max_rate": 2}],
    ids=lambda target: next(iter(target)),
)
def test_every_target_proves_its_bounds(metric, target):
    given, matrix = (
        ab.PointDistortion(SAMPLES, POINTS, metric),
        maps.distances(SAMPLES, POINTS, metric),
    )
    result = ab.rate_distortion(SOURCE, given, base="e", tol=1e-5, **target)
    assert is_factored(result)
    lower, upper = oracles.rate_distortion_bounds(SOURCE, matrix, result, **target)
    assert result.lower <= lower + 1e-12
    assert upper - 1e-12 <= result.upper
    assert result.lower <= ab.rate_distortion(SOURCE, matrix, base="e", **target).upper


@pytest.mark.parametrize("method", ["em", "bregman", "blahut"])
def test_other_methods_take_the_steps_that_they_take_on_the_matrix(method):
    target = {"beta": 2} if method == "blahut" else {"max_distortion": 0.5}
    on_grid, stored = (
        ab.rate_distortion(SOURCE, given, method=method, tol=0, max_iter=12, **target)
        for given in (ab.PointDistortion(SAMPLES, POINTS), maps.distances(SAMPLES, POINTS))
    )
    assert is_factored(on_grid)
    np.testing.assert_allclose(on_grid.conditional, stored.conditional, atol=1e-11)


def test_a_curve_is_that_of_the_matrix():
    on_grid = ab.rate_distortion_curve(SOURCE, ab.PointDistortion(SAMPLES, POINTS), points=8)
    matrix = maps.distances(SAMPLES, POINTS)
    stored = ab.rate_distortion_curve(SOURCE, matrix, distortions=on_grid.distortions)
    np.testing.assert_allclose(on_grid.rates, stored.rates, atol=1e-8)
    assert on_grid.rates[-1] == 0


def test_independent_bits_have_the_sum_of_their_rates():
    words = maps.grid(*[[0, 1]] * 13)
    source = np.where(words, 0.3, 0.7).prod(axis=1)
    result = ab.rate_distortion(
        source, ab.PointDistortion(words, words, "hamming"), max_distortion=1.3, base="e"
    )
    rate = 13 * (oracles.binary_entropy(0.3) - oracles.binary_entropy(0.1))
    assert result.lower - 1e-13 <= rate <= result.upper + 1e-13


@pytest.mark.parametrize(("beta", "tol"), [(3, 1e-5), (0.7, 1e-9)])
def test_a_fine_grid_has_the_sum_of_its_axes_values(beta, tol):
    """The kernel spans many levels, so its products go through the Gauss transform."""
    levels = [np.linspace(-3, 3, 150), np.linspace(-2, 2.5, 140)]
    others = [levels[0], levels[1][1:] - 0.01]
    masses = [np.exp(-(levels[0] ** 2) / 2), np.exp(-abs(levels[1]))]
    keywords = {"beta": beta, "base": "e"}
    given = ab.PointDistortion(maps.grid(*levels), maps.grid(*others))
    result = ab.rate_distortion(np.outer(*masses).ravel(), given, tol=tol, **keywords)
    each = [
        ab.rate_distortion(own, ab.PointDistortion(*points), tol=1e-11, **keywords)
        for own, *points in zip(masses, levels, others, strict=True)
    ]
    assert result.lower <= sum(own.upper for own in each)
    assert sum(own.lower for own in each) <= result.upper


def test_a_source_with_long_tails_still_meets_the_default_tolerance():
    points = maps.grid(*[np.linspace(-4, 4, 24)] * 2)
    source = np.exp(-((points**2).sum(axis=1) - 1.2 * points.prod(axis=1)) / 1.28)
    result = ab.rate_distortion(source, ab.PointDistortion(points, points), beta=4, base="e")
    matrix = maps.distances(points, points)
    lower, upper = oracles.rate_distortion_bounds(source, matrix, result, beta=4)
    assert upper - lower <= 1e-9


def test_a_grid_with_a_point_twice_and_one_missing_is_no_grid():
    points = np.vstack([POINTS[1:], POINTS[-1:]])
    found, stored = (
        ab.rate_distortion(SOURCE, given, beta=30).value
        for given in (ab.PointDistortion(SAMPLES, points), maps.distances(SAMPLES, points))
    )
    assert found == pytest.approx(stored, abs=1e-9)


def test_the_factors_give_a_labelled_a_sparse_and_a_stored_conditional():
    samples = pd.DataFrame(SAMPLES, index=np.arange(330)[::-1])
    result = ab.rate_distortion(SOURCE, ab.PointDistortion(samples, POINTS), beta=20, tol=1e-4)
    stored, compressed = pickle.dumps(result), result.sparse_conditional
    assert len(stored) < 8 * compressed.nnz < 4 * 330 * 272
    assert list(result.conditional.index) == list(samples.index)
    assert (pickle.loads(stored).conditional == compressed.toarray()).all(axis=None)
