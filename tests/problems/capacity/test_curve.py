import bregman_ab as ab
import numpy as np
import oracles

from .shared import BINARY


def test_cost_curve():
    curve = ab.capacity_cost_curve(BINARY, [0, 1], points=15, base="e")
    expected = [
        oracles.binary_entropy(0.1 + 0.8 * cost) - oracles.binary_entropy(0.1)
        for cost in curve.costs
    ]
    np.testing.assert_allclose(curve.capacities, expected, atol=1e-9)
    np.testing.assert_allclose(curve.costs[[0, -1]], [0, 0.5], atol=1e-6)
    assert curve.plot().get_ylabel() == "capacity (nats)"


def test_cost_curve_starts_where_the_other_limits_allow():
    curve = ab.capacity_cost_curve(BINARY, [[0, 1], [1, 0]], max_cost=0.8, points=5)
    np.testing.assert_allclose(curve.costs[[0, -1]], [0.2, 0.5], atol=1e-6)
    np.testing.assert_allclose(curve.inputs[:, 1], curve.costs, atol=1e-4)
