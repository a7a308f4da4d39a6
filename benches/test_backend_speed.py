"""Small calls: as dit's backend, and in batches."""

import bregman_ab as ab
import dit
import numpy as np
import oracles
import problems
import pytest

SMALL = np.array([[0.6, 0.3, 0.1], [0.7, 0.1, 0.2], [0.5, 0.05, 0.45]])


def repeated(function, times):
    return lambda: [function() for _ in range(times)][-1]


@pytest.mark.parametrize(
    ("channel", "calls"),
    [(SMALL, 100), (problems.random_channel(256, 256), 1)],
    ids=["3x3", "256x256"],
)
def test_dit_through_install(compare, channel, calls):
    def solve():
        return dit.algorithms.channel_capacity(channel)

    with ab.compat.installed():
        _, ours = compare.ours(
            f"dit's capacity after `install()`, {len(channel)}x{len(channel)}",
            repeated(solve, calls),
            per=calls,
        )
    compare.function = None
    seconds, (_, theirs) = compare.time(solve)
    compare.beside(
        "dit", seconds, 50, [oracles.capacity_gap(channel, found) for found in (ours, theirs)]
    )


def test_one_small_call(compare):
    result = compare.ours(
        "One call for the capacity of a 3x3",
        repeated(lambda: ab.channel_capacity(SMALL), 100),
        per=100,
    )
    seconds, (_, theirs) = compare.time(lambda: dit.algorithms.channel_capacity(SMALL))
    compare.beside(
        "dit",
        seconds,
        150,
        [oracles.capacity_gap(SMALL, found) for found in (result.input, theirs)],
    )


def test_batch(compare):
    channels = np.random.default_rng(0).dirichlet(np.ones(4), size=(100_000, 4))
    batch = compare.ours(
        "100,000 channels of 4x4 as a batch", lambda: ab.channel_capacity_batch(channels)
    )
    seconds, gap = compare.time(
        lambda: max(ab.channel_capacity(channel).gap for channel in channels), 3
    )
    compare.beside_yardstick("our Python loop", seconds, 5, (batch.gaps.max(), gap))
