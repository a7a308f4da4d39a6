import bregman_ab as ab
import numpy as np
import oracles
import pytest
from oracles import PAPER


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_binary_curve_from_end_to_end(method):
    curve = ab.rate_distortion_curve([0.7, 0.3], 1 - np.eye(2), points=12, base="e", method=method)
    expected = [oracles.binary_entropy(0.3) - oracles.binary_entropy(d) for d in curve.distortions]
    np.testing.assert_allclose(curve.rates, expected, atol=1e-9)
    np.testing.assert_allclose(curve.distortions[[0, -1]], [0, 0.3], atol=1e-15)
    assert curve.converged
    assert curve.gaps.max() <= 1e-9


LEVELS = np.arange(64.0)


@pytest.mark.parametrize(
    "problem",
    [
        PAPER,
        (np.ones(64), (LEVELS[:, None] - LEVELS) ** 2),
        ([1, 1], [[0, np.inf, 1], [np.inf, 0, 1]]),
        ([1, 2, 3], [[0, 1, np.inf], [np.inf, 0, 1], [1, np.inf, 0]]),
    ],
)
def test_points_are_well_spread(problem):
    curve = ab.rate_distortion_curve(*problem)
    steps = np.hypot(*(np.diff(axis) / np.ptp(axis) for axis in (curve.distortions, curve.rates)))
    assert len(curve) == 50
    assert steps.max() < 2 * steps.min()


def test_straight_stretch():
    curve = ab.rate_distortion_curve(
        [1, 1], [[1, 0, 0.3], [0, 1, 0.3]], distortions=[0.25, 0.2, 0.28], base="e"
    )
    np.testing.assert_allclose(curve.distortions, [0.25, 0.2, 0.28])
    np.testing.assert_allclose(curve.rates, 0.180107177538 * np.array([0.5, 1, 0.2]), atol=1e-9)


def test_betas_keep_their_order_and_reach_both_ends():
    curve = ab.rate_distortion_curve([1, 1], 1 - np.eye(2), betas=[3, np.inf, 0, 1])
    np.testing.assert_allclose(curve.distortions, [1 / 9, 0, 0.5, 1 / 3], atol=1e-9)
    assert curve.rates[1] == pytest.approx(1)


def test_a_curve_that_is_one_point():
    curve = ab.rate_distortion_curve([1], [[2, 1]], points=3)
    assert (curve.rates.tolist(), curve.distortions.tolist()) == ([0] * 3, [1] * 3)


def test_a_curve_warns_once():
    with pytest.warns(ab.ConvergenceWarning, match="points missed") as caught:
        curve = ab.rate_distortion_curve(*PAPER, max_iter=1)
    assert (len(caught), curve.converged, caught[0].filename) == (1, False, __file__)


def test_plots():
    curve = ab.rate_distortion_curve(*PAPER, points=5)
    axes = curve.plot()
    assert axes.get_ylabel() == "rate (bits)"
    np.testing.assert_array_equal(axes.lines[0].get_ydata(), curve.rates)
    history = ab.rate_distortion(*PAPER, beta=2, method="blahut", history=True).history
    np.testing.assert_array_equal(history.plot().lines[0].get_ydata(), history.gaps)
