"""What users bring, and what they get."""

import fractions

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

SOURCE, DISTORTION = np.array([4.0, 3, 1]), np.array([[0.0, 1, 2], [1, 2, 0], [3, 0, 1]])
CHANNEL = np.array([[0.5, 0.25, 0.25], [0.125, 0.75, 0.125], [0, 0.5, 0.5]])
MATRIX_SOLVERS = {
    "distortion": (DISTORTION, lambda given: ab.rate_distortion(SOURCE, given, max_distortion=0.4)),
    "channel": (CHANNEL, ab.channel_capacity),
    "joint": (CHANNEL, lambda given: ab.information_bottleneck(given, 9)),
    "features": (DISTORTION[:1], lambda given: ab.minimum_divergence(([1, 0, 1], 0.3), given)),
}
every_matrix = pytest.mark.parametrize("name", MATRIX_SOLVERS)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"x" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = [
    np.ndarray.tolist, np.asfortranarray, read_only, unaligned, np.ma.array, pd.DataFrame,
    sparse.csr_array, sparse.coo_matrix,
    lambda a: a.view(np.matrix),
    lambda a: a.astype(np.float32),
    lambda a: a.astype(">f8"),
    lambda a: a.astype(np.longdouble),
    lambda a: a.repeat(2, axis=1)[:, ::2],
    lambda a: a[::-1].copy()[::-1],
    lambda a: pd.DataFrame(a).astype("Float64"),
    lambda a: [[fractions.Fraction(v) for v in row] for row in a.tolist()],
]  # fmt: skip


@every_matrix
@pytest.mark.parametrize("form", FORMS)
def test_any_form_of_a_matrix_gives_the_clean_result_and_is_left_alone(name, form):
    clean, solve = MATRIX_SOLVERS[name]
    given = form(clean.copy())
    assert solve(given).value == pytest.approx(solve(clean).value, abs=1e-14)
    np.testing.assert_array_equal(
        given.toarray() if sparse.issparse(given) else np.asarray(given, float), clean
    )


@pytest.mark.parametrize(
    "source",
    [
        [4, 3, 1], (0.5, 0.375, 0.125), SOURCE[None], SOURCE[:, None], SOURCE.astype(np.uint8),
        pd.Series(SOURCE), pd.DataFrame(SOURCE), sparse.csr_array(SOURCE[None]), SOURCE * 4e307,
        SOURCE * 5e-324,
    ],
)  # fmt: skip
def test_any_form_of_a_source_is_normalised(source):
    expected = ab.rate_distortion(SOURCE / 8, DISTORTION, beta=2).value
    assert ab.rate_distortion(source, DISTORTION.astype(int), beta=2).value == expected


def test_counts_as_a_joint_are_normalised():
    assert ab.information_bottleneck((8 * CHANNEL).astype(int), 9).value == pytest.approx(
        ab.information_bottleneck(CHANNEL / 3, 9).value, abs=1e-12
    )


def test_a_sparse_channel_with_repeated_entries_is_left_alone():
    channel = sparse.csr_array(([0.5, 0.25, 0.25, 1.0], [1, 0, 0, 1], [0, 3, 4]))
    assert ab.channel_capacity(channel).capacity == pytest.approx(np.log2(1.25))
    assert channel.indices.tolist() == [1, 0, 0, 1]


@pytest.mark.parametrize("third", [0.333, 0.33, 0.34])
def test_rows_rounded_as_people_type_them(third):
    expected = ab.channel_capacity([[1 / 3] * 3, [1, 0, 0]]).capacity
    assert ab.channel_capacity([[third] * 3, [1, 0, 0]]).capacity == pytest.approx(
        expected, abs=1e-14
    )


@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_rows_that_are_further_off(form):
    with pytest.raises(ValueError, match=r"row 1 of channel sums to 0\.97, not 1; each row"):
        ab.channel_capacity(form([[0.5, 0.5], [0.5, 0.47], [1, 0]]))
    with pytest.raises(ValueError, match=r"row 0 of channel sums to 0\.625.* transpose"):
        ab.channel_capacity(form(CHANNEL.T))


@pytest.mark.parametrize("method", ["auto", "em", "bregman"])
def test_degenerate_problems_get_the_right_answer(method):
    expected = ab.rate_distortion(SOURCE, DISTORTION, max_distortion=0.4).rate
    # A symbol that never occurs and allows nothing, repeated symbols, and a useless column.
    padded = np.full((5, 5), np.inf)
    padded[:4, :4] = DISTORTION[[0, 1, 2, 0]][:, [0, 1, 2, 2]] - 7
    result = ab.rate_distortion(
        [1, 3, 1, 3, 0], 1e9 * padded, max_distortion=1e9 * (0.4 - 7), method=method
    )
    assert result.rate == pytest.approx(expected, abs=2e-9)
    np.testing.assert_allclose(result.conditional.sum(axis=1), 1)
    assert ab.rate_distortion([1], [[3]], exact_distortion=3, method=method).rate == 0
    assert ab.rate_distortion(SOURCE, DISTORTION, max_distortion=np.inf, method=method).rate == 0
    top = ab.rate_distortion(SOURCE, DISTORTION, exact_distortion=17 / 8, method=method)
    assert (top.rate, top.beta) == (pytest.approx(1.405639062), -np.inf)


def spoiled(clean, value):
    rows = clean.tolist()
    rows[0][1] = value
    return rows


@every_matrix
@pytest.mark.parametrize(
    ("spoil", "error", "message"),
    [
        (lambda a: spoiled(a, np.nan), ValueError, r"\[0, 1\] is (NaN|nan); give"),
        (lambda a: spoiled(a, -np.inf), ValueError, r"\[0, 1\] is -inf; give"),
        (lambda a: spoiled(a, None), TypeError, r"\[0, 1\] is None; give"),
        (lambda a: spoiled(a, 1j), TypeError, r"\[0, 1\] is complex"),
        (lambda a: np.array(spoiled(a, "one"), object), TypeError, r"\[0, 1\] is 'one'; give"),
        (lambda a: a.astype(str), TypeError, "give an array of numbers"),
        (lambda a: np.ma.masked_equal(a, a[0, 1]), ValueError, r"\[0, 1\] is masked; fill"),
        (lambda a: list(np.ma.masked_equal(a, a[0, 1])), ValueError, r"\[0, 1\] is masked; fill"),
        (lambda a: [[1, 0, 0], [1]], ValueError, "different lengths"),
        (lambda a: a[None], ValueError, "has shape"),
        (lambda a: a[:, :0], ValueError, "empty|has shape"),
    ],
)
def test_bad_matrices_are_named_with_the_place_and_the_remedy(name, spoil, error, message):
    clean, solve = MATRIX_SOLVERS[name]
    with pytest.raises(error, match=f"^{name}.*({message})"):
        solve(spoil(clean))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ab.rate_distortion([1, -1, 1], DISTORTION, beta=1), r"source\[1\] is -1"),
        (lambda: ab.rate_distortion([0, 0, 0], DISTORTION, beta=1), "source is all zero"),
        (
            lambda: ab.rate_distortion([1, 1, 1], DISTORTION[:2], beta=1),
            "3 symbols.* 2 rows.*transpose",
        ),
        (
            lambda: ab.rate_distortion(SOURCE, DISTORTION, beta=1, max_rate=1),
            "got max_rate and beta",
        ),
        (lambda: ab.rate_distortion(SOURCE, DISTORTION), "exactly one.* got none"),
        (lambda: ab.rate_distortion(SOURCE, DISTORTION, beta=-1), "beta must not be negative"),
        (lambda: ab.rate_distortion(SOURCE, DISTORTION, max_rate=np.nan), "max_rate is NaN"),
        (lambda: ab.rate_distortion(SOURCE, DISTORTION, max_rate=1, method="blahut"), "fixed beta"),
        (
            lambda: ab.rate_distortion(SOURCE, DISTORTION, beta=1, newton_steps=3),
            "newton_steps needs",
        ),
        (lambda: ab.rate_distortion_curve(SOURCE, DISTORTION, points=5, betas=[1]), "exactly one"),
        (lambda: ab.channel_capacity([[1.5, -0.5]]), r"channel\[0, 1\] is -0\.5"),
        (lambda: ab.channel_capacity(CHANNEL, [1, 2, 3]), "together"),
        (lambda: ab.channel_capacity(CHANNEL, [1, 2], 1), "row of 3 costs"),
        (lambda: ab.information_bottleneck([[1, -1]], 1), r"joint\[0, 1\] is -1"),
        (lambda: ab.information_bottleneck(CHANNEL, 1, alpha=2), "alpha"),
        (
            lambda: ab.minimize(np.log, ab.Simplex(3), ([[1, 2, 3]], [1, 2])),
            "one row of 3 entries for each target",
        ),
    ],
)
def test_bad_values(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"max_distortion": -1}, "from 0 up"),
        ({"exact_distortion": 3}, r"from 0 to 2\.125"),
        ({"max_rate": -1}, "rates from 0 "),
    ],
)
def test_a_target_that_nothing_meets(target, message):
    assert issubclass(ab.InfeasibleError, ValueError)
    with pytest.raises(ab.InfeasibleError, match=message):
        ab.rate_distortion(SOURCE, DISTORTION, **target)


@pytest.mark.parametrize(
    "call",
    [
        lambda huge: ab.channel_capacity(huge),
        lambda huge: ab.rate_distortion(None, sparse.coo_array(huge.shape), beta=1),
        lambda huge: ab.rate_distortion(
            None, ab.PointDistortion(*[huge[0].cumsum()] * 2), beta=1, method="bregman-literal"
        ),
        lambda huge: ab.information_bottleneck(huge[:, :2], 1),
        lambda huge: ab.minimize(np.log, ab.Simplex(huge.size)),
        lambda huge: ab.minimize(np.log, ab.quantum.States(len(huge))),
        lambda huge: ab.quantum.rate_distortion(huge[0], beta=1),
        lambda huge: ab.rate_distortion_curve(SOURCE, DISTORTION, points=huge.size),
    ],
)
def test_a_size_past_the_limit(call):
    with pytest.raises(ab.TooLargeError, match=r"limit of 2\^32"):
        call(np.broadcast_to(1e-6, (10**6, 10**6)))
