"""Tables of counts as pandas makes them, and what is said when a table is not what was meant."""

import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

FRAME = pd.DataFrame(
    {
        "x": ["a"] * 10 + ["b"] * 40 + ["c"] * 20,
        "y": [0] * 9 + [1] + [0] * 4 + [1] * 36 + [0] * 18 + [1] * 2,
    }
)


@pytest.mark.parametrize("counts", [FRAME.value_counts(), FRAME.groupby(["x", "y"]).size()[::-1]])
def test_labelled_pairs_give_the_results_of_their_table(counts):
    encoder = ab.information_bottleneck(counts, 50, 2, alpha=0).encoder
    pd.testing.assert_frame_equal(
        encoder, ab.information_bottleneck(counts.unstack(), 50, 2, alpha=0).encoder
    )
    cluster = encoder.idxmax(axis=1)
    assert cluster["a"] == cluster["c"] != cluster["b"]


def test_labelled_triples_give_a_labelled_joint_with_the_same_margins():
    frame = pd.DataFrame(np.random.default_rng(0).integers(3, size=(200, 3)), columns=list("xsy"))
    shares = frame.replace({"s": {0: 7}}).value_counts(normalize=True)
    joint = ab.unique_information(shares, target="s").joint
    for pair in (["s", "x"], ["s", "y"]):
        pd.testing.assert_series_equal(
            joint.groupby(pair).sum(), shares.groupby(pair).sum(), check_names=False
        )


@pytest.mark.parametrize("normalize", ["index", "columns", "all", False])
def test_the_margins_of_a_crosstab_are_dropped(normalize, recwarn):
    plain, margined = (
        pd.crosstab(FRAME.x, FRAME.y, normalize=normalize, margins=own) for own in (False, True)
    )
    assert (
        ab.information_bottleneck(margined, 50).value == ab.information_bottleneck(plain, 50).value
    )
    assert not recwarn


def test_a_margin_that_may_be_a_symbol_is_kept_with_a_warning():
    table = pd.crosstab(FRAME.x, FRAME.y, normalize="index", margins=True, margins_name="Total")
    with pytest.warns(UserWarning, match="'Total'.*counts as a symbol"):
        assert len(ab.information_bottleneck(table, 50).encoder) == 4


class TestSamplingBias:
    @pytest.mark.parametrize(
        "solve",
        [
            lambda counts: ab.channel_capacity(counts, normalize=True),
            lambda counts: ab.channel_capacity(sparse.csr_array(counts), normalize=True),
            lambda counts: ab.channel_capacity_batch([counts] * 2, normalize=True),
            lambda counts: ab.capacity_cost_curve(counts, range(11), points=3, normalize=True),
        ],
    )
    def test_few_counts_warn_and_many_do_not(self, solve, recwarn):
        rng = np.random.default_rng(0)
        solve(rng.poisson(1e4 * rng.dirichlet(np.ones(8), 11)))
        solve(rng.random((11, 300)))
        assert not recwarn
        for useless in (rng.poisson(0.1, (11, 3000)), np.kron(np.eye(11), np.ones(20))):
            with pytest.warns(UserWarning, match="sampling bias"):
                solve(useless)

    def test_the_estimate_is_about_the_mean_excess(self):
        rng, channel = (
            np.random.default_rng(0),
            np.array([[3.0] * 10 + [1] * 10, [1] * 10 + [3] * 10]) / 40,
        )
        tables = rng.multinomial(200, channel, (400, 2))
        with pytest.warns(UserWarning, match="sampling bias") as told:
            excess = ab.channel_capacity_batch(tables, normalize=True).values.mean()
        estimate = float(str(told[0].message).split("about ")[1].split()[0])
        assert estimate == pytest.approx(excess - ab.channel_capacity(channel).value, rel=0.25)


TABLE = np.array([[0.2, 0.3, 0.5], [0.6, 0.3, 0.1]])


@pytest.mark.parametrize(
    "solve",
    [
        lambda: ab.channel_capacity(TABLE.T),
        lambda: ab.channel_capacity(np.eye(3), TABLE.T, [1, 1]),
        lambda: ab.rate_distortion([1, 2], TABLE.T, beta=1),
        lambda: ab.rate_distortion(
            pd.Series([1, 2], ["a", "b"]), pd.DataFrame(TABLE, ["a", "b"], list("xyz")).T, beta=1
        ),
        lambda: ab.rate_distortion([1, 2, 3], ab.PointDistortion(TABLE, None), beta=1),
        lambda: ab.rate_distortion(None, ab.PointDistortion(TABLE, np.ones((5, 2))), beta=1),
        lambda: ab.mixture_proportions(TABLE.T, [1, 2]),
        lambda: ab.minimum_divergence((TABLE.T, [0.3, 0.3])),
        lambda: ab.minimum_divergence((TABLE, [0.3, 0.3]), TABLE.T),
        lambda: ab.minimize(np.log, ab.Simplex(3), at_most=(TABLE.T, [1, 1])),
    ],
)
def test_a_transposed_table_is_named(solve):
    with pytest.raises(ValueError, match="transpose"):
        solve()


@pytest.mark.parametrize(
    "solve",
    [
        lambda: ab.minimum_divergence(([[1, 1, 0, 0], [1, 0, 1, 0]], [520, 310])),
        lambda: ab.minimum_divergence(([[1, 1, 0, 0], [0, 0, 1, 1]], [40, 60])),
        lambda: ab.quantum.minimum_divergence(([np.diag([1, 0])], [800])),
    ],
)
def test_totals_in_place_of_shares_are_named(solve):
    with pytest.raises(ab.InfeasibleError, match="divide totals"):
        solve()
