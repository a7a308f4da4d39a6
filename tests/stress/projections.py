"""Tables, survey weights and transport, each with a planted optimum or a planted conflict.

The `draw` functions return a solver's arguments and the optimum in nats, or None for a conflict.
"""

import math

import bregman_ab as ab
import numpy as np
from scipy.special import rel_entr


def margin(table, axes):
    return np.einsum(table, range(table.ndim), list(axes))


def additive(shape, kept, draw):
    """Return a sum of one random term for each margin."""
    terms = (draw([n if k in axes else 1 for k, n in enumerate(shape)]) for axes in kept)
    return sum(terms, np.zeros(shape))


def draw_table(rng, spread):
    """On a face, a sum of terms is at most zero on the seed's support, and zero on the fit's."""
    shape = tuple(rng.integers(1 if rng.random() < 0.2 else 2, 6, rng.integers(2, 5)))
    sizes = rng.integers(1, len(shape), rng.integers(2, 6))
    kept = list(dict.fromkeys(tuple(map(int, rng.permutation(len(shape))[:k])) for k in sizes))
    seed = np.exp(spread * rng.normal(size=shape)) * (rng.random(shape) < rng.choice([0.6, 1, 1]))
    exposing = additive(shape, kept, lambda own: rng.integers(-1, 2, own)) * (rng.random() < 0.6)
    anchor = tuple(rng.integers(shape))
    exposing -= exposing[anchor]
    seed[anchor], seed[exposing > 0] = 1, 0
    best = seed * np.exp(spread * additive(shape, kept, lambda own: rng.normal(size=own)))
    best *= exposing == 0
    best /= best.sum()
    truth = math.fsum(rel_entr(best, seed / seed.sum()).flat)
    if exposing.max() > 0 and rng.random() < 0.35:
        best.flat[exposing.argmax()], truth = 10 ** rng.uniform(-3, 0), None
    total = 10 ** rng.uniform(-3, 8)
    return {"seed": seed, "margins": {axes: total * margin(best, axes) for axes in kept}}, truth


def draw_covariates(rng, spread):
    units, width = rng.integers(8, rng.choice([20, 150])), rng.integers(1, 5)
    columns = [rng.normal(size=(units, width)) + rng.choice([0, 0, 10 * spread])]
    for _ in range(rng.integers(3)):
        levels = rng.integers(2, 4)
        columns.append(np.eye(levels)[rng.integers(levels, size=units)])
    covariates = np.hstack(columns)
    if rng.random() < 0.3:
        covariates = np.c_[covariates, covariates @ rng.integers(-1, 2, covariates.shape[1])]
    return covariates


def draw_survey(rng, spread):
    """A face is exposed by two more columns, whose difference is zero where the weights are not."""
    x = draw_covariates(rng, spread)
    (units, width), are_means = x.shape, rng.random() < 0.4
    design = np.exp(spread * rng.normal(size=units)) * (rng.random(units) < rng.choice([0.8, 1]))
    design[:2] = 1
    multipliers = spread * rng.normal(size=width) / width**0.5
    scores = x @ multipliers
    if not are_means:
        x, multipliers = np.c_[x, np.ones(units)], np.r_[multipliers, -scores.mean()]
    ratios, limits, kind = np.exp(scores - scores.mean()), None, rng.integers(3)
    if kind == 1:
        limits = np.exp(np.array([-1, 1]) * rng.uniform(0.1, 1.5, 2))
        ratios = ratios.clip(*limits)
    elif kind == 2:
        off, other = (
            rng.integers(3, size=units) * (np.arange(units) > 0),
            rng.integers(4, size=units),
        )
        x, multipliers, ratios = (
            np.c_[x, other + off, other],
            np.r_[multipliers, 0, 0],
            ratios * (off == 0),
        )
    scale = design.sum() / (design @ ratios) if are_means else 1
    ratios, limits = scale * ratios, None if limits is None else tuple(scale * limits)
    best, divisor = design * ratios, design.sum() if are_means else 1
    sigma = rng.random(len(multipliers)) * (rng.random(len(multipliers)) < rng.choice([0, 0, 0.5]))
    sigma *= multipliers != 0
    misses = -(sigma**2) * multipliers * design.sum() / divisor
    targets = np.array([math.fsum(best * column) for column in x.T]) / divisor - misses
    truth = math.fsum(rel_entr(best, design) - best + design) / design.sum()
    truth += math.fsum((sigma * multipliers) ** 2) / 2
    if kind and rng.random() < 0.35:
        excess, truth = 10 ** rng.uniform(-3, 0), None
        if kind == 2:
            targets[-1] += excess * (targets[-1] + design.sum() / divisor)
        else:
            weights = rng.normal(size=len(targets))
            most = design @ np.maximum(*np.outer(limits, x @ weights)) / divisor
            beyond = most + excess * (design @ abs(x @ weights)) / divisor - weights @ targets
            targets, sigma = targets + weights * beyond / (weights @ weights), 0 * sigma
    unit = 2.0 ** (rng.integers(-20, 20, len(targets)) * (spread > 1))
    return {
        "covariates": np.asarray(x * unit, order=rng.choice(["C", "F"])),
        "means" if are_means else "totals": targets * unit,
        "weights": design,
        "ratio_limits": limits,
        "sigma": sigma * unit * design.sum() / divisor,
    }, truth


def draw_transport(rng, spread):
    """The costs come from a plan and its potentials. On a face, the plan has blocks, and the pairs
    on one side of those are forbidden."""
    shape, reg = (
        rng.integers(1, rng.choice([5, 10 * spread + 5]), 2),
        10 ** rng.uniform(-3 * spread, 1),
    )
    plan = np.exp(spread * rng.normal(size=shape)) * (rng.random(shape) < rng.choice([0.2, 0.6, 1]))
    rows, columns = (rng.integers(3, size=size) for size in shape)
    exposing = (rows[:, None] - rows[0] - columns + columns[0]) * (rng.random() < 0.4)
    plan[0, 0], plan[exposing != 0] = 1, 0
    plan /= plan.sum()
    source, target = plan.sum(axis=1), plan.sum(axis=0)
    first, second = (rng.normal(size=size) for size in shape)
    used = plan > 0
    cost = np.where(rng.random(shape) < rng.choice([0, 0.5]), np.inf, 80 * reg + rng.random(shape))
    cost[used] = -reg * np.log(plan[used] / np.outer(source, target)[used])
    cost[exposing < 0], cost[exposing > 0] = rng.normal(), np.inf
    truth = math.fsum([*(source * first), *(target * second)])
    if exposing.max() > 0 and rng.random() < 0.5:
        plan.flat[exposing.argmax()], truth = 10 ** rng.uniform(-3, 0), None
    histograms = {"source": plan.sum(axis=1), "target": plan.sum(axis=0)}
    return {**histograms, "cost": cost + first[:, None] + second, "reg": reg}, truth


def judge(rng, solver, given, truth, **options):
    """The bounds hold early too, and an error comes only with a conflict."""
    try:
        results = [solver(**given, **options, max_iter=steps) for steps in (rng.integers(8), 5000)]
    except ab.InfeasibleError:
        if truth is not None:
            raise
        return True
    if truth is None:
        assert all(result.upper == np.inf for result in results), results
        return False
    slack = 1e-14 * (1 + abs(truth))
    for result in results:
        assert result.lower - slack <= truth <= result.upper + slack, (result, truth)
        assert result.lower <= result.value <= result.upper, result
    return results[1].converged


def table(rng):
    return judge(rng, ab.fit_table, *draw_table(rng, rng.choice([0.3, 1, 3])), base="e")


def survey(rng):
    return judge(rng, ab.calibrate_weights, *draw_survey(rng, rng.choice([0.3, 1, 2])), base="e")


def transport(rng):
    return judge(rng, ab.entropic_transport, *draw_transport(rng, rng.choice([0.5, 1, 3])))


KINDS = [table, survey, transport]
