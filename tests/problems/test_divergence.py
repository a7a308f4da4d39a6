import bregman_ab as ab
import numpy as np
import pytest

METHODS = ["auto", "em", "bregman"]


@pytest.mark.parametrize("method", METHODS)
def test_minimum_divergence_without_features_is_the_certified_projection(method):
    result = ab.minimum_divergence(([1, 0, 0, 1], 0.5), None, [1, 1, 2, 0], base="e", method=method)
    assert result.status == "converged"
    np.testing.assert_allclose(result.mixture, [1 / 2, 1 / 6, 1 / 3, 0], atol=1e-9)
    np.testing.assert_allclose(result.exponential, [0.25, 0.25, 0.5, 0], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
def test_a_hidden_unit_explains_two_correlated_bits(method):
    first, second, hidden = np.array(list(np.ndindex(2, 2, 2))).T
    visible = np.kron(np.eye(4), np.ones(2))
    features = [first, second, hidden, first * hidden, second * hidden]
    result = ab.minimum_divergence((visible, [0.4, 0.1, 0.2, 0.3]), features, method=method)
    assert (result.status, result.lower) == ("stationary", -np.inf)
    np.testing.assert_allclose(visible @ result.exponential, [0.4, 0.1, 0.2, 0.3], atol=1e-7)


def test_m_projection_from_a_reference_that_is_all_but_a_point():
    result = ab.minimum_divergence(
        ([0, 1, 0], 0.56), [[6, -4, 3], [-1, -7, 0]], [2e-15, 1e-21, 0.08]
    )
    np.testing.assert_allclose(result.exponential, result.mixture, atol=1e-9)
