"""Mixtures, channel laws, free points and bands, checked against sums recomputed in NumPy."""

import bregman_ab as ab
import numpy as np
import oracles
from bregman_ab import channels
from scipy import sparse
from scipy.special import entr, logsumexp
from scipy.stats import binom, poisson

from .solvers import (
    assert_sound,
    hostile_channel,
    hostile_weights,
    near_the_ends,
    repeated,
    size_of,
)
from .twins import twinned


def mixture(rng):
    """The bounds must be those of the proportions returned, also with weights of any span."""
    n, m = 3 * size_of(rng), size_of(rng)
    likelihoods = repeated(rng, hostile_channel(rng, n, m), 1)
    likelihoods[np.arange(n), rng.integers(m, size=n)] += 1e-3
    weights = 10 ** (rng.choice([0, 3, 9, 15]) * rng.random(n))
    form = rng.choice(["dense", "log", "sparse"])
    if form == "sparse":
        result = ab.mixture_proportions(sparse.csr_array(likelihoods), weights)
    else:
        with np.errstate(divide="ignore"):
            given = np.log(likelihoods) if form == "log" else likelihoods
        result = twinned(rng, ab.mixture_proportions, given, weights, log=form == "log")
    mixed, shares = likelihoods @ result.proportions, weights / weights.sum()
    value = shares @ np.log(mixed)
    upper = value + np.log(((shares / mixed) @ likelihoods).max())
    assert abs(result.upper - upper) <= 1e-11
    return assert_sound(result, value, upper)


def information(rows, weights):
    return entr(weights @ rows).sum() - weights @ entr(rows).sum(axis=1)


def channel_law(rng):
    """The value is recomputed, and the best input on a grid may not beat the upper bound."""
    kind, size = rng.integers(4), 10 ** rng.uniform(-1, 1)
    if kind == 0:
        sigma, nodes = 10 ** rng.uniform(-6, 6), np.arange(-size - 9, size + 9, 0.1)
        law, grid = channels.Gaussian(size * sigma, sigma), sigma * size * np.arange(-20, 21) / 20
        rows = lambda x: np.exp(-((nodes - x[:, None] / sigma) ** 2) / 2) * 0.1 / np.sqrt(2 * np.pi)  # noqa: E731
    elif kind == 1:
        dark = rng.choice([0, 10 ** rng.uniform(-9, 3)])
        law, grid = channels.Poisson(5 * size, dark), np.linspace(0, 5 * size, 41)
        counts = np.arange(int(1.5 * (dark + 5 * size)) + 80)
        rows = lambda x: poisson.pmf(counts, x[:, None] + dark)  # noqa: E731
    elif kind == 2:
        law, grid = channels.Binomial(int(1 + 4 * size)), np.linspace(0, 1, 41)
        rows = lambda x: binom.pmf(np.arange(law.trials + 1), law.trials, x[:, None])  # noqa: E731
    else:
        half, top, steepness = (
            10 ** rng.uniform(-6, 6),
            10 ** rng.uniform(0, 9),
            rng.choice([1, 2, 4]),
        )

        def rows(dose):
            odds = (np.asarray(dose)[..., None] / half) ** steepness
            return odds ** np.arange(4) * [1, 3, 3, 1] / (1 + odds) ** 3

        law, grid = (
            channels.Family(rows, 0, half * top),
            half * np.append(0, np.geomspace(1e-3, top, 40)),
        )
    costs = grid**2 if kind == 0 else grid
    limit = costs[rng.integers(41)] * rng.uniform(0.01, 1) if rng.random() < 0.4 else None
    result = twinned(rng, ab.channel_capacity, law, max_cost=limit, base="e")
    assert abs(result.value - information(rows(result.points), result.input)) <= 1e-10
    assert limit is None or result.costs[0] <= limit * (1 + 1e-12)
    rival = ab.channel_capacity(rows(grid), None if limit is None else costs, limit, base="e")
    assert rival.lower <= result.upper + 1e-10
    return result.converged


def constellation(rng):
    """On a ring the costs are equal only to rounding, so a limit at that ring does not bind."""
    order, power = rng.choice([2, 3, 4, 8]), 10 ** rng.uniform(-3, 3)
    points = np.sqrt(power) * np.exp(2j * np.pi * (np.arange(order) + rng.random()) / order)
    points = np.append(points, points[: rng.integers(2)] * 0.5)
    law = channels.Constellation(points, np.sqrt(power) * rng.uniform(0.5, 2))
    result = twinned(rng, ab.channel_capacity, law, max_cost=power, base="e", tol=1e-7)
    assert result.value > 0.05
    return result.converged


def equal_costs(rng):
    """Several symbols cost what the limit allows, to rounding, so only the others are ruled out."""
    channel = hostile_channel(rng, size_of(rng), size_of(rng))
    limit, is_dear = 10 ** rng.uniform(-9, 9), rng.random(len(channel)) < rng.choice([0, 0.4])
    is_dear[0] = False
    cost = abs(limit**0.5 * np.exp(1j * rng.normal(size=len(channel)))) ** 2 * (1 + is_dear)
    result = twinned(rng, ab.channel_capacity, channel, cost, limit, base="e")
    free = ab.channel_capacity(channel[~is_dear], base="e")
    assert result.lower - 1e-12 <= free.upper
    assert free.lower <= result.upper + 1e-12
    return result.converged


def samples_of(rng, count, dimension):
    clusters = rng.integers(rng.integers(1, 4), size=(count, dimension)) * rng.choice([3, 30])
    if rng.random() < 0.6:
        return clusters + rng.integers(-4, 5, (count, dimension))
    return (clusters + rng.normal(size=(count, dimension))) * 10 ** rng.uniform(-6, 6)


def free_points(rng):
    """The returned points have the distortion, and the samples themselves beat no lower bound."""
    count, dimension = size_of(rng) // 2 + 1, rng.choice([1, 1, 1, 2])
    samples, source = samples_of(rng, count, dimension), hostile_weights(rng, count)
    variance = (
        source @ ((samples - source @ samples) ** 2).sum(axis=1)
        + 1e-6 * float(np.ptp(samples)) ** 2
    )
    target = [
        {"beta": 10 ** rng.uniform(-1, 1.5) / (variance or 1)},
        {"max_distortion": variance * rng.uniform(0.05, 1.1)},
        {"max_rate": rng.choice([0, 1, 1, 1]) * rng.uniform(0.05, 1)},
    ][rng.integers(3)]
    result = twinned(
        rng, ab.rate_distortion, source, ab.PointDistortion(samples, None), base="e", **target
    )
    squares = ((samples[:, None] - result.points) ** 2).sum(axis=2)
    assert (
        abs(source @ (result.conditional * squares).sum(axis=1) - result.distortion)
        <= 1e-10 * variance
    )
    if "beta" in target:
        own = ((samples[:, None] - samples) ** 2).sum(axis=2)
        assert (
            result.lower
            <= -source @ logsumexp(-target["beta"] * own, b=source.clip(1e-300), axis=1) + 1e-11
        )
    return result.converged


def band(rng):
    """Points on a line at a steep slope, where only a band of the kernel is kept."""
    count, metric = int(rng.integers(70, 260)), rng.choice(["squared_error", "absolute_error"])
    samples = np.cumsum(rng.integers(rng.integers(2), 4, count))
    others = (
        samples if rng.random() < 0.5 else np.arange(samples[0], samples[-1], rng.integers(1, 4))
    )
    source, gaps = hostile_weights(rng, count), abs(samples[:, None] - others)
    distortion = (gaps**2 if metric == "squared_error" else gaps).astype(float)
    least = source @ distortion.min(axis=1)
    target = [
        {"beta": 10 ** rng.uniform(-1, 1)},
        {"max_distortion": least + 3 * near_the_ends(rng)},
    ][rng.integers(2)]
    points = ab.PointDistortion(samples, others, str(metric))
    result = twinned(rng, ab.rate_distortion, source, points, base="e", **target)
    size = 1 + (1e-4 * result.beta * least if np.isfinite(result.beta) else 0)
    return assert_sound(
        result, *oracles.rate_distortion_bounds(source, distortion, result, **target), size
    )


KINDS = [mixture, channel_law, constellation, equal_costs, free_points, band]
