"""The warning of a stalled run names a cause only if that cause was checked."""

import warnings

import bregman_ab as ab
import numpy as np
import pytest

AIM, WEIGHTS = np.array([0.5, 0.3, 0.15, 0.05]), np.array([1, np.pi, 0.3, 2.2])
SQUARES = ab.Objective(lambda p: ((p - AIM) ** 2).sum(), lambda p: 2 * (p - AIM))
UNEXPLAINED = {
    "a kink in single precision": (
        lambda p: np.float32(1e5 + WEIGHTS @ abs(p - AIM)),
        lambda p: np.float32(WEIGHTS * np.sign(p - AIM)),
        ab.Simplex(4),
    ),
    "a wrong gradient": (
        lambda p: 1e14 * SQUARES.value(p),
        lambda p: -SQUARES.gradient(p),
        ab.Simplex(4),
    ),
    "a wall of NaN": (
        lambda p: 1e12 + SQUARES.value(p) if p[0] < 0.3 else np.nan,
        SQUARES.gradient,
        ab.Simplex(4),
    ),
    "no minimum": (lambda x: WEIGHTS @ x, lambda x: WEIGHTS, ab.QuadraticSystem(3)),
    "an overflow": (lambda x: -x @ x - x[0], lambda x: -2 * x - [1, 0], ab.QuadraticSystem(1)),
}


def warning_of(*problem, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert ab.minimize(*problem, **keywords).status == "stalled"
    (message,) = (str(own.message) for own in caught if own.category is ab.ConvergenceWarning)
    return message


@pytest.mark.parametrize("method", ["auto", "em"])
@pytest.mark.parametrize("case", UNEXPLAINED)
def test_rounding_is_not_blamed_for_what_it_cannot_explain(case, method):
    value, gradient, system = UNEXPLAINED[case]
    message = warning_of(ab.Objective(value, gradient), system, method=method)
    assert "precision" not in message
    assert "no cause was found" in message


def test_rounding_is_named_where_it_is_the_cause():
    large = ab.Objective(lambda p: 1e9 + SQUARES.value(p), SQUARES.gradient)
    assert "below the rounding" in warning_of(large, ab.Simplex(4), convex=True)


@pytest.mark.parametrize("method", ["auto", "em"])
def test_a_wrong_gradient_does_not_turn_the_test_for_saddles_into_a_random_search(method):
    value, gradient, system = UNEXPLAINED["a wrong gradient"]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = ab.minimize(ab.Objective(value, gradient), system, method=method, max_iter=5000)
    assert result.status == "stalled"
