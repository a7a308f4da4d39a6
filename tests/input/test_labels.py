import bregman_ab as ab
import numpy as np
import pandas as pd
import pytest
from oracles import PAPER

SOURCE = pd.Series(PAPER[0], list("abc"))
DISTORTION = pd.DataFrame(PAPER[1], list("abc"), list("xyz"))
CHANNEL = pd.DataFrame([[0.9, 0.1], [0.2, 0.8], [0.5, 0.5]], list("abc"), ["low", "high"])


def test_rate_distortion_aligns_and_labels():
    expected = ab.rate_distortion(*PAPER, beta=2)
    result = ab.rate_distortion(SOURCE[::-1], DISTORTION, beta=2)
    pd.testing.assert_frame_equal(
        result.conditional, pd.DataFrame(expected.conditional, list("abc"), list("xyz"))
    )
    assert list(result.output.index) == list("xyz")
    for init in (result, result.output, result.conditional):
        assert (
            ab.rate_distortion(SOURCE, DISTORTION.iloc[::-1, ::-1], beta=2, init=init).iterations
            <= 1
        )
    curve = ab.rate_distortion_curve(SOURCE[::-1], DISTORTION, betas=[2])
    assert curve.rates[0] == expected.rate


def test_one_labelled_input_goes_by_position():
    result = ab.rate_distortion(SOURCE, PAPER[1], beta=2)
    assert list(result.conditional.index) == list("abc")
    assert isinstance(result.output, np.ndarray)


@pytest.mark.parametrize(
    ("labels", "message"),
    [("abd", "different labels, such as 'd'"), ("aab", "repeat"), (range(3), "different")],
)
def test_labels_that_do_not_match_are_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        ab.rate_distortion(pd.Series(PAPER[0], list(labels)), DISTORTION, beta=2)


def test_capacity_aligns_costs_and_limits():
    cost = pd.DataFrame([[0, 1, 0], [1, 0, 0]], ["power", "heat"], list("abc"))
    expected = ab.channel_capacity(CHANNEL.to_numpy(), cost.to_numpy(), [0.2, 0.7])
    result = ab.channel_capacity(CHANNEL, cost[list("cab")], pd.Series({"heat": 0.7, "power": 0.2}))
    pd.testing.assert_series_equal(result.input, pd.Series(expected.input, list("abc")))
    assert list(result.output.index) == ["low", "high"]
    curve = ab.capacity_cost_curve(CHANNEL, cost.loc["power"][list("bca")], costs=[0.2])
    assert curve.inputs.loc[0, "b"] == pytest.approx(0.2)


def test_general_problems_align_their_constraints():
    rows, targets = (
        pd.DataFrame([[1, 0, 0], [0, 1, 0]], ["u", "v"], list("abc")),
        pd.Series({"v": 0.1, "u": 0.6}),
    )
    assert ab.minimize(np.log, ab.Simplex(3), (rows, targets)).point.to_dict() == pytest.approx(
        {"a": 0.6, "b": 0.1, "c": 0.3}
    )
    result = ab.minimum_divergence((rows, targets), None, SOURCE[::-1])
    assert result.exponential.to_dict() == pytest.approx(SOURCE.to_dict())


def test_bottleneck_labels_its_encoder():
    result = ab.information_bottleneck(CHANNEL, 9)
    assert list(result.encoder.index) == list("abc")
    assert ab.information_bottleneck(CHANNEL[::-1], 9, init=result, restarts=0).iterations <= 1


def test_batches_align_labelled_items():
    batch = ab.rate_distortion_batch(
        pd.DataFrame([SOURCE[::-1]] * 2), [DISTORTION, DISTORTION[::-1]], beta=2
    )
    np.testing.assert_allclose(batch.values, ab.rate_distortion(*PAPER, beta=2).value)
