"""Each linear map beside its stored matrix. Runs that stop early must be as sound as the others."""

import bregman_ab as ab
import dask
import dask.array as da
import numpy as np
import oracles
from oracles import maps
from scipy import sparse
from scipy.sparse.linalg import aslinearoperator

from .applied import masses, unitary
from .solvers import assert_sound, hostile_channel, hostile_weights, near_the_ends, size_of


def limits(rng):
    return {"max_iter": int(rng.integers(30))} if rng.random() < 0.4 else {}


def verdict(result, stored, keywords, size=1.0):
    """The two intervals must overlap."""
    slack = 1e-13 * size
    assert result.lower <= stored.upper + slack, (result, stored)
    assert stored.lower <= result.upper + slack, (result, stored)
    return None if keywords else result.converged


def pauli_products(rng):
    qubits = rng.integers(1, 4)
    kets, size = maps.pauli_kets(qubits), 2**qubits
    turn = unitary(rng, size) if rng.random() < 0.7 else kets[rng.integers(len(kets))].T
    counts = abs(kets.conj() @ turn) ** 2 @ masses(rng, size)
    counts = counts.round(15)
    if rng.random() < 0.7:
        shots = (10 ** rng.uniform(0, rng.choice([2, 9]), len(kets))).astype(int)
        counts = rng.multinomial(shots, counts / counts.sum(axis=1, keepdims=True))
    counts[1:] *= rng.random((len(kets) - 1, 1)) < rng.choice([0.3, 1])
    keywords = limits(rng)
    result = ab.quantum.pauli_tomography(counts, **keywords)
    # Early on, an outcome that was seen may have a probability that is all rounding.
    value, upper = maps.likelihood_bounds(kets, counts, result.state)
    assert result.lower - 1e-14 <= value <= result.upper
    assert keywords or assert_sound(result, value, upper, 100)
    return verdict(result, ab.quantum.tomography(kets, counts, "seen"), keywords)


def two_grids(rng):
    """Return samples on a part of one grid, all the points of another, and their distances."""
    shape = [(17, 18), (6, 7, 7), (3, 100)][rng.choice(3, p=[0.6, 0.3, 0.1])]
    unit, is_even = 10 ** rng.choice([0, 0, rng.uniform(-6, 6)]), rng.random() < 0.5
    levels = [np.arange(n) / 4 if is_even else rng.normal(size=n) for n in shape]
    samples = maps.grid(*levels)
    others = [own + 0.125 if is_even else rng.normal(size=len(own)) for own in levels]
    points = maps.grid(*others) if rng.random() < 0.4 else samples
    samples = samples[rng.integers(len(samples), size=280)] if rng.random() < 0.4 else samples
    points = rng.permutation(points) if rng.random() < 0.5 else points
    metric = str(rng.choice(["squared_error", "absolute_error", "hamming"], p=[0.6, 0.3, 0.1]))
    given = ab.PointDistortion(samples * unit, points * unit, metric)
    return given, maps.distances(given.samples, given.reproductions, metric)


def rate_on_a_grid(rng):
    points, matrix = two_grids(rng)
    source = hostile_weights(rng, len(matrix))
    least, greatest = source @ matrix.min(axis=1), source @ matrix.max(axis=1)
    span = (source @ matrix).min() - least + 1e-3 * greatest
    target = [
        {"beta": 10 ** rng.uniform(-0.5, 2) / span},
        {"max_distortion": least + span * near_the_ends(rng)},
        {"exact_distortion": least + (greatest - least) * rng.uniform(0.01, 0.99)},
        {"max_rate": rng.uniform(0.1, 6)},
    ][rng.integers(4)]
    keywords = limits(rng)
    result = ab.rate_distortion(source, points, base="e", **target, **keywords)
    size = 1 + greatest if "max_rate" in target else 1
    size += 1e-4 * abs(result.beta) * greatest if np.isfinite(result.beta) else 0
    with np.errstate(divide="ignore", invalid="ignore"):
        lower, upper = oracles.rate_distortion_bounds(source, matrix, result, **target)
    is_solved = assert_sound(result, np.nan_to_num(lower, nan=0), upper, size)
    return None if keywords else is_solved or result.converged


def transport_on_a_grid(rng):
    points, cost = two_grids(rng)
    source, target = (hostile_weights(rng, size) for size in cost.shape)
    reg, keywords = cost.max() * 10 ** rng.uniform(-3, 0.5), limits(rng)
    result = ab.entropic_transport(source, target, points, reg, **keywords)
    np.testing.assert_allclose(result.plan.sum(axis=1), source, atol=1e-11, rtol=0)
    np.testing.assert_allclose(result.plan.sum(axis=0), target, atol=1e-11, rtol=0)
    size, paid = cost.max() + reg, (result.plan * cost).sum()
    entropies = oracles.entropy(source) + oracles.entropy(target)
    value = paid + reg * (entropies - oracles.entropy(result.plan.ravel()))
    assert abs(result.cost - paid) <= 1e-12 * size
    assert result.lower - 1e-13 * size <= value <= result.value + 1e-12 * size
    return verdict(result, ab.entropic_transport(source, target, cost, reg), keywords, size)


def hostile_mixture(rng):
    n, m = 3 * size_of(rng), size_of(rng) * rng.choice([1, 1, 20])
    likelihoods = hostile_channel(rng, n, m)
    likelihoods[np.arange(n), rng.integers(m, size=n)] += 1e-3
    likelihoods *= 10 ** (rng.choice([0, 0, 60]) * rng.uniform(-1, 1, (n, 1)))
    return likelihoods, 10 ** (rng.choice([0, 3, 9]) * rng.random(n))


def judge_mixture(rng, given, likelihoods, weights):
    keywords = limits(rng)
    result = ab.mixture_proportions(given, weights, **keywords)
    assert_sound(result, *maps.mixture_bounds(likelihoods, result.proportions, weights))
    return verdict(result, ab.mixture_proportions(likelihoods, weights), keywords)


def mixture_by_products(rng):
    likelihoods, weights = hostile_mixture(rng)
    return judge_mixture(rng, aslinearoperator(likelihoods), likelihoods, weights)


def mixture_in_blocks(rng):
    likelihoods, weights = hostile_mixture(rng)
    blocks = da.from_array(likelihoods, (len(likelihoods) // rng.integers(1, 4), -1))
    blocks = blocks.map_blocks(sparse.csr_array) if rng.random() < 0.3 else blocks
    with dask.config.set(scheduler="sync"):
        return judge_mixture(rng, blocks, likelihoods, weights)


def capacity_by_products(rng):
    channel = hostile_channel(rng, size_of(rng) * rng.choice([1, 1, 20]), size_of(rng))
    cost = rng.random((rng.integers(3), len(channel)))
    costs = (cost, cost @ hostile_weights(rng, len(channel)) + 1e-3) if len(cost) else ()
    given = ab.channels.Operator(aslinearoperator(channel), oracles.entropy(channel))
    keywords = limits(rng)
    result = ab.channel_capacity(given, *costs, base="e", **keywords)
    assert_sound(result, *oracles.capacity_bounds(channel, result, *costs))
    return verdict(result, ab.channel_capacity(channel, *costs, base="e"), keywords)


KINDS = [
    pauli_products,
    rate_on_a_grid,
    transport_on_a_grid,
    mixture_by_products,
    mixture_in_blocks,
    capacity_by_products,
]
