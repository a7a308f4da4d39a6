"""The capacity of a stored channel."""

import bregman_ab as ab
import cvxpy as cp
import matrix_free
import numpy as np
import oracles
import problems
import pytest
from scipy.sparse.linalg import aslinearoperator
from scipy.special import entr


def clarabel(channel):
    weights = cp.Variable(len(channel), nonneg=True)
    information = cp.sum(cp.entr(weights @ channel)) - weights @ oracles.entropy(channel)
    problem = cp.Problem(cp.Maximize(information), [cp.sum(weights) == 1])
    problem.solve(solver="CLARABEL")
    return problem.solver_stats.solve_time, oracles.capacity_gap(channel, weights.value)


def beside_momentum(compare, channel, result, tol=1e-9):
    entropies = channel.copy()
    cells = entropies if isinstance(channel, np.ndarray) else entropies.data
    entr(cells, out=cells)
    given = aslinearoperator(channel), entropies.sum(axis=1), tol
    seconds, gap = compare.time_loop(lambda: matrix_free.capacity_by_products(*given))
    compare.beside("Blahut with momentum in NumPy", seconds, None, (result.gap, gap))


@pytest.mark.parametrize(("size", "target", "rounds"), [(64, 30, 10), (1024, 500, 1)])
def test_against_clarabel(compare, size, target, rounds):
    channel = problems.random_channel(size, size)
    result = compare.ours(
        f"Capacity, random {size}x{size}", lambda: ab.channel_capacity(channel, base="e")
    )
    seconds, gap = min(clarabel(channel) for _ in range(rounds))
    compare.beside("Clarabel", seconds, target, (oracles.capacity_gap(channel, result.input), gap))
    beside_momentum(compare, channel, result)


def test_a_loose_tolerance(compare):
    channel = problems.random_channel(1024, 1024)
    result = compare.ours(
        "Capacity, random 1024x1024, to 1e-3",
        lambda: ab.channel_capacity(channel, base="e", tol=1e-3),
    )
    beside_momentum(compare, channel, result, 1e-3)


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


def test_deletion_channel(compare):
    channel = problems.deletion_channel(12)
    result = compare.ours(
        "Capacity, deletion channel on 12 bits from its matrix",
        lambda: ab.channel_capacity(channel, base="e"),
    )
    seconds, theirs = compare.time(lambda: ab.channel_capacity(channel, base="e", method="blahut"))
    compare.beside_yardstick("our `blahut`", seconds, 3, (result.gap, theirs.gap))
    beside_momentum(compare, channel, result)
