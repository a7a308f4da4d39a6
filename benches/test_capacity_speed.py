"""Capacity to a gap of 1e-9."""

import bregman_ab as ab
import cvxpy as cp
import numpy as np
import oracles
import problems
import pytest


def clarabel(channel):
    weights = cp.Variable(len(channel), nonneg=True)
    information = cp.sum(cp.entr(weights @ channel)) - weights @ oracles.entropy(channel)
    problem = cp.Problem(cp.Maximize(information), [cp.sum(weights) == 1])
    problem.solve(solver="CLARABEL")
    return problem.solver_stats.solve_time, oracles.capacity_gap(channel, weights.value)


@pytest.mark.parametrize(
    ("size", "target", "rounds"), [(64, 30, 10), (256, 200, 3), (1024, 500, 1)]
)
def test_against_clarabel(compare, size, target, rounds):
    channel = problems.random_channel(size, size)
    result = compare.ours(
        f"Capacity, random {size}x{size}", lambda: ab.channel_capacity(channel, base="e")
    )
    seconds, gap = min(clarabel(channel) for _ in range(rounds))
    compare.beside("Clarabel", seconds, target, (oracles.capacity_gap(channel, result.input), gap))


def test_two_threads(compare):
    channel = problems.random_channel(4096, 4096)
    two = compare.ours(
        "Capacity, random 4096x4096, two threads", lambda: ab.channel_capacity(channel, threads=2)
    )
    seconds, one = compare.time(lambda: ab.channel_capacity(channel, threads=1), 2)
    compare.beside_yardstick("one thread", seconds, 1.6, (two.gap, one.gap))


def test_blahut_iteration(compare):
    channel, steps = problems.random_channel(4096, 4096), 200
    compare.ours(
        "Blahut iteration, 4096x4096",
        lambda: ab.channel_capacity(channel, method="blahut", tol=0, max_iter=steps),
        per=steps,
    )
    vector = np.full(4096, 1 / 4096)

    def products():
        for _ in range(50):
            channel @ (vector @ channel)

    def reads(read):
        return compare.time(lambda: [read() for _ in range(50)])[0] / 50

    compare.beside_yardstick("NumPy's two products", compare.time(products)[0] / 50, 1.6)
    # The fastest way that NumPy has to read the matrix once, on all cores.
    flat = channel.ravel()
    compare.beside_yardstick(
        "one streaming read", min(reads(lambda: flat @ flat), reads(lambda: channel @ vector)), 0.8
    )


def blahut(channel, stretch):
    """Return the gap in bits that Blahut's iteration on a sparse channel stops at.

    Steps are `stretch` times as long, for as long as that raises the information.
    """
    transposed, weights = channel.T.tocsr(), np.full(channel.shape[0], 1 / channel.shape[0])
    terms = channel.copy()
    terms.data *= np.log(terms.data)
    negentropy, last = terms.sum(axis=1), -np.inf
    while True:
        divergences = negentropy - channel @ np.log(transposed @ weights)
        information = weights @ divergences
        gap = (divergences.max() - information) / np.log(2)
        if gap <= 1e-9:
            return gap
        stretch, last = 1 if information < last - 1e-12 else stretch, information
        # The floor keeps subnormal numbers out, which are slow.
        weights = np.maximum(weights * np.exp(stretch * (divergences - information)), 1e-100)
        weights /= weights.sum()


@pytest.mark.parametrize("bits", [10, 12])
def test_deletion_channel(compare, bits):
    channel = problems.deletion_channel(bits)
    result = compare.ours(
        f"Capacity, deletion channel on {bits} bits", lambda: ab.channel_capacity(channel)
    )
    seconds, theirs = compare.time(lambda: ab.channel_capacity(channel, method="blahut"))
    compare.beside_yardstick("our `blahut`", seconds, 3, (result.gap, theirs.gap))
    runs = [compare.time(lambda stretch=stretch: blahut(channel, stretch)) for stretch in (1, 1.9)]
    seconds, gap = min(runs)
    compare.beside("over-relaxed Blahut in SciPy", seconds, None, (result.gap, gap))
