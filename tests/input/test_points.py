import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest

TERMS = {"squared_error": np.square, "absolute_error": np.abs, "hamming": lambda d: d != 0}


@pytest.mark.parametrize("metric", TERMS)
@pytest.mark.parametrize("method", ["auto", "em", "bregman", "bregman-literal"])
@pytest.mark.parametrize("coordinates", [(), (3,)])
def test_points_give_the_answer_of_their_matrix(metric, method, coordinates):
    rng = np.random.default_rng(0)
    samples, others = (
        rng.integers(4, size=(30, *coordinates)),
        rng.integers(4, size=(41, *coordinates)),
    )
    matrix = TERMS[metric](samples[:, None] - others).reshape(30, 41, -1).sum(axis=2)
    target = (matrix.min(axis=1).mean() + matrix.mean(axis=0).min()) / 2
    expected, result = (
        ab.rate_distortion(None, given, max_distortion=target, method=method, tol=0, max_iter=30)
        for given in (matrix, ab.PointDistortion(samples, others, metric))
    )
    np.testing.assert_array_equal(result.conditional, expected.conditional)


def test_coordinates_are_aligned_by_label():
    samples = pd.DataFrame({"x": [0, 4], "y": [1, 9]}, index=["p", "q"])
    curve = ab.rate_distortion_curve(
        None, ab.PointDistortion(samples, samples[["y", "x"]]), points=2
    )
    assert curve.distortions.tolist() == [0, 40]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, np.nan], [0]), r"samples\[1, 0\] is NaN"),
        (([[0, 1]], [0]), "coordinates"),
        (([0], [0], "cosine"), "metric"),
        (([1e200], [0]), "rescale"),
    ],
)
def test_bad_points(arguments, message):
    with pytest.raises(ValueError, match=message):
        ab.rate_distortion(None, ab.PointDistortion(*arguments), beta=1)
