"""A batch gives the answers of a loop."""

import bregman_ab as ab
import numpy as np
import pytest
from oracles import PAPER

from .shared import CHANNELS, DISTORTIONS, SOURCES


def test_capacities_are_those_of_a_loop():
    batch = ab.channel_capacity_batch(CHANNELS)
    singles = [ab.channel_capacity(channel) for channel in CHANNELS]
    for ours, theirs in (
        ("capacities", "capacity"),
        ("gaps", "gap"),
        ("statuses", "status"),
        ("inputs", "input"),
        ("iterations", "iterations"),
    ):
        np.testing.assert_array_equal(
            getattr(batch, ours), [getattr(single, theirs) for single in singles]
        )


@pytest.mark.parametrize(
    ("cost", "limit", "pick"),
    [
        (np.arange(5), 1.0, lambda k: (np.arange(5), 1.0)),
        (
            SOURCES[:9] - SOURCES[:9, :1],
            np.arange(9) / 50,
            lambda k: (SOURCES[k] - SOURCES[k, 0], k / 50),
        ),
        (np.eye(5)[None, :2], [[0.1, 0.2]], lambda k: (np.eye(5)[:2], [0.1, 0.2])),
    ],
)
def test_costs_are_shared_or_per_item(cost, limit, pick):
    expected = [ab.channel_capacity(CHANNELS[k], *pick(k)).capacity for k in range(9)]
    np.testing.assert_array_equal(
        ab.channel_capacity_batch(CHANNELS[:9], cost, limit).capacities, expected
    )


@pytest.mark.parametrize(
    ("name", "value"), [("beta", 6), ("max_rate", 0.5), ("max_distortion", 0.7)]
)
def test_rates_are_those_of_a_loop(name, value):
    batch = ab.rate_distortion_batch(SOURCES[:300], DISTORTIONS[:300], **{name: value})
    singles = [
        ab.rate_distortion(*problem, **{name: value})
        for problem in zip(SOURCES[:300], DISTORTIONS, strict=False)
    ]
    for field in ("value", "rate", "distortion", "beta", "gap", "output"):
        np.testing.assert_array_equal(
            getattr(batch, field + "s"), [getattr(single, field) for single in singles]
        )


def test_an_error_names_the_first_item_at_fault():
    channels = CHANNELS.copy()
    channels[[650, 333], 2] *= 2
    with pytest.raises(ValueError, match="item 333: row 2 of channel sums to 2"):
        ab.channel_capacity_batch(channels)
    with pytest.raises(ab.InfeasibleError, match="item 1: max_distortion"):
        ab.rate_distortion_batch(*PAPER, max_distortion=[1, -1])
    with pytest.raises(ValueError, match="differ in length"):
        ab.rate_distortion_batch(SOURCES[:2], DISTORTIONS[:3], beta=1)


def test_misses_warn_once_and_an_empty_batch_is_empty():
    with pytest.warns(ab.ConvergenceWarning, match="items missed") as caught:
        batch = ab.channel_capacity_batch(CHANNELS, max_iter=1)
    assert (len(caught), set(batch.statuses[~batch.converged])) == (1, {"max_iter"})
    assert ab.channel_capacity_batch(CHANNELS[:0]).inputs.shape == (0, 5)
